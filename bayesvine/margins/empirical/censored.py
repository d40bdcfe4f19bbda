"""The rank margin of a column in which some values are only limits.

The recorded values have latent sorted scores, as in any rank margin. The probability that those
give to a censored row is then shared among the values beyond it, which is the estimate of Kaplan
and Meier. Since the scores are uncertain, that estimate gets its proper uncertainty too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.margins.empirical.few_rows import MOST_ROWS
from bayesvine.margins.empirical.pareto_tails import Exceedances, ParetoTail
from bayesvine.margins.empirical.ranks import SIDES, FixedRankMargin, RankMargin
from bayesvine.margins.empirical.ties import Levels, Ties
from bayesvine.margins.grid import Grid
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.normal import MAX_SCORE, to_scores

_NUDGE = 1e-4  # of a mode's weight, for a central difference
_INSIDE = 1e-9  # the gap in scores that keeps two neighbouring knots apart
_EXTRAPOLATED = (
    "Beyond a censored column's last measured value, its ranks say only how much probability lies "
    "there. Its spread is extrapolated by an exponential tail, which a Law would replace."
)
_FEW_ROWS = "With so few rows, that approximation of censored ranks can understate a strong tau."


class Flag(NamedTuple):
    """A column of censoring flags: its name, its position in the table, and its side.

    The side is -1 if a flagged value lies below the recorded one, and 1 if it lies above.
    """

    name: str
    position: int
    side: int


def sides_in(table: np.ndarray, flags: tuple[Flag, ...]) -> np.ndarray:
    """Return each row's side of censoring, or 0 if its value was measured."""
    return np.sum([flag.side * (table[flag.position] == 1) for flag in flags], axis=0)


