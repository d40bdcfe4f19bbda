"""Generalised Pareto tails over a threshold, and the posterior of their parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.importance import shares_of

_PRIOR_MEAN, _PRIOR_SD = 0.05, 0.3  # of the shape; the scale's prior is flat in its logarithm
_FEWEST, _MOST = 3, 400  # exceedances
_STEEPNESS = np.expm1(np.linspace(-6, 10, 240))  # shape / scale, times the largest excess
_SCALES = 41
_PRESSED = 0.75


class Tail(NamedTuple):
    """A generalised Pareto law of the excess over one of the sample's values.

    `replaced` counts the sample's more extreme values, for which the law stands in.

    `depth` is minus the log of the chance of a larger excess, given that there is one.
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
    """The rows beyond a high threshold, in order, and by how much they pass it."""

    rows: np.ndarray
    excesses: np.ndarray
    max_shape: float

    @classmethod
    def of(cls, values: np.ndarray, max_shape: float) -> Exceedances | None:
        """Take about 2.5 sqrt(n) values. Return None if ties leave too few to learn from."""
        order = np.argsort(values, kind="stable")
        count = int(min(2.5 * np.sqrt(len(values)), len(values) / 3, _MOST))
        threshold = values[order[-count - 1]]
        rows = order[values[order] > threshold]
        return cls(rows, values[rows] - threshold, max_shape) if len(rows) >= _FEWEST else None

    def _grid(self, max_shape: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the shapes, scales and posterior probabilities on a grid.

        The first axis is the ratio shape / scale, and the second is the scale. The likelihood's
        sum over the excesses depends on that ratio only, so it is needed once for each row.
        """
        count = len(self.excesses)
        ratio = _STEEPNESS[:, None] / self.excesses[-1]
        total = np.log1p(ratio * self.excesses).sum(axis=1, keepdims=True)
        reach = 5 / np.sqrt(count)
        cap = np.where(ratio > 0, max_shape / ratio, np.inf)
        largest = np.minimum(total / ratio / count * np.exp(reach), np.maximum(cap, 1e-300))
        scale = largest * np.exp(-2 * reach * (np.arange(_SCALES)[::-1] + 0.5) / _SCALES)
        shape = ratio * scale
        with np.errstate(over="ignore"):
            log_likelihood = -count * np.log(scale) - total - total / shape
        log_prior = -(((shape - _PRIOR_MEAN) / _PRIOR_SD) ** 2) / 2
        log_jacobian = np.log(scale) + np.log1p(_STEEPNESS[:, None])
        return shape, scale, special.softmax(log_likelihood + log_prior + log_jacobian)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._grid(self.max_shape)

    @cached_property
    def is_pressed(self) -> bool:
        """Whether the shape would probably pass `max_shape`, without that limit."""
        shape, _, probabilities = self._grid(np.inf)
        return probabilities[shape > self.max_shape].sum() > _PRESSED

    def tail(self, shape: float, scale: float, replaces: bool) -> Tail:
        """Return the tail from the threshold on, or else what it implies beyond the extreme."""
        if replaces:
            return Tail(shape, scale, len(self.rows))
        return Tail(shape, scale + shape * self.excesses[-1])

    def influence(self, rows: int) -> np.ndarray:
        """Return each row's part in the errors of the shape and of the scale, made orthonormal.

        Near a shape of 0, those are the Laguerre polynomials of the excesses' exponential scores.
        """
        count = len(self.rows)
        scores = -np.log1p(-(np.arange(count) + 0.5) / count)
        basis, triangle = np.linalg.qr(np.vander(scores, 3, increasing=True))
        influence = np.zeros((2, rows))
        influence[:, self.rows] = (basis * np.sign(triangle.diagonal())).T[:0:-1]
        return influence

    def draws(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return shapes and scales, from two standard normal numbers for each draw."""
        shape, scale, probabilities = self._posterior
        first, second = special.ndtr(errors.T)
        row = np.searchsorted(probabilities.sum(axis=1).cumsum()[:-1], first)
        column = (shares_of(probabilities[row]).cumsum(axis=1)[:, :-1] < second[:, None]).sum(
            axis=1
        )
        return shape[row, column], scale[row, column]
