"""Empirical cdfs in several variables. Arrays are (variables, rows)."""

import numpy as np
from scipy import stats

from bayesvine.numerics.jit import jit


def unit_ranks(scores: np.ndarray) -> np.ndarray:
    """rank / (n + 1) along the last axis. Ties share their mean rank."""
    return np.ascontiguousarray(stats.rankdata(scores, axis=-1) / (scores.shape[-1] + 1))


def sample_concentration(u: np.ndarray, q: float) -> np.ndarray:
    """By pair: the share of one's rows at or below q in which the other is too."""
    both = (inside := 1.0 * (u <= q)) @ inside.T
    return both / np.maximum((both.diagonal() + both.diagonal()[:, None]) / 2, 1)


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
