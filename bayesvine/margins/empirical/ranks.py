"""The rank margin, which assumes no distribution and uses only the order of a column's values.

The ranks say only that the column's unknown normal scores are in a certain order. This is the
extended rank likelihood of Hoff (2007). The sorted scores are approximated by their mean plus a few
principal components, or modes (see `order_statistics`), whose weights are the margin's coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.margins.base import MarginBlock
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.margins.empirical.nonparametric import Pseudo
from bayesvine.margins.empirical.order_statistics import MODES, sorted_normal_modes, stretches
from bayesvine.margins.empirical.pareto_tails import Exceedances, Tail
from bayesvine.margins.empirical.ties import Ties
from bayesvine.messages import DataError, quoted, row_at
from bayesvine.numerics.normal import to_scores

MODE_NAMES = tuple(f"rank_mode{k + 1}" for k in range(MODES))
MAX_SHAPE = 0.45
_PULLED = 1e-4  # if the modes' chi-squared p-value is lower, the copula has distorted the column
_HELD = (
    "The copula fits so badly that it would move a tied column's cut points far from the observed "
    "shares of its levels, so they are held at those shares. Intervals may be a little narrow; see "
    "goodness_of_fit."
)
_SIDES = {"lower": -1, "upper": 1}


@dataclass(frozen=True)
class Ranks:
    """A margin that assumes no distribution, for any column whose values have an order.

    Pass it to `fit` as `margins`. The default, "ranks", is the same as `Ranks()`.

    The copula sees only the ranks, and the posterior allows for the uncertainty about the quantiles
    that they stand for. Heavily tied values share an interval of the copula's scale, so binary,
    ordinal, count and zero-inflated columns need no option.

    Simulated values come from the sample's interpolated quantiles. Beyond a high threshold, each
    tail is generalised Pareto, with an uncertain shape and scale. The two parameters below affect
    only these simulated values, and what is computed from them, such as the value at risk.

    Parameters
    ----------
    bounds : tuple of (float or None, float or None), optional
        The least and the greatest possible value, where None leaves an end open. By default, a
        column with no negative value is bounded below by 0, and any other is unbounded.
        A value outside the bounds is refused.
    max_shape : float, default 0.45
        The upper limit of each tail's shape, from 0 to 3. The variance is finite for a shape below
        0.5, and the mean for a shape below 1. A fit warns if the data call for a shape above the
        limit.

    See Also
    --------
    Law : A parametric margin for independent rows.
    Margin : A time-series margin.

    Examples
    --------
    Keep simulated shares between 0 and 1.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesvine as bv
    >>> shares = pd.DataFrame(np.random.default_rng(0).beta(2, 2, (100, 2)), columns=["a", "b"])
    >>> fitted = bv.estimate(shares, margins=bv.Ranks(bounds=(0, 1)), families="gaussian")
    >>> rows = bv.simulate(fitted, 5000, seed=1)
    >>> bool(shares["a"].max() < rows["a"].max() <= 1)
    True

    References
    ----------
    Hoff, P. D. (2007). Extending the rank likelihood for semiparametric copula estimation. Annals
    of Applied Statistics 1, 265-283.

    Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of
    the Royal Statistical Society, Series B 52, 393-442.
    """

    bounds: tuple[float | None, float | None] | None = None
    max_shape: float = MAX_SHAPE

    def __post_init__(self) -> None:
        if not (isinstance(self.max_shape, Real) and 0 <= self.max_shape <= 3):
            raise ValueError(f"max_shape must be from 0 to 3, not {self.max_shape!r}")
        if self.bounds is None:
            return
        are_numbers = np.shape(self.bounds) == (2,) and all(
            end is None or isinstance(end, Real) for end in self.bounds
        )
        if not (are_numbers and np.less(*_as_numbers(self.bounds))):
            raise ValueError(f"bounds must be (low, high) with low < high, not {self.bounds!r}")
        object.__setattr__(self, "bounds", tuple(self.bounds))

    def _block(self, column: pd.Series) -> RankMargin:
        """Return the margin of this column, after checking its values against the bounds."""
        values = column.to_numpy(copy=True)
        low, high = _as_numbers(self.bounds or (0 if values.min() >= 0 else None, None))
        if (outside := (values < low) | (values > high)).any():
            row = int(outside.argmax())
            raise DataError(
                f"column {quoted(column.name)} holds {values[row]:g} in "
                f"{row_at(column.index, row)}, outside its bounds {self.bounds}; correct the value "
                "or widen the bounds"
            )
        return RankMargin(values, (low, high), float(self.max_shape), has_latent_ties=True)


def _as_numbers(bounds: Any) -> tuple[float, float]:
    low, high = bounds
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


@dataclass(frozen=True, eq=False)
class RankMargin(MarginBlock):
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

    treatment = "latent ranks"
    description = "ranks"
    likelihood_scale = "the copula's, with 'ranks' margins"
    is_ranked = True
    approximation = (
        "The rank likelihood is approximated: each margin's uncertainty is represented by its "
        f"{MODES} leading principal components."
    )
    needs_replicate = True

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
        return cls(values, _as_numbers(bounds), **fields)

    @cached_property
    def ties(self) -> Ties | None:
        """The column's ties, if they are treated as intervals."""
        return Ties.of(self.values) if self.has_latent_ties else None

    @property
    def has_intervals(self) -> bool:
        return self.ties is not None

    def with_shared_scores(self) -> RankMargin:
        return replace(self, has_latent_ties=False)

    def beside_gaps(self) -> RankMargin:
        return replace(self, is_selected=True)

    def fixed_if_distorted(self, eta: np.ndarray) -> RankMargin:
        is_pulled = self.has_intervals and eta @ eta > special.chdtri(MODES, _PULLED)
        return replace(self, is_held=True) if is_pulled else self

    @property
    def notes(self) -> list[str]:
        return super().notes + [_HELD] * self.is_held

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        _, level, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        mean, basis = sorted_normal_modes(len(self.values))
        starts = np.cumsum(counts) - counts
        # The mean score of each level in the first row, and its slope in each mode in the others.
        shared = np.add.reduceat(np.vstack([mean, basis]), starts, axis=1) / counts
        if self.ties is None:
            return shared[0, level], np.ascontiguousarray(shared[1:, level])
        borders = np.vstack([self.ties.borders(mean), self.ties.borders(basis, 0.0)])
        ends = np.where(
            self.ties.is_wide[level], borders[:, [level, level + 1]], shared[:, None, level]
        )
        return ends[0], ends[1:] * (not self.is_held)

    @property
    def stretches(self) -> np.ndarray:
        return stretches(len(self.values))

    def held_fixed(self) -> FixedRankMargin:
        return FixedRankMargin(self.values, self.bounds, self.max_shape, self.has_latent_ties)

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.values)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The bounds, narrowed to the sample's extreme on any side where the ties show a limit."""
        is_closed = [False, False] if self.ties is None else self.ties.closed_sides
        low, high = np.where(is_closed, self._sorted[[0, -1]], self.bounds)
        return low, high

    @cached_property
    def _exceedances(self) -> dict[str, Exceedances]:
        """The exceedances on each side that has a tail, by "lower" and "upper"."""
        has_room = self._sorted[[0, -1]] != self._range
        found = {
            side: Exceedances.of(sign * self.values, self.max_shape)
            for (side, sign), is_open in zip(_SIDES.items(), has_room, strict=True)
            if is_open
        }
        return {side: exceedances for side, exceedances in found.items() if exceedances is not None}

    def cautions(self, name: str) -> list[str]:
        return self.tail_warnings(
            name, "tau is not affected, but for extreme quantiles use margins=Ranks(max_shape=1.5)"
        )

    def tail_warnings(self, name: str, advice: str) -> list[str]:
        """Return a warning for each unbounded tail that seems heavier than `max_shape` allows."""
        is_unbounded = dict(zip(_SIDES, np.isinf(self._range), strict=True))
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
        return self.scores_at(self._modes(params)), None

    def _modes(self, params: Mapping[str, float]) -> np.ndarray:
        """Return the draw's weights on the modes if the values are selected, and else zeros."""
        return np.array([params[name] if self.is_selected else 0.0 for name in MODE_NAMES])

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Empirical:
        if replicate is None:
            mean, basis = sorted_normal_modes(len(self.values))
            scores = np.sort(mean + self._modes(params) @ basis)
        elif self.has_intervals and not self.is_selected:
            # Ignore the draw's modes: a badly fitting copula can move them, and simulated rows
            # should have each level's observed share.
            scores = np.sort(replicate)
        else:
            scores = latent_scores(params, replicate)
        tails = self._tail(params, "lower"), self._tail(params, "upper")
        return Empirical(self._sorted, scores, tails, self._range, self.ties)

    def _tail(self, params: Mapping[str, float], side: str) -> Tail | None:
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
            is_bounded or self.has_intervals or self.is_selected or exceedances.exceeds_limit
        )
        return exceedances.tail(shape, params[f"{side}_tail_scale"], replaces=not is_doubtful)


