"""`Intervals`: a table's cells on the normal scale, of which some are not known exactly.

A tie, a count, a category, a zero, a censored value and a missing value are all such cells. Their
scores are latent values of the one continuous copula. A row's likelihood is the copula's mean
density over its intervals, under their own normal law. So it is the row's probability divided by
that under independence.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.importance import categories
from bayesvine.numerics.lattices import shifted_lattices
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.vines.cells.plans import POINTS, Layout
from bayesvine.vines.cells.truncation import with_slopes_in_ends

UNKNOWN = np.array([[-MAX_SCORE], [MAX_SCORE]])
"""The ends of a missing cell."""

ANALYSIS_POINTS = 32
"""For a figure that is worked out once for each draw, rather than at every step of a sampler."""

_BLIND_POINTS = 8  # times as many, where the points cannot follow the copula


def as_ends(scores: np.ndarray) -> np.ndarray:
    """Return one column's scores as two rows of ends, unless they are that already."""
    return np.broadcast_to(scores, (2, scores.shape[-1]))


def among_gaps(scores: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """Return a whole column's cells, from the scores or ends of those that are observed."""
    if is_observed.all():
        return scores
    ends = np.repeat(UNKNOWN, len(is_observed), axis=1)
    ends[:, is_observed] = scores
    return ends


def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Return scores by variable and row; or if any column has ends, by variable, end and row."""
    has_ends = any(column.ndim == 2 for column in columns)
    return np.stack(list(map(as_ends, columns)) if has_ends else columns)


@dataclass(frozen=True, eq=False)
class Intervals:
    """`ends` go by variable, end and row. An exact cell has its score at both."""

    ends: np.ndarray
    layout: Layout

    @classmethod
    def of(cls, cells: np.ndarray, points: int = POINTS, seed: int = 0) -> Intervals | None:
        """Return the intervals among what `stacked` gives, or None if all cells are exact."""
        if cells.ndim == 2 or (cells[:, 0] == cells[:, 1]).all():
            return None
        return cls(cells, Layout(cells, points, seed))

    def moved(self, ends: np.ndarray) -> Intervals:
        """Return the same cells under other parameters of the margins."""
        return Intervals(ends, self.layout)

    def with_rule(self, points: int, seed: int = 0) -> Intervals:
        """Return the same cells, integrated over other points."""
        layout = replace(self.layout, points=points, seed=seed)
        vars(layout)["filled"] = self.layout.filled
        return Intervals(self.ends, layout)

    @property
    def scores(self) -> np.ndarray:
        """The exact cells' scores, and a fixed guess at each of the others."""
        return np.where(self.layout.is_interval, self.layout.filled, self.ends[:, 0])

    def by_cell(self, by_score: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """Return the gradient in `ends` of a function of them and of `scores`."""
        total = by_end.copy()
        total[:, 0] += np.where(self.layout.is_interval, 0, by_score)
        return total


def split(cells: np.ndarray, like: Intervals | None) -> tuple[np.ndarray, Intervals | None]:
    """Return the scores and any intervals in what `stacked` gives, for cells laid out `like` so."""
    if like is None:
        return (cells if cells.ndim == 2 else cells[:, 0]), None
    intervals = like.moved(cells)
    return intervals.scores, intervals


class Spread(NamedTuple):
    """Points that are spread over each row's intervals as if the variables were independent.

    They serve any copula that has a density, though less accurately than a vine's own points do.

    Attributes
    ----------
    points : ndarray
        The scores by variable and point, with each row's points together.
    slopes : ndarray
        Their derivatives in the ends, by variable, end, row and point.
    by_row, shares : ndarray
        The log of each row's mean density, and each point's share of it, by row and point.
    """

    points: np.ndarray
    slopes: np.ndarray
    by_row: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, intervals: Intervals, log_density: Callable[[np.ndarray], np.ndarray]) -> Spread:
        layout = intervals.layout
        d, _, n = intervals.ends.shape
        latent = np.flatnonzero(layout.is_interval.any(axis=1))
        shifts = layout.shifts(len(latent), n)
        uniforms, log_weights = shifted_lattices(_BLIND_POINTS * layout.points, shifts)
        points = np.repeat(intervals.ends[:, 0, :, None], uniforms.shape[2], axis=2)
        slopes = np.zeros((d, 2, *uniforms.shape[1:]))
        slopes[:, 0] = 1
        for j, own in zip(latent, uniforms, strict=True):
            rows = layout.is_interval[j]
            score = with_slopes_in_ends(*intervals.ends[j][:, rows, None], own[rows])[0]
            points[j, rows], slopes[j][:, rows] = score[0], score[1:]
        terms = log_density(points.reshape(d, -1)).reshape(n, -1) + log_weights
        by_row = special.logsumexp(terms, axis=1)
        return cls(points.reshape(d, -1), slopes, by_row, np.exp(terms - by_row[:, None]))

    def by_end(self, by_point: np.ndarray) -> np.ndarray:
        """Return a gradient in the ends, from that in the points."""
        return (self.slopes * by_point.reshape(len(by_point), 1, *self.shares.shape)).sum(axis=3)

    def picked(self, rng: np.random.Generator) -> np.ndarray:
        """Return one point of each row, by its share."""
        n, size = self.shares.shape
        chosen = categories(self.shares, rng.random((n, 1)))[:, 0]
        return self.points[:, np.arange(n) * size + chosen]
