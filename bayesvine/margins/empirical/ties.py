"""Decide which of a column's tied values are treated as intervals.

An interval is exact but slow, so tied values share their mean score where that does no harm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.margins.empirical.order_statistics import middle_ranks
from bayesvine.numerics.normal import MAX_SCORE

# A shared score discards the variance of the scores within a group of ties. The sum of those
# squared deviations is roughly the most that it can change a log-likelihood. Ties are light if that
# sum is below either limit. The second keeps tau's bias small beside its sd.
_NEGLIGIBLE = 1.5
_NEGLIGIBLE_BY_ROOT_N = 0.05
_NARROW = 0.02  # a group whose scores have a smaller sd keeps their mean, even among heavy ties
_FEW_LEVELS = 12  # in a column with no more distinct values than this, all are intervals
# An extreme value is taken as a limit if at least this number and this share of the rows have it.
_HEAP_ROWS = 5
_HEAP_SHARE = 0.01


class Levels(NamedTuple):
    """A column's distinct values, as each row's number among them and each one's count of rows."""

    of_row: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Levels:
        return cls(*np.unique(values, return_inverse=True, return_counts=True)[1:])

    def means(self, of_sorted: np.ndarray) -> np.ndarray:
        """Return each level's mean of numbers that go by sorted value along their last axis."""
        starts = self.counts.cumsum() - self.counts
        return np.add.reduceat(of_sorted, starts, axis=-1) / self.counts

    def sorted(self, weights: np.ndarray) -> np.ndarray:
        """Return the rows' weights in the order of their values. Tied rows share theirs equally."""
        return np.repeat(np.bincount(self.of_row, weights) / self.counts, self.counts)

    def ranks(self, weights: np.ndarray) -> np.ndarray:
        """Return the sorted values' ranks under these weights. Equal weights give 1 to n."""
        return middle_ranks(self.sorted(weights / weights.mean()))


class Ties(NamedTuple):
    """A column's distinct values in order, their counts, and which are wide (intervals)."""

    levels: np.ndarray
    counts: np.ndarray
    is_wide: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Ties | None:
        """Return a column's ties, or None if they are too light to matter."""
        levels, counts = np.unique(values, return_counts=True)
        n = len(values)
        scores = special.ndtri((np.arange(n) + 0.5) / n)
        starts = np.cumsum(counts) - counts
        lost = np.add.reduceat(scores**2, starts) - np.add.reduceat(scores, starts) ** 2 / counts
        if lost.sum() < max(_NEGLIGIBLE, _NEGLIGIBLE_BY_ROOT_N * np.sqrt(n)):
            return None
        return cls(levels, counts, (lost > counts * _NARROW**2) | (len(levels) <= _FEW_LEVELS))

    @property
    def are_whole_numbers(self) -> bool:
        return bool((self.levels == self.levels.round()).all())

    @property
    def closed_sides(self) -> np.ndarray:
        """Whether the least value is a lower limit, and whether the greatest is an upper limit.

        Both are limits in a column with few levels. Otherwise an extreme is a limit if many rows
        share it, as the zeros of rainfall do.
        """
        is_heap = self.counts[[0, -1]] >= max(_HEAP_ROWS, _HEAP_SHARE * self.counts.sum())
        return is_heap | (len(self.levels) <= _FEW_LEVELS)

    def borders(self, sorted_scores: np.ndarray, outermost: float = MAX_SCORE) -> np.ndarray:
        """Return the cut points between the levels, along the last axis, from the sorted scores.

        Each lies midway between two adjacent ranks' scores. The first and last are -/+ `outermost`.
        """
        after = np.cumsum(self.counts)[:-1]
        inner = (sorted_scores[..., after - 1] + sorted_scores[..., after]) / 2
        rim = np.full((*inner.shape[:-1], 1), outermost)
        return np.concatenate([-rim, inner, rim], axis=-1)
