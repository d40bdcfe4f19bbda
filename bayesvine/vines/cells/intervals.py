"""`Intervals`: a table's cells on the normal scale, some of which are not known exactly.

A tie, a count, a category, a point mass at zero, a censored value and a missing value each confine
a cell's normal score to an interval. The score is then a latent value, and the copula itself stays
continuous.

A row's likelihood is the mean of the copula's density over the row's intervals, when the latent
scores are independent standard normals truncated to those intervals. This equals the row's
probability under the copula, divided by its probability under independence.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.importance import categories
from bayesvine.numerics.sampling.lattices import shifted_lattices
from bayesvine.numerics.truncated_normal import with_slopes_in_ends
from bayesvine.vines.cells.plans import POINTS, CellLayout

UNKNOWN = np.array([[-MAX_SCORE], [MAX_SCORE]])
"""The ends of a missing cell."""

ANALYSIS_POINTS = 32
"""The number of integration points in an analysis.

An analysis integrates once for each posterior draw, so it can afford more than a sampler can.
"""

# `SpreadPoints` uses this many times the points, since its points ignore the copula.
_SPREAD_FACTOR = 8


def as_ends(scores: np.ndarray) -> np.ndarray:
    """Return one column's cells as lower and upper ends, with the shape (2, rows)."""
    return np.broadcast_to(scores, (2, scores.shape[-1]))


def among_gaps(scores: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """Return a column's cells, with `UNKNOWN` ends in the rows that are not observed.

    `scores` holds the scores or the ends of the observed rows only.
    """
    if is_observed.all():
        return scores
    ends = np.repeat(UNKNOWN, len(is_observed), axis=1)
    ends[:, is_observed] = scores
    return ends


def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Stack the columns' cells into one array.

    Its shape is (variables, rows) if all columns are scores, and (variables, 2, rows) if any column
    has ends.
    """
    has_ends = any(column.ndim == 2 for column in columns)
    return np.stack(list(map(as_ends, columns)) if has_ends else columns)


@dataclass(frozen=True, eq=False)
class Intervals:
    """The ends of a table's cells, with the layout of their integration points.

    `ends` has the shape (variables, 2, rows). The two ends of an exact cell are equal.
    """

    ends: np.ndarray
    layout: CellLayout

    @classmethod
    def of(cls, cells: np.ndarray, points: int = POINTS, seed: int = 0) -> Intervals | None:
        """Return the intervals in a result of `stacked`, or None if all its cells are exact."""
        if cells.ndim == 2 or (cells[:, 0] == cells[:, 1]).all():
            return None
        return cls(cells, CellLayout(cells, points, seed))

    def moved(self, ends: np.ndarray) -> Intervals:
        """Return the same cells with new ends, such as other parameters of the margins give."""
        return Intervals(ends, self.layout)

    def with_rule(self, points: int, seed: int = 0) -> Intervals:
        """Return the same cells with another number of integration points, or another seed."""
        layout = replace(self.layout, points=points, seed=seed)
        vars(layout)["filled"] = self.layout.filled
        return Intervals(self.ends, layout)

    @property
    def scores(self) -> np.ndarray:
        """The exact cells' scores, and a fixed guess at each of the others."""
        return np.where(self.layout.is_interval, self.layout.filled, self.ends[:, 0])

    def by_cell(self, by_score: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """Combine a function's gradients in `scores` and in `ends` into one gradient in `ends`."""
        total = by_end.copy()
        total[:, 0] += np.where(self.layout.is_interval, 0, by_score)
        return total


def split(cells: np.ndarray, like: Intervals | None) -> tuple[np.ndarray, Intervals | None]:
    """Return the scores and the intervals in a result of `stacked`.

    The intervals reuse the layout of `like`. If that is None, all the cells are taken as exact.
    """
    if like is None:
        return (cells if cells.ndim == 2 else cells[:, 0]), None
    intervals = like.moved(cells)
    return intervals.scores, intervals


class SpreadPoints(NamedTuple):
    """Integration points that are spread over each row's intervals without regard to the copula.

    They work for any copula that has a density. They are less accurate than the GHK points that a
    vine uses, which follow its conditional distributions.

    Attributes
    ----------
    points : ndarray of shape (variables, rows * points)
        The points' scores. The points of one row are adjacent.
    slopes : ndarray of shape (variables, 2, rows, points)
        The derivatives of those scores in the ends of their intervals.
    by_row : ndarray of shape (rows,)
        The log of each row's mean density.
    shares : ndarray of shape (rows, points)
        Each point's share of its row's mean density.
    """

    points: np.ndarray
    slopes: np.ndarray
    by_row: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(
        cls, intervals: Intervals, log_density: Callable[[np.ndarray], np.ndarray]
    ) -> SpreadPoints:
        layout = intervals.layout
        d, _, n = intervals.ends.shape
        latent = np.flatnonzero(layout.is_interval.any(axis=1))
        shifts = layout.shifts(len(latent), n)
        uniforms, log_weights = shifted_lattices(_SPREAD_FACTOR * layout.points, shifts)
        points = np.repeat(intervals.ends[:, 0, :, None], uniforms.shape[2], axis=2)
        slopes = np.zeros((d, 2, *uniforms.shape[1:]))
        slopes[:, 0] = 1
        for j, column_uniforms in zip(latent, uniforms, strict=True):
            rows = layout.is_interval[j]
            score = with_slopes_in_ends(*intervals.ends[j][:, rows, None], column_uniforms[rows])[0]
            points[j, rows], slopes[j][:, rows] = score[0], score[1:]
        terms = log_density(points.reshape(d, -1)).reshape(n, -1) + log_weights
        by_row = special.logsumexp(terms, axis=1)
        return cls(points.reshape(d, -1), slopes, by_row, np.exp(terms - by_row[:, None]))

    def by_end(self, by_point: np.ndarray) -> np.ndarray:
        """Turn a gradient in the points' scores into a gradient in the ends."""
        return (self.slopes * by_point.reshape(len(by_point), 1, *self.shares.shape)).sum(axis=3)

    def picked(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one point for each row, with probability equal to its share."""
        n, size = self.shares.shape
        chosen = categories(self.shares, rng.random((n, 1)))[:, 0]
        return self.points[:, np.arange(n) * size + chosen]
