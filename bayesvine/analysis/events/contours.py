"""Curves of equal exceedance probability for a pair of variables, under one draw.

The pair's joint survival function is tabulated on a grid of normal scores. It decreases along each
diagonal of the grid, so a curve crosses each diagonal once. The crossing is found by interpolating
the logarithm of the probability.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from bayesvine.analysis.events.corrected_row import CorrectedRow
from bayesvine.analysis.events.next_row import NextRow, between
from bayesvine.numerics.normal import MAX_SCORE

STEP = 0.05
# The range of exceedance probabilities whose curves fit on the grid.
RAREST = 1e-9
COMMONEST = 0.9

_GRID = np.arange(-100, 161) * STEP
_MIDDLES = _GRID + STEP / 2
_CELL_PROBABILITIES = -np.diff(special.ndtr(-_GRID), append=0)

# Each diagonal is extended along the grid's borders, to run from the lowest corner to the highest.
_WIDEST = 220
_DIAGONALS = np.arange(-_WIDEST, _WIDEST + 1)[:, None]  # the first index minus the second
_OFFSETS = np.maximum([_DIAGONALS, -_DIAGONALS], 0)
_PLACES = np.clip(np.arange(-_WIDEST, len(_GRID)) + _OFFSETS, 0, len(_GRID) - 1)

_SMOOTHED_CELLS = 13  # the width over which a correction is averaged, to give a density
_TINY = 1e-300
_MOST_STEPS = 30  # of the secant method
_TOLERANCE = 1e-4  # the error in a log-probability at which that method stops


@dataclass(frozen=True, eq=False)
class PairContours:
    """The contours of a pair of variables in the next row.

    A curve is an array of normal scores with shape (2, points), from upper left to lower right.
    """

    row: NextRow
    pair: tuple[int, int]

    @staticmethod
    def of(row: NextRow, pair: tuple[int, int]) -> PairContours:
        """Return the contours under this row, with any correction that it has."""
        if isinstance(row, CorrectedRow):
            return _CorrectedContours(row, pair)
        return PairContours(row, pair)

    def curve(self, kind: str, chance: float) -> np.ndarray:
        """Return the thresholds that are exceeded with this probability, in the sense of `kind`."""
        if kind == "kendall":
            return self._kendall_curve(np.log(chance))
        return _crossings(self._log_all if kind == "and" else self._log_any, np.log(chance))

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return a curve in the data's units."""
        by_variable = zip(self.pair, scores, strict=True)
        return np.array([self.row.law(j).values(z[None])[0] for j, z in by_variable])

    def likeliest(self, curve: np.ndarray, half_widths: np.ndarray) -> np.ndarray:
        """Return the values at which the joint density of the data is highest along a curve.

        Each margin's density comes from a central difference of its quantiles, over `half_widths`
        normal scores to either side. Points at which a margin has a point mass have no density, and
        are left out.
        """
        reach = half_widths[:, None]
        spans = self.values(curve + reach) - self.values(curve - reach)
        log_spans = np.log(np.where(spans > 0, spans, np.inf))
        best = np.argmax(self._log_copula(curve) - (curve**2 / 2 + log_spans).sum(axis=0))
        return self.values(curve[:, [best]])[:, 0]

    def _log_copula(self, curve: np.ndarray) -> np.ndarray:
        """Return the log-density of the scores along a curve, over that of independent normals."""
        return self._log_weights(between(curve[0], curve[0]), between(curve[1], curve[1]))

    def _log_weights(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the log-probability of each box, or its log-density in any score that is fixed."""
        box = dict(zip(self.pair, (first, second), strict=True))
        found = self.row.walk(box).closed_form()
        if found is None:
            names = [self.row.draw.variables[j] for j in self.pair]
            raise ValueError(
                f"contours need a pair that the first tree joins in every draw, and {names[0]!r} "
                f"and {names[1]!r} are not one; fit those two alone, or give a structure with "
                "that edge"
            )
        return found

    @cached_property
    def _log_conditional(self) -> np.ndarray:
        """The log-probability that the second score is above `_GRID`, given the first.

        The rows are for the first score at `_MIDDLES`, and the columns for the thresholds.
        """
        return self._log_conditional_of_model()

    def _log_conditional_of_model(self) -> np.ndarray:
        first, second = (axis.ravel() for axis in np.meshgrid(_MIDDLES, _GRID, indexing="ij"))
        found = self._log_weights(between(first, first), between(second, MAX_SCORE))
        return found.reshape(len(_GRID), -1)

    @cached_property
    def _all_above(self) -> np.ndarray:
        """The probability that both scores are above their thresholds, on the grid."""
        by_cell = _CELL_PROBABILITIES[:, None] * np.exp(self._log_conditional)
        return by_cell[::-1].cumsum(axis=0)[::-1]

    @property
    def _first_above(self) -> np.ndarray:
        """The probability that the first score is above each threshold of the grid."""
        return special.ndtr(-_GRID)

    @cached_property
    def _log_all(self) -> np.ndarray:
        """The log-probability that both scores exceed, by diagonal and by place along it."""
        return np.log(self._all_above + _TINY)[_PLACES[0], _PLACES[1]]

    @cached_property
    def _log_any(self) -> np.ndarray:
        """The log-probability that either score exceeds, by diagonal and by place along it."""
        first = self._first_above[:, None]
        # The second variable's marginal probability comes from the table, so that errors cancel.
        second_alone = self._all_above[0] - self._all_above
        return np.log(first + second_alone)[_PLACES[0], _PLACES[1]]

    def _kendall_curve(self, log_chance: float) -> np.ndarray:
        """Return the level curve of the cdf that has this log-probability above it.

        The level is found by the secant method.
        """
        level = log_chance
        slope = 1.0
        curve = _crossings(self._log_any, level)
        error = self._log_beyond(curve) - log_chance
        for _ in range(_MOST_STEPS):
            if abs(error) < _TOLERANCE:
                break
            step = min(-error / slope, -level / 2)  # a log-probability must stay below 0
            level += step
            curve = _crossings(self._log_any, level)
            earlier_error = error
            error = self._log_beyond(curve) - log_chance
            slope = max((error - earlier_error) / step, 0.5)
        return curve

    def _log_beyond(self, curve: np.ndarray) -> float:
        """Return the log-probability of lying above a curve, by the midpoint rule along it."""
        middles = (curve[:, 1:] + curve[:, :-1]) / 2
        places = (middles - np.array([[_MIDDLES[0]], [_GRID[0]]])) / STEP
        above = ndimage.map_coordinates(self._log_conditional, places, order=1, mode="nearest")
        chance = np.exp(above) @ np.maximum(-np.diff(special.ndtr(-curve[0])), 0)
        return float(np.log(chance + _TINY))


@dataclass(frozen=True, eq=False)
class _CorrectedContours(PairContours):
    """The contours under a correction for model error, whose weights apply cell by cell."""

    row: CorrectedRow

    @cached_property
    def _weights(self) -> np.ndarray:
        """The weight of each cell of the grid."""
        axes = np.meshgrid(_MIDDLES, _MIDDLES, indexing="ij")
        scores = {j: axis.ravel() for j, axis in zip(self.pair, axes, strict=True)}
        return self.row.weights(scores).reshape(len(_GRID), -1)

    @cached_property
    def _smoothed(self) -> np.ndarray:
        return ndimage.uniform_filter(self._weights, _SMOOTHED_CELLS, mode="nearest")

    @cached_property
    def _log_conditional(self) -> np.ndarray:
        """The model's table, with the weights. It includes their effect on the first score."""
        of_model = np.exp(self._log_conditional_of_model())
        by_cell = np.maximum(-np.diff(of_model, append=0), 0) * self._weights
        above = by_cell[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.log(above / (_CELL_PROBABILITIES @ above[:, 0]) + _TINY)

    @property
    def _first_above(self) -> np.ndarray:
        return self._all_above[:, 0]

    def _log_copula(self, curve: np.ndarray) -> np.ndarray:
        places = (curve - _MIDDLES[0]) / STEP
        weights = ndimage.map_coordinates(self._smoothed, places, order=1, mode="nearest")
        return super()._log_copula(curve) + np.log(np.maximum(weights, _TINY))


def _crossings(falling: np.ndarray, level: float) -> np.ndarray:
    """Return the scores at which a decreasing table reaches a level, on each of its diagonals."""
    after = np.clip((falling > level).sum(axis=1), 1, falling.shape[1] - 1)
    diagonals = np.arange(len(falling))
    high, low = falling[diagonals, after - 1], falling[diagonals, after]
    share = np.clip((high - level) / np.maximum(high - low, _TINY), 0, 1)
    start, end = _GRID[_PLACES[:, diagonals, after - 1]], _GRID[_PLACES[:, diagonals, after]]
    return start + share * (end - start)
