"""Empirical cdfs in several variables. Arrays are (variables, rows)."""

import numpy as np
from scipy import stats

from bayesvine.numerics.jit import jit


def unit_ranks(scores: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(stats.rankdata(scores, axis=1) / (scores.shape[1] + 1))


@jit
def counts_below(sample: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, how many rows of the sample are at or below it in every variable."""
    counts, below = np.empty(points.shape[1], np.int64), np.empty(sample.shape[1], np.int64)
    for k in range(len(counts)):
        for i in range(len(below)):
            below[i] = 1
        for j in range(len(sample)):
            column, limit = sample[j], points[j, k]
            for i in range(len(below)):
                below[i] &= column[i] <= limit
        counts[k] = below.sum()
    return counts
