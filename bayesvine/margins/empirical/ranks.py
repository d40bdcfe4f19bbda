"""The rank margin, which assumes no distribution and uses only the order of a column's values.

The ranks say only that the column's unknown normal scores are in a certain order. This is the
extended rank likelihood of Hoff (2007). The sorted scores are approximated by their mean plus a few
principal components, or modes (see `order_statistics`), whose weights are the margin's coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesvine.margins.block import Circumstance, LinearMargin
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.margins.empirical.order_statistics import MODES, SortedScores, drawn_scores
from bayesvine.margins.empirical.pareto_tails import Exceedances, ParetoTail
from bayesvine.margins.empirical.pseudo import Pseudo
from bayesvine.margins.empirical.ties import Levels, Ties
from bayesvine.margins.grid import Grid
from bayesvine.margins.traits import MarginTraits
from bayesvine.messages import quoted
from bayesvine.numerics.normal import to_scores

MODE_NAMES = tuple(f"rank_mode{k + 1}" for k in range(MODES))
MAX_SHAPE = 0.45
_APPROXIMATED = (
    "The rank likelihood is approximated: each margin's uncertainty is represented by its "
    f"{MODES} leading principal components."
)
_HELD = (
    "The copula fits so badly that it would move a tied column's cut points far from the observed "
    "shares of its levels, so they are held at those shares. Intervals may be a little narrow; see "
    "goodness_of_fit."
)
SIDES = {"lower": -1, "upper": 1}


def numeric_bounds(bounds: Any) -> tuple[float, float]:
    """Return a pair of bounds with an infinity in place of any None."""
    low, high = bounds
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


@dataclass(frozen=True, eq=False)
class RankMargin(LinearMargin):
    """The rank likelihood, with the unknown sorted scores reduced to their leading modes.

    Attributes
    ----------
    bounds, max_shape
        As in `Ranks`, with infinities for open ends.
    has_latent_ties : bool
        Whether heavy ties are intervals. Otherwise tied values share one score.
    is_selected : bool
        Whether the values may be an unrepresentative part of their column, as when others are
        missing. Their expected scores would then be biased, so each draw's modes are used.
    is_held : bool
        Whether the copula sees the expected scores, whatever the modes are.
    """

    bounds: tuple[float, float] = (-np.inf, np.inf)
    max_shape: float = MAX_SHAPE
    has_latent_ties: bool = False
    is_selected: bool = False
    is_held: bool = False

    treatment: ClassVar[str] = "latent ranks"

    @cached_property
    def traits(self) -> MarginTraits:
        return MarginTraits(
            "ranks",
            self.treatment,
            "the copula's, with 'ranks' margins",
            notes=(_APPROXIMATED, _HELD) if self.is_held else (_APPROXIMATED,),
            is_ranked=True,
            has_latent_ranks=True,
            has_atoms=self.ties is not None,
        )

    @property
    def spec(self) -> dict[str, Any]:
        return {
            "treatment": self.treatment,
            "bounds": [end if np.isfinite(end) else None for end in self.bounds],
            "max_shape": self.max_shape,
            "has_latent_ties": self.has_latent_ties,
        }

    @classmethod
    def restored(cls, values: np.ndarray, bounds: list, **fields: Any) -> RankMargin:
        """Return the margin of a saved fit, from the entries of its `spec`."""
        return cls(values, numeric_bounds(bounds), **fields)

    @cached_property
    def ties(self) -> Ties | None:
        """The column's ties, if they are treated as intervals."""
        return Ties.of(self.values) if self.has_latent_ties else None

    def adapted_to(self, circumstance: Circumstance) -> RankMargin:
        variants = {
            "gaps": replace(self, is_selected=True),
            "exact cells": replace(self, has_latent_ties=False),
            "distortion": replace(self, is_held=True),
        }
        return variants[circumstance]

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return self._in_modes

    @cached_property
    def _in_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells at the expected scores, and their slopes in the weights of the modes."""
        return self._cells_and_slopes(self._expected.mean, self._expected.basis)

    @cached_property
    def _levels(self) -> Levels:
        return Levels.of(self.values)

    @cached_property
    def _expected(self) -> SortedScores:
        return SortedScores.of(self._levels.sorted(self.weights))

    def row_terms(self, eta: np.ndarray) -> np.ndarray:
        return self._levels.means(eta @ self._expected.log_density_slopes)[self._levels.of_row]

    def _cells_and_slopes(
        self, mean: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells at the sorted scores `mean`, and their slopes along rows of `basis`."""
        level = self._levels.of_row
        # The mean score of each level in the first row, and its slope in each mode in the others.
        shared = self._levels.means(np.vstack([mean, basis]))
        if self.ties is None:
            return shared[0, level], np.ascontiguousarray(shared[1:, level])
        borders = np.vstack([self.ties.borders(mean), self.ties.borders(basis, 0.0)])
        ends = np.where(
            self.ties.is_wide[level], borders[:, [level, level + 1]], shared[:, None, level]
        )
        return ends[0], ends[1:] * (not self.is_held)

    def held_fixed(self) -> FixedRankMargin:
        return FixedRankMargin(**self._fields)

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.values)

    @cached_property
    def _grid(self) -> Grid | None:
        return Grid.of(self.values)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The bounds, narrowed to the sample's extreme on any side where the ties show a limit."""
        is_closed = [False, False] if self.ties is None else self.ties.closed_sides
        low, high = np.where(is_closed, self._sorted[[0, -1]], self.bounds)
        return low, high

    @cached_property
    def _exceedances(self) -> dict[str, Exceedances]:
        """The exceedances on each side that has a tail, by "lower" and "upper"."""
        # The design effect of a tail is far from the typical one, so its weights are not tempered.
        weights = self.weights / self.weights.mean()
        has_room = self._sorted[[0, -1]] != self._range
        found = {
            side: Exceedances.of(sign * self.values, self.max_shape, weights)
            for (side, sign), is_open in zip(SIDES.items(), has_room, strict=True)
            if is_open
        }
        return {side: exceedances for side, exceedances in found.items() if exceedances is not None}

    def cautions(self, name: str) -> list[str]:
        return self.tail_warnings(
            name, "tau is not affected, but for extreme quantiles use margins=Ranks(max_shape=1.5)"
        )

    def tail_warnings(self, name: str, advice: str) -> list[str]:
        """Return a warning for each unbounded tail that seems heavier than `max_shape` allows."""
        is_unbounded = dict(zip(SIDES, np.isinf(self._range), strict=True))
        return [
            f"The {side} tail of {quoted(name)} seems heavier than max_shape={self.max_shape:g} "
            f"allows, so values beyond the sample are understated; {advice}."
            for side, exceedances in self._exceedances.items()
            if is_unbounded[side] and exceedances.exceeds_limit
        ]

    @property
    def influence(self) -> np.ndarray:
        n = len(self.values)
        return np.vstack(
            [
                np.empty((0, n)),
                *(exceedances.influence(n) for exceedances in self._exceedances.values()),
            ]
        )

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        named = dict(zip(MODE_NAMES, eta.T, strict=True))
        for k, (side, exceedances) in enumerate(self._exceedances.items()):
            shape, scale = exceedances.draws(errors[:, 2 * k : 2 * k + 2])
            named |= {f"{side}_tail_shape": shape, f"{side}_tail_scale": scale}
        return named

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        cells, slopes = self._in_modes
        return cells + np.tensordot(self._modes(params), slopes, 1), None

    def _modes(self, params: Mapping[str, float]) -> np.ndarray:
        """Return the draw's weights on the modes if the values are selected, and else zeros."""
        return np.array([params[name] if self.is_selected else 0.0 for name in MODE_NAMES])

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> Empirical:
        tails = self._tail(params, "lower"), self._tail(params, "upper")
        return self._through(self._sorted_scores(params, replicate), tails)

    def _sorted_scores(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> np.ndarray:
        """Return the scores of the sorted values, under the arguments of `at_parameters`."""
        if replicate is None:
            return np.sort(self._expected.mean + self._modes(params) @ self._expected.basis)
        if (self.traits.has_atoms or self.given_weights is not None) and not self.is_selected:
            # Ignore the draw's modes. A badly fitting copula can move them, and simulated rows
            # should have each level's observed share. A reweighted sample needs no help from them.
            return np.sort(replicate)
        # The leading modes suffice for dependence, but not for an extreme quantile. The remaining
        # variation comes from the replicate, and so is dependent across variables as it should be.
        eta = np.array([params[name] for name in MODE_NAMES])
        return self._expected.with_modes(np.sort(replicate), eta)

    def replicate_under(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        weights = self._levels.sorted(self.weights * factors)
        return drawn_scores(weights / weights.mean(), rng)

    def _through(self, scores: np.ndarray, tails: tuple = (None, None)) -> Empirical:
        """Return the distribution that has the sorted values at these scores."""
        return Empirical(
            self._sorted, scores, tails, self._range, self.ties, recorded_on=self._grid
        )

    def _tail(
        self, params: Mapping[str, float], side: str, may_replace: bool = True
    ) -> ParetoTail | None:
        """Return one side's generalised Pareto tail under a draw, or None for an exponential one.

        The tail usually replaces the values beyond its threshold. It starts at the most extreme
        value instead wherever it might describe those values badly: near a bound, with heavy ties
        or missing values, or with a shape at its limit.

        Files in format 1 have no tail parameters, so their tails are exponential.
        """
        shape = params.get(f"{side}_tail_shape", np.nan)
        if np.isnan(shape) or (exceedances := self._exceedances.get(side)) is None:
            return None
        is_bounded = np.isfinite(self._range[side == "upper"])
        is_doubtful = (
            is_bounded or self.ties is not None or self.is_selected or exceedances.exceeds_limit
        )
        return exceedances.tail(
            shape, params[f"{side}_tail_scale"], may_replace and not is_doubtful
        )


class FixedRankMargin(RankMargin):
    """Ranks that are taken as known, in a two-stage fit or a point estimate.

    The intervals of tied values end at the empirical cdf, and the tails are exponential.
    """

    treatment = "fixed ranks"

    @cached_property
    def traits(self) -> MarginTraits:
        has_atoms = self.ties is not None
        scale = Pseudo.traits.likelihood_scale + " and latent ties" * has_atoms
        return replace(
            Pseudo.traits, treatment=self.treatment, likelihood_scale=scale, has_atoms=has_atoms
        )

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        scores = Pseudo(self.values, given_weights=self.given_weights).linearisation[0]
        if self.ties is not None:
            level = self._levels.of_row
            totals = np.append(0, np.bincount(level, self.weights).cumsum())
            borders = to_scores(totals / totals[-1])
            scores = np.where(self.ties.is_wide[level], borders[[level, level + 1]], scores)
        return scores, np.empty((0, *scores.shape))

    @cached_property
    def _exceedances(self) -> dict[str, Exceedances]:
        return {}

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self.linearisation[0], None

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> Empirical:
        n, ranks = len(self.values), self._levels.ranks(self.weights)
        places = ranks / (n + 1) if self.ties is None else (ranks - 0.5) / n
        return self._through(special.ndtri(places))
