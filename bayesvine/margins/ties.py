"""Which of a column's tied values cover so much of the normal scale that they are intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.normal import MAX_SCORE

# A shared score loses the variance within each group. Summed over the rows, that is about what it
# can change in a log-likelihood. The second limit keeps tau's bias small beside its sd.
_NEGLIGIBLE = 1.5
_NEGLIGIBLE_BY_ROOT_N = 0.05
_NARROW = 0.02  # the sd of a group's scores, below which their mean stands for them
_FEW_LEVELS = 12
_HEAP_ROWS, _HEAP_SHARE = 5, 0.01


class Ties(NamedTuple):
    """A column's distinct values in order, their counts, and which of them are intervals."""

    levels: np.ndarray
    counts: np.ndarray
    is_wide: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Ties | None:
        """Return None if the ties are too light to matter."""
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
        """Whether no value can lie below the least, and above the greatest.

        That is so for a few levels, and where the values heap up at an end, as they do at a limit.
        """
        is_heap = self.counts[[0, -1]] >= max(_HEAP_ROWS, _HEAP_SHARE * self.counts.sum())
        return is_heap | (len(self.levels) <= _FEW_LEVELS)

    def borders(self, sorted_scores: np.ndarray, outermost: float = MAX_SCORE) -> np.ndarray:
        """Return the scores that part the levels, along the last axis, from those of the ranks."""
        after = np.cumsum(self.counts)[:-1]
        inner = (sorted_scores[..., after - 1] + sorted_scores[..., after]) / 2
        rim = np.full((*inner.shape[:-1], 1), outermost)
        return np.concatenate([-rim, inner, rim], axis=-1)
