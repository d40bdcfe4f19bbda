"""Residuals: the scale on which the sample is compared with simulated rows.

A variable's residual has the same distribution in every row. It is the value itself under a plain
margin, the standardised innovation under a filter, and the normal score if there are covariates.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import special

from bayesvine.margins.block import MarginBlock
from bayesvine.numerics.interpolation import interpolate
from bayesvine.numerics.truncated_normal import quantile_and_log_mass
from bayesvine.results.contents import FitContents
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.vines.cells.intervals import as_ends

Scores: TypeAlias = np.ndarray | Mapping[int, np.ndarray]
"""Normal scores by variable and row. A mapping may leave out the variables that are not needed."""

_GRID = np.linspace(-6, 6, 129)  # the scores at which a smooth quantile function is tabulated


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of simulated rows and of the sample, under one posterior draw."""

    contents: FitContents
    draw: ModelAtParameters
    _tabulated: dict[int, np.ndarray] = field(default_factory=dict)

    def of_scores(self, scores: Scores, variables: Sequence[int]) -> np.ndarray:
        """Return the residuals of these variables, from their normal scores."""
        return np.array([self._of_variable(j, scores[j]) for j in variables])

    def of_sample(self, imputation: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """Return the sample's residuals of these variables, by variable and row.

        `imputation` says where in its interval each unknown score lies, as `imputation_under` does.
        """
        params = self.contents.margin_params(*self.draw.place)
        return np.array([self._of_column(j, params[j], imputation[j]) for j in variables])

    def _of_variable(self, j: int, scores: np.ndarray) -> np.ndarray:
        law, traits = self.draw.margins.columns[j], self.contents.margins[j].traits
        if law.predictors:
            return scores

        def quantiles(z: np.ndarray) -> np.ndarray:
            return law.innovations(z) if traits.has_filter else law.values(z[None])[0]

        if traits.is_ranked or traits.has_atoms:
            return quantiles(scores)
        if j not in self._tabulated:  # a parametric quantile function can be slow
            self._tabulated[j] = quantiles(_GRID)
        return interpolate(scores, _GRID, self._tabulated[j])

    def _of_column(self, j: int, params: Mapping[str, float], imputation: np.ndarray) -> np.ndarray:
        margin = self.contents.margins[j]
        location, scale = margin.rolling(params) if margin.traits.has_filter else (0, 1)
        known = (margin.values - location) / scale
        if not _needs_scores(margin):
            return known
        scores = scores_at(margin.observed(params)[0], imputation)
        if margin.traits.has_covariates or margin.traits.is_censored:
            return self._of_variable(j, scores)
        return np.where(np.isnan(known), self._of_variable(j, scores), known)


def scores_at(cells: np.ndarray, imputation: np.ndarray) -> np.ndarray:
    """Return a column's normal scores, with imputed ones for its intervals."""
    low, high = as_ends(cells)
    with np.errstate(all="ignore"):  # an interval may have no width
        return np.where(low < high, quantile_and_log_mass(low, high, imputation)[0], low)


def vary_by_draw(margin: MarginBlock) -> bool:
    """Return whether the sample's residuals under this margin differ between posterior draws."""
    return margin.traits.has_filter or _needs_scores(margin)


def imputation_under(contents: FitContents, draw: ModelAtParameters) -> np.ndarray:
    """Return where each of the sample's scores lies in its interval, given the rest of its row.

    Each is given as the share of its interval's probability that lies below it, so it stays valid
    under other draws of the margins. The result is by variable and row.
    """
    rng = draw.streams.generator("imputation")
    if not any(_needs_scores(each) and each.traits.has_intervals for each in contents.margins):
        return rng.random(contents.data.shape[::-1])  # no residual depends on these
    low, high = special.ndtr(draw.cells).swapaxes(0, 1)
    inside = special.ndtr(draw.completed(rng))
    shares = np.divide(inside - low, high - low, out=np.full(low.shape, 0.5), where=low < high)
    return np.clip(shares, 1e-9, 1 - 1e-9)


def _needs_scores(margin: MarginBlock) -> bool:
    """Return whether some of a column's residuals follow only from their normal scores."""
    return margin.traits.has_covariates or margin.traits.is_censored or margin.traits.has_gaps
