"""Generalised Pareto tails over a threshold, and the posterior of their parameters.

This is the peaks-over-threshold model of Davison and Smith (1990). The posterior is computed on a
grid, from one column alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.design.sample_design import worth_of
from bayesvine.numerics.sampling.importance import shares_of

# The shape's prior is normal, and the scale's prior is flat in its logarithm.
SHAPE_PRIOR_MEAN = 0.05
SHAPE_PRIOR_SD = 0.3
_FEWEST_EXCEEDANCES = 3
_MOST_EXCEEDANCES = 400
_STEEPNESS = np.expm1(np.linspace(-6, 10, 240))  # the grid of shape / scale * the largest excess
_SCALES = 41  # the number of scales for each point of that grid
_PROBABLE = 0.75  # the chance of a shape beyond its limit at which a fit warns


class ParetoTail(NamedTuple):
    """A generalised Pareto distribution of the excess over one of the sample's values.

    `replaced` is the number of more extreme values in the sample, which this tail replaces.

    The depth of an excess is minus the log of the probability of a larger one. The methods `excess`
    and `depth` convert between the two.
    """

    shape: float
    scale: float
    replaced: int = 0

    def excess(self, depth: np.ndarray) -> np.ndarray:
        return self.scale * depth * special.exprel(self.shape * depth)

    def depth(self, excess: float) -> float:
        if not self.shape:
            return excess / self.scale
        reach = self.shape * excess / self.scale
        return np.log1p(reach) / self.shape if reach > -1 else np.inf


@dataclass(frozen=True, eq=False)
class Exceedances:
    """The rows whose values pass a high threshold, and their excesses, in increasing order.

    `weights` say how many rows each is worth.
    """

    rows: np.ndarray
    excesses: np.ndarray
    weights: np.ndarray
    max_shape: float

    @classmethod
    def of(cls, values: np.ndarray, max_shape: float, weights: np.ndarray) -> Exceedances | None:
        """Return the largest 2.5 sqrt(n) values or so, or None if ties leave too few of them."""
        order = np.argsort(values, kind="stable")
        count = int(min(2.5 * np.sqrt(len(values)), len(values) / 3, _MOST_EXCEEDANCES))
        threshold = values[order[-count - 1]]
        rows = order[values[order] > threshold]
        if len(rows) < _FEWEST_EXCEEDANCES:
            return None
        worth = max(worth_of(weights[rows]), _FEWEST_EXCEEDANCES)
        weights = weights[rows] * (worth / weights[rows].sum())
        return cls(rows, values[rows] - threshold, weights, max_shape)

    def _grid(self, max_shape: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the shapes, scales and posterior probabilities on a grid.

        The first axis is the ratio shape / scale, and the second is the scale. The likelihood's sum
        over the excesses depends only on that ratio, so it is computed once for each ratio.
        """
        count = self.weights.sum()
        ratio = _STEEPNESS[:, None] / self.excesses[-1]
        total = (np.log1p(ratio * self.excesses) * self.weights).sum(axis=1, keepdims=True)
        # For each ratio, the scales span five standard errors on either side of the best one. The
        # span moves down if its shapes would pass `max_shape`.
        reach = 5 / np.sqrt(count)
        cap = np.where(ratio > 0, max_shape / ratio, np.inf)
        largest = np.minimum(total / ratio / count * np.exp(reach), np.maximum(cap, 1e-300))
        scale = largest * np.exp(-2 * reach * (np.arange(_SCALES)[::-1] + 0.5) / _SCALES)
        shape = ratio * scale
        with np.errstate(over="ignore"):
            log_likelihood = -count * np.log(scale) - total - total / shape
        log_prior = -(((shape - SHAPE_PRIOR_MEAN) / SHAPE_PRIOR_SD) ** 2) / 2
        log_jacobian = np.log(scale) + np.log1p(_STEEPNESS[:, None])
        return shape, scale, special.softmax(log_likelihood + log_prior + log_jacobian)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._grid(self.max_shape)

    @cached_property
    def exceeds_limit(self) -> bool:
        """Whether the shape would probably be above `max_shape`, if that limit were lifted."""
        shape, _, probabilities = self._grid(np.inf)
        return probabilities[shape > self.max_shape].sum() > _PROBABLE

    def tail(self, shape: float, scale: float, replaces: bool) -> ParetoTail:
        """Return the tail with these parameters.

        If `replaces` is true, it starts at the threshold and replaces the exceedances. Otherwise it
        is the conditional distribution beyond the sample's most extreme value.
        """
        if replaces:
            return ParetoTail(shape, scale, len(self.rows))
        return ParetoTail(shape, scale + shape * self.excesses[-1])

    def influence(self, rows: int) -> np.ndarray:
        """Return each row's influence on the shape and on the scale, as two orthonormal rows.

        Near a shape of 0, these are the Laguerre polynomials of degree 2 and 1 in the excesses,
        after the excesses have been transformed to the standard exponential scale.
        """
        count = len(self.rows)
        scores = -np.log1p(-(np.arange(count) + 0.5) / count)
        basis, triangle = np.linalg.qr(np.vander(scores, 3, increasing=True))
        influence = np.zeros((2, rows))
        influence[:, self.rows] = (basis * np.sign(triangle.diagonal())).T[:0:-1]
        return influence

    def draws(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return posterior draws of the shape and the scale, by inverting the grid's cdf.

        `errors` holds two standard normal numbers for each draw.
        """
        shape, scale, probabilities = self._posterior
        first, second = special.ndtr(errors.T)
        row = np.searchsorted(probabilities.sum(axis=1).cumsum()[:-1], first)
        cumulative = shares_of(probabilities[row]).cumsum(axis=1)[:, :-1]
        column = (cumulative < second[:, None]).sum(axis=1)
        return shape[row, column], scale[row, column]
