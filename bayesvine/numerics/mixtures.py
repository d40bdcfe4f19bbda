"""Quantiles of a mixture of distributions, by bisection of its distribution function."""

from collections.abc import Callable, Sequence

import numpy as np


def bracket_quantiles(
    cdf: Callable[[np.ndarray], np.ndarray],
    probabilities: np.ndarray,
    bounds: Sequence[np.ndarray],
    halvings: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return values just below and just above a mixture's quantiles.

    Each quantile must lie between the least and the greatest of its `bounds`. The components' own
    quantiles are always such bounds. `cdf` is the mixture's, and takes an array like one of them.
    """
    low = np.min(bounds, axis=0)
    high = np.max(bounds, axis=0)
    for _ in range(halvings):
        middle = (low + high) / 2
        is_above = cdf(middle) >= probabilities
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return low, high