def kaplan_meier(borders: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the normal scores of the cdf between groups of rows, allowing for censoring.

    `borders` are those scores if no value were censored, from below the first group to above the
    last. A right-censored group adds nothing to the cumulative hazard. Then, from the other end, a
    left-censored group adds nothing to the reversed hazard.
    """
    hazards = np.diff(special.log_ndtr(-borders)) * (sides <= 0)
    log_survival = special.log_ndtr(-borders[0]) + np.append(0, hazards.cumsum())
    log_cdf = special.log_ndtr(np.clip(-special.ndtri_exp(log_survival), -MAX_SCORE, MAX_SCORE))
    reversed_hazards = np.diff(log_cdf) * (sides >= 0)
    log_cdf = log_cdf[-1] - np.append(reversed_hazards[::-1].cumsum()[::-1], 0)
    scores = np.clip(special.ndtri_exp(log_cdf), -MAX_SCORE, MAX_SCORE)
    # Rounding must not close an open end.
    scores[0] = scores[0] if sides[0] < 0 else -MAX_SCORE
    scores[-1] = scores[-1] if sides[-1] > 0 else MAX_SCORE
    return scores


class _Groups(NamedTuple):
    """The rows that share a value and a side, in increasing order, and each row's group."""

    ties: Ties
    sides: np.ndarray
    of_row: np.ndarray


@dataclass(frozen=True, eq=False)
class CensoredRankMargin(RankMargin):
    """A rank margin in which a flagged value lies strictly beyond the one that is recorded.

    Attributes
    ----------
    flags : tuple of Flag
        The columns that say which values are censored.
    sides : ndarray
        The result of `sides_in` for the sample.
    """

    flags: tuple[Flag, ...] = ()
    sides: np.ndarray = field(default_factory=lambda: np.empty(0))

    treatment = "censored ranks"

    @cached_property
    def traits(self) -> MarginTraits:
        return self._censored(super().traits, has_few_rows=len(self.values) <= MOST_ROWS)

    def _censored(self, of_ranks: MarginTraits, has_few_rows: bool) -> MarginTraits:
        """Return the traits of plain ranks, changed as the censoring requires."""
        notes = [_EXTRAPOLATED] * any(self._groups.sides[[0, -1]]) + [_FEW_ROWS] * has_few_rows
        return replace(
            of_ranks,
            description="ranks, censored",
            likelihood_scale=of_ranks.likelihood_scale + " and censoring" * bool(self.sides.any()),
            notes=(*of_ranks.notes, *notes),
            has_no_mode=has_few_rows,
            has_atoms=bool(self._groups.ties.is_wide.any()),
            is_censored=bool(self.sides.any()),
        )

    @property
    def spec(self) -> dict[str, Any]:
        return super().spec | {"flags": list(map(list, self.flags))}

    def __post_init__(self) -> None:  # a saved fit has the flags as lists
        object.__setattr__(self, "flags", tuple(Flag(*flag) for flag in self.flags))

    def with_table(self, table: np.ndarray, variables: int) -> CensoredRankMargin:
        return replace(self, sides=sides_in(table, self.flags))

    def held_fixed(self) -> FixedCensoredRankMargin:
        return FixedCensoredRankMargin(**self._fields)

    @cached_property
    def ties(self) -> None:
        """Rows at a limit are no ties. Those among the measured values are in `_groups`."""
        return None

    @cached_property
    def _groups(self) -> _Groups:
        rows = np.column_stack([self.values, self.sides])
        keys, of_row, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
        levels, sides = keys.T
        is_wide = np.zeros(len(levels), bool)
        if self.has_latent_ties and (ties := Ties.of(self.values[self.sides == 0])) is not None:
            is_wide[sides == 0] = ties.is_wide
        return _Groups(Ties(levels, counts, is_wide), sides, of_row.ravel())

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self._groups.of_row, self._groups.ties.counts)

    def _ends_of_groups(self, sorted_scores: np.ndarray) -> np.ndarray:
        """Return each group's lower and upper score. They are equal for an exact one."""
        ties, sides, _ = self._groups
        uncensored = ties.borders(sorted_scores)
        borders = kaplan_meier(uncensored, sides)
        # A measured value lies as far through its group's probability as it does without censoring.
        means = self._levels.means(sorted_scores)
        before, after = special.ndtr(uncensored), special.ndtr(borders)
        shares = (special.ndtr(means) - before[:-1]) / np.maximum(np.diff(before), 1e-300)
        points = to_scores(after[:-1] + shares * np.diff(after))
        ends = np.where(ties.is_wide | (sides != 0), [borders[:-1], borders[1:]], points)
        ends[0, sides < 0] = -MAX_SCORE
        ends[1, sides > 0] = MAX_SCORE
        return ends

    def _cells(self, sorted_scores: np.ndarray) -> np.ndarray:
        ends = self._ends_of_groups(sorted_scores)[:, self._groups.of_row]
        return ends if self.traits.has_intervals else ends[0]

    def _cells_and_slopes(
        self, mean: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        changes = [self._cells(mean + step) - self._cells(mean - step) for step in _NUDGE * basis]
        return self._cells(mean), np.array(changes) / (2 * _NUDGE) * (not self.is_held)

    @cached_property
    def _exceedances(self) -> dict[str, Exceedances]:
        """The exceedances on any side where none of them is censored."""
        found = super()._exceedances
        return {side: each for side, each in found.items() if not self.sides[each.rows].any()}

    def at_parameters(  # type: ignore[override]
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        ends = self._ends_of_groups(self._sorted_scores(params, replicate))
        values, scores = self._knots(ends)
        tails = [
            self._tail(params, side, may_replace=False)
            or _exponential_tail(sign * values[::sign], sign * scores[::sign])
            for side, sign in SIDES.items()
        ]
        law = Empirical(values, scores, (tails[0], tails[1]), self.bounds, recorded_on=self._grid)
        levels, _, is_wide = self._groups.ties
        return _CensoredAtParameters(law, levels[is_wide], ends[:, is_wide], self.flags)

    def _knots(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and the scores between which the quantile function is straight.

        A wide level has a knot at each end. If the first or the last group is censored, its limit
        has one too.
        """
        (levels, _, is_wide), sides, _ = self._groups
        is_used = np.array([sides == 0, is_wide])
        is_used[1, 0] |= sides[0] < 0
        is_used[0, -1] |= sides[-1] > 0
        values = np.tile(_limits(levels, sides, self._grid), (2, 1))[is_used]
        inward = _INSIDE * np.array([[1], [-1]]) * is_wide
        return np.sort(np.clip(values, *self.bounds)), np.sort((ends + inward)[is_used])


class FixedCensoredRankMargin(CensoredRankMargin, FixedRankMargin):  # type: ignore[misc]
    """Censored ranks that are taken as known: the estimate of Kaplan and Meier itself."""

    treatment = "fixed censored ranks"

    @cached_property
    def traits(self) -> MarginTraits:
        return self._censored(FixedRankMargin(self.values).traits, has_few_rows=False)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        cells = self._cells(self._sorted_scores({}, None))
        return cells, np.empty((0, *cells.shape))

    def _sorted_scores(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> np.ndarray:
        return self._expected.mean


def _limits(values: np.ndarray, sides: np.ndarray, grid: Grid | None) -> np.ndarray:
    """Return the values, with each censored one moved past all that would round to it."""
    return values + sides * (0 if grid is None else grid.step / 2)


def _exponential_tail(values: np.ndarray, scores: np.ndarray) -> ParetoTail:
    """Return the upper tail that continues the mean hazard of the last quarter of these knots."""
    start = min(3 * len(values) // 4, np.searchsorted(values, values[-1]) - 1)
    hazard = special.log_ndtr(-scores[start]) - special.log_ndtr(-scores[-1])
    return ParetoTail(0.0, (values[-1] - values[start]) / hazard)


@dataclass(frozen=True, eq=False)
class _CensoredAtParameters(MarginAtParameters):
    """The distribution of the true values, which scores a flagged new value as an interval.

    Attributes
    ----------
    atoms, ends_of_atoms : ndarray
        The heavily tied values, and the intervals of scores that they take.
    table : ndarray, optional
        The new rows, by column and row. Without them, no value is censored.
    """

    law: Empirical
    atoms: np.ndarray
    ends_of_atoms: np.ndarray
    censoring: tuple[Flag, ...]
    table: np.ndarray | None = None

    @property
    def support(self) -> tuple[float, float]:
        return self.law.support

    @property
    def grid(self) -> Grid | None:
        return self.law.grid

    @property
    def flags(self) -> tuple[str, ...]:
        return tuple(flag.name for flag in self.censoring)

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        return replace(self, table=rows)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return self.law.values(scores)

    def ends(self, values: np.ndarray) -> np.ndarray:
        ends = self.law.ends(values).copy()
        is_atom = np.isin(values, self.atoms)
        ends[:, is_atom] = self.ends_of_atoms[:, np.searchsorted(self.atoms, values[is_atom])]
        return ends

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        if self.table is None:
            return self.ends(values), None
        sides = np.resize(sides_in(self.table, self.censoring), len(values))
        low, high = self.ends(_limits(values, sides, self.grid))
        lower = np.select([sides < 0, sides > 0], [-MAX_SCORE, high], low)
        upper = np.select([sides < 0, sides > 0], [low, MAX_SCORE], high)
        return np.array([lower, upper]), None

    def with_light_tails(self, days: int) -> MarginAtParameters:
        return replace(self, law=self.law.with_light_tails(days))
