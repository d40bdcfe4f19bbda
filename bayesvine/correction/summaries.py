"""Summaries: the few functions of a row on which a correction depends, and their levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesvine.correction.basis import LEVELS
from bayesvine.numerics.jit import jit

_TAIL_DETAIL = 1.7  # levels are equally likely under a normal law that is this many times as wide
# A draw's deviation is undone nowhere beyond the most extreme row, and in full from this rank in.
_WELL_SEEN_RANK = 6


@dataclass(frozen=True)
class Summaries:
    """Which functions of a row are corrected. Equal summaries share one correction.

    In this class they are the `variables` themselves. A subclass has functions of those.
    """

    variables: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.variables)

    def values(self, residuals: np.ndarray, rankings: list[Ranking]) -> np.ndarray:
        """Return the summaries of rows of residuals. `rankings` are those of the variables."""
        return residuals

    def label(self, subset: np.ndarray) -> str:
        """Return a text that identifies some of the summaries, whichever others go with them."""
        return str([self.variables[k] for k in subset])


@dataclass(frozen=True)
class WeightedSums(Summaries):
    """Weighted sums of the residuals."""

    weights: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, variables: tuple[int, ...], weights: ArrayLike) -> Self:
        """Return a sum for each row of weights, in a form that ignores its sign and its scale."""
        rows = np.array(weights, float)
        largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
        scaled = rows / np.where(largest == 0, 1, largest)
        rounded = [[float(f"{weight:.6g}") + 0.0 for weight in row] for row in scaled]
        return cls(variables, tuple(map(tuple, rounded)))

    def __len__(self) -> int:
        return len(self.weights)

    def values(self, residuals: np.ndarray, rankings: list[Ranking]) -> np.ndarray:
        return np.array(self.weights) @ residuals

    def label(self, subset: np.ndarray) -> str:
        return str([self.variables, *(self.weights[k] for k in subset)])


@dataclass(frozen=True)
class Quadratics(WeightedSums):
    """Weighted sums of the normal scores of the residuals' ranks, and of those scores' squares."""

    @staticmethod
    def terms(residuals: np.ndarray, rankings: list[Ranking]) -> np.ndarray:
        """Return what is weighted: each variable's score, and then each one's square."""
        scores = rank_scores(residuals, rankings)
        return np.vstack([scores, scores**2])

    def values(self, residuals: np.ndarray, rankings: list[Ranking]) -> np.ndarray:
        return np.array(self.weights) @ self.terms(residuals, rankings)


@dataclass(frozen=True)
class Depths(Summaries):
    """How far a row is inside each of some boxes, in the normal scores of its ranks.

    A box has a lower and an upper residual for each variable, which may be infinite.
    """

    boxes: tuple[tuple[tuple[float, float], ...], ...]

    def __len__(self) -> int:
        return len(self.boxes)

    def values(self, residuals: np.ndarray, rankings: list[Ranking]) -> np.ndarray:
        scores = rank_scores(residuals, rankings)
        depths = []
        for box in np.array(self.boxes):
            low, high = np.where(np.isinf(box), box, rank_scores(box, rankings)).T[..., None]
            depths.append(np.minimum(scores - low, high - scores).min(axis=0))
        return np.array(depths)

    def label(self, subset: np.ndarray) -> str:
        return str([self.variables, *(self.boxes[k] for k in subset)])


class Ranking(NamedTuple):
    """The map from one quantity's values to levels, by their ranks in the sample.

    Levels are narrower in the tails. Tied values share one, and a value beyond the sample's range
    has that of the most extreme row. So a correction is constant beyond the sample.

    Attributes
    ----------
    borders : ndarray
        The values between neighbouring levels.
    levels : ndarray
        The level of the values below, between and above those borders.
    visibility : ndarray
        By level, how far the sample decides the probability there, from 0 to 1.
    """

    borders: np.ndarray
    levels: np.ndarray
    visibility: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray, weights: np.ndarray) -> Ranking:
        """Return the ranking by a sample, which may hold several imputations of its rows."""
        rows = len(weights)
        values, of_row, counts = np.unique(sample, return_inverse=True, return_counts=True)
        masses = np.bincount(of_row, np.resize(weights / weights.mean(), len(sample)))
        ranks = 0.5 + (masses.cumsum() - masses / 2) * rows / len(sample)
        scores = special.ndtri(ranks / (rows + 1))
        levels = (LEVELS * special.ndtr(scores / _TAIL_DETAIL)).astype(np.uint8)
        last = np.flatnonzero(np.diff(levels))
        places = 0.5 + (counts.cumsum() - counts / 2) * rows / len(sample)
        depths = np.minimum(places, rows + 1 - places)
        mean_depths = np.bincount(levels, depths * counts, LEVELS) / np.maximum(
            np.bincount(levels, counts, LEVELS), 1
        )
        visibility = np.clip((mean_depths - 1) / (_WELL_SEEN_RANK - 1), 0, 1)
        return cls(values[last] / 2 + values[last + 1] / 2, levels[[*last, -1]], visibility)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return _levels_of(np.ascontiguousarray(values, float), self.borders, self.levels)


_SCORES_OF_LEVELS = _TAIL_DETAIL * special.ndtri((np.arange(LEVELS) + 0.5) / LEVELS)


def rank_scores(residuals: np.ndarray, rankings: list[Ranking]) -> np.ndarray:
    """Return the normal scores of the residuals' ranks, to the nearest level."""
    each = zip(rankings, residuals, strict=True)
    return _SCORES_OF_LEVELS[np.array([ranking(values) for ranking, values in each])]


@dataclass(frozen=True, eq=False)
class SummaryLevels:
    """The map from rows of residuals to the levels of their summaries."""

    summaries: Summaries
    of_variables: list[Ranking]
    of_summaries: list[Ranking]

    @classmethod
    def of(cls, summaries: Summaries, sample: np.ndarray, weights: np.ndarray) -> SummaryLevels:
        """Return the map that ranks by this sample of the summaries' variables."""
        of_variables = [Ranking.of(values, weights) for values in sample]
        values = summaries.values(sample, of_variables)
        if values is sample:
            return cls(summaries, of_variables, of_variables)
        return cls(summaries, of_variables, [Ranking.of(each, weights) for each in values])

    def __call__(self, residuals: np.ndarray) -> np.ndarray:
        values = self.summaries.values(residuals, self.of_variables)
        each = zip(self.of_summaries, values, strict=True)
        return np.array([ranking(of_one) for ranking, of_one in each])

    def visibility(self, levels: np.ndarray) -> np.ndarray:
        """Return, for each row, the least visibility of any of its summaries."""
        each = zip(self.of_summaries, levels, strict=True)
        return reduce(np.minimum, [ranking.visibility.take(of_one) for ranking, of_one in each])


@jit
def _levels_of(values: np.ndarray, borders: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Count the borders below each value. With so few, that is quicker than a binary search."""
    counts = np.zeros(len(values), np.int64)
    for border in borders:
        for i in range(len(values)):
            counts[i] += values[i] > border
    found = np.empty(len(values), np.uint8)
    for i in range(len(values)):
        found[i] = levels[counts[i]]
    return found