class FixedRankMargin(RankMargin):
    """Ranks that are taken as known, in a two-stage fit or a point estimate.

    The intervals of tied values end at the empirical cdf, and the tails are exponential.
    """

    treatment = "fixed ranks"
    description = "pseudo"
    approximation = Pseudo.approximation
    needs_replicate = False

    @property
    def likelihood_scale(self) -> str:  # type: ignore[override]
        return f"the copula's, with 'pseudo' margins{' and latent ties' * self.has_intervals}"

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        scores = Pseudo(self.values).linearisation[0]
        if self.ties is not None:
            level = np.searchsorted(self.ties.levels, self.values)
            borders = to_scores(np.cumsum(np.append(0, self.ties.counts)) / len(level))
            scores = np.where(self.ties.is_wide[level], borders[[level, level + 1]], scores)
        return scores, np.empty((0, *scores.shape))

    @property
    def stretches(self) -> np.ndarray:
        return np.empty((0, 0))

    @cached_property
    def _exceedances(self) -> dict[str, Exceedances]:
        return {}

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self.linearisation[0], None

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Empirical:
        n = len(self.values)
        places = np.arange(1, n + 1) / (n + 1) if self.ties is None else (np.arange(n) + 0.5) / n
        return Empirical(self._sorted, special.ndtri(places), bounds=self._range, ties=self.ties)


def latent_scores(params: Mapping[str, float], replicate: np.ndarray) -> np.ndarray:
    """Return one draw of all the sorted scores, including what the leading modes leave out.

    The leading modes, from `params`, suffice for dependence but not for an extreme quantile. The
    remaining variation comes from `replicate`, a sample that was simulated from the draw's vine. It
    is therefore dependent across variables, as the true errors are.
    """
    mean, basis = sorted_normal_modes(len(replicate))
    scores = np.sort(replicate)
    replicate_modes = basis @ (scores - mean) / (basis * basis).sum(axis=1)
    return np.sort(
        scores + (np.array([params[name] for name in MODE_NAMES]) - replicate_modes) @ basis
    )
