"""The empirical distribution of a sample, interpolated and extended with tails."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.empirical.pareto_tails import ParetoTail
from bayesvine.margins.empirical.ties import Ties
from bayesvine.margins.grid import Grid
from bayesvine.numerics.interpolation import interpolate
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.vines.cells.intervals import as_ends

_KNOTS = 64  # the knots in an exponential tail; any other tail has twice as many
_LEEWAY = 1.0  # how far a value's score may go beyond its score under exponential tails
_STEP = 1e-9  # the small gap in scores that separates two adjacent levels


@dataclass(frozen=True, eq=False)
class Empirical(MarginAtParameters):
    """A quantile function that joins the sorted values, at their scores, by straight lines.

    Attributes
    ----------
    sorted_values, sorted_scores : ndarray
        The order statistics, and the increasing normal scores at which they are placed.
    tails : tuple
        The lower and the upper tail. None gives an exponential tail, whose scale is the mean excess
        of the outer sqrt(n) values.
    bounds : tuple of float
        The values at which the tails are truncated.
    ties : Ties, optional
        The column's heavy ties. A wide level takes all the scores up to its neighbours' scores. If
        all levels are whole numbers, simulated values are rounded.
    has_mid_ranks : bool
        Whether tied values get the score of their mean rank, and not the mean of their scores.
    recorded_on : Grid, optional
        The grid that holds all of the sample's values.
    """

    sorted_values: np.ndarray
    sorted_scores: np.ndarray
    tails: tuple[ParetoTail | None, ParetoTail | None] = (None, None)
    bounds: tuple[float, float] = (-np.inf, np.inf)
    ties: Ties | None = None
    has_mid_ranks: bool = False
    recorded_on: Grid | None = None

    @property
    def grid(self) -> Grid | None:
        ties = self.ties
        takes_only_levels = ties is not None and all(ties.is_wide) and all(ties.closed_sides)
        return None if takes_only_levels else self.recorded_on

    @property
    def support(self) -> tuple[float, float]:
        return self.bounds

    @property
    def is_discrete(self) -> bool:
        return self.ties is not None and (self.ties.are_whole_numbers or all(self.ties.is_wide))

    def values(self, scores: np.ndarray) -> np.ndarray:
        values = interpolate(scores, *self._knots)
        if self.ties is None or not self.ties.are_whole_numbers:
            return values
        return np.clip(values.round(), np.ceil(self.bounds[0]), np.floor(self.bounds[1]))

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        """Return the values' scores under exponential, unbounded tails, and no density.

        A draw's own tail may end before a new value, which would give that value an extreme score.
        """
        z, x = self._knots_for_scoring
        distinct, group = np.unique(x, return_inverse=True)
        counts = np.bincount(group)
        shared = np.bincount(group, z) / counts
        if self.has_mid_ranks:
            mid_ranks = np.bincount(group, special.ndtr(z)) / counts
            shared = np.where(counts > 1, special.ndtri(mid_ranks), shared)
        scores = np.interp(values, distinct, shared)
        if self.ties is None:
            return scores, None
        levels, _, is_wide = self.ties
        closed = np.where(self.ties.closed_sides, levels[[0, -1]], [-np.inf, np.inf])
        values = np.clip(values, *closed)
        level = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
        borders = self.ties.borders(self.sorted_scores)
        ends = borders[[level, level + 1]]
        # A value beside a wide level lies beyond all of that level's scores.
        is_between = (level > 0) & (values < levels[level])
        scores = np.where(is_between & (is_wide[level - 1] | is_wide[level]), ends[0], scores)
        return np.where((levels[level] == values) & is_wide[level], ends, scores), None

    def given(self, values: np.ndarray) -> np.ndarray:
        """Return the cells of values that a prediction is conditioned on.

        A continuous value is scored under the draw's own tails, which simulation also uses.
        """
        has_own_tails = self.ties is None and any(self.tails)
        return self.ends(values)[0] if has_own_tails else self.score(values)[0]

    def ends(self, values: np.ndarray) -> np.ndarray:
        z, x = self._knots
        low = high = values
        if self.ties is not None and self.ties.are_whole_numbers:
            low, high = np.ceil(values) - 0.5, np.floor(values) + 0.5
        # Where knots share a value, `interp` takes the last of them.
        ends = np.array([-np.interp(-low, -x[::-1], -z[::-1]), np.interp(high, x, z)])
        if self.ties is not None:
            return np.where(ends[1] - ends[0] < 4 * _STEP, ends[0], ends)
        # A value may lie beyond the end of one draw's short tail. Limit its score, so that it does
        # not rule that draw out.
        furthest = np.abs(self.score(values)[0]) + _LEEWAY
        return as_ends(np.clip(ends.mean(axis=0), -furthest, furthest))

    def with_light_tails(self, days: int) -> Empirical:
        upper = self.tails[1]
        lighter = upper and upper._replace(shape=min(upper.shape, 0))
        return replace(self, tails=(self.tails[0], lighter))

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores and the values at the knots of the quantile function."""
        pairs = zip(self.tails, self._exponential_tails, strict=True)
        return self._with_tails([tail or exponential for tail, exponential in pairs], self.bounds)

    @cached_property
    def _knots_for_scoring(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots under exponential, unbounded tails.

        A tail is left out if the outer values are all equal. Its knots would then share their
        value, and distort their score.
        """
        z, x = self._with_tails(self._exponential_tails, (-np.inf, np.inf))
        first, last = (
            0 if tail.scale > _STEP * np.ptp(x) else _KNOTS for tail in self._exponential_tails
        )
        return z[first : len(z) - last], x[first : len(x) - last]

    @property
    def _exponential_tails(self) -> list[ParetoTail]:
        outer = int(np.sqrt(len(self.sorted_values)))
        sides = -self.sorted_values[::-1], self.sorted_values
        return [ParetoTail(0.0, x[-outer:].mean() - x[-outer - 1]) for x in sides]

    def _with_tails(
        self, tails: list[ParetoTail], bounds: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores and the values of the body's knots, extended with these tails."""
        z, x = (knots[tails[0].replaced : len(knots) - tails[1].replaced] for knots in self._body)
        low_z, below = _tail_knots(tails[0], -z[0], x[0] - bounds[0])
        high_z, above = _tail_knots(tails[1], z[-1], bounds[1] - x[-1])
        values = np.clip(np.r_[x[0] - below[::-1], x, x[-1] + above], *bounds)
        return np.r_[-low_z[::-1], z, high_z], values

    @cached_property
    def _body(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots within the sample's range. A wide level is a flat piece with two knots."""
        if self.ties is None:
            return self.sorted_scores, self.sorted_values
        levels, counts, is_wide = self.ties
        borders = self.ties.borders(self.sorted_scores)
        borders[[0, -1]] = self.sorted_scores[[0, -1]] + [-2 * _STEP, 2 * _STEP]
        is_exact = np.repeat(~is_wide, counts)
        flats = borders[:-1][is_wide] + _STEP, borders[1:][is_wide] - _STEP
        z = np.concatenate([self.sorted_scores[is_exact], *flats])
        x = np.concatenate([self.sorted_values[is_exact], levels[is_wide], levels[is_wide]])
        return np.sort(z), np.sort(x)


def _tail_knots(tail: ParetoTail, last_score: float, room: float) -> tuple[np.ndarray, np.ndarray]:
    """Return scores beyond `last_score`, and the tail's excesses there.

    `room` is the distance to the bound at which the tail is truncated, and may be infinite.
    """
    count = 2 * _KNOTS if tail.shape else _KNOTS
    z = last_score + (MAX_SCORE - last_score) * np.linspace(0, 1, count + 1)[1:] ** 2
    if not (room > 0 and tail.scale > 0):
        return z, np.zeros(count)
    depth = special.log_ndtr(-last_score) - special.log_ndtr(-z)
    if np.isfinite(room):
        at_end = tail.depth(room)
        depth = -np.logaddexp(-at_end, np.log(-np.expm1(-at_end)) - depth)
    return z, tail.excess(depth)
