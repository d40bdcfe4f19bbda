"""A distribution through the sample's order statistics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.margins.base import Forecast
from bayesvine.numerics.interpolation import interpolate
from bayesvine.numerics.normal import MAX_SCORE

_STEPS = np.linspace(0, 1, 65)[1:] ** 2  # a tail's knots, between its start and MAX_SCORE


@dataclass(frozen=True, eq=False)
class Empirical(Forecast):
    """Sorted values at increasing normal scores, joined by straight lines.

    Past each extreme the tail is exponential, with the mean excess of the outer sqrt(n) values
    as its scale. So every moment is finite.
    """

    sorted_values: np.ndarray
    sorted_scores: np.ndarray

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        x, z = self.sorted_values, self.sorted_scores
        (low_z, low_x), (high_z, high_x) = _upper_tail(-x[::-1], -z[0]), _upper_tail(x, z[-1])
        return np.r_[-low_z[::-1], z, high_z], np.r_[-low_x[::-1], x, high_x]

    def values(self, scores: np.ndarray) -> np.ndarray:
        return interpolate(scores, *self._knots)

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        z, x = self._knots
        distinct, group = np.unique(x, return_inverse=True)
        return np.interp(values, distinct, np.bincount(group, z) / np.bincount(group)), None


def _upper_tail(x: np.ndarray, last_score: float) -> tuple[np.ndarray, np.ndarray]:
    outer = int(np.sqrt(len(x)))
    scale = x[-outer:].mean() - x[-outer - 1]
    z = last_score + (MAX_SCORE - last_score) * _STEPS
    return z, x[-1] + scale * (special.log_ndtr(-last_score) - special.log_ndtr(-z))
