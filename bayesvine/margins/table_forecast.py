"""The margins of a whole table under known parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.margins.base import Forecast


@dataclass(frozen=True, eq=False)
class TableForecast:
    """The law of every column's coming values. Arrays have the variable as their first axis.

    A column's law may depend on the other columns' past, so new rows reach it through this class.
    """

    columns: Sequence[Forecast]

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values from normal scores of shape (variables, days, paths)."""
        values = np.empty(scores.shape)
        walks = [law.walk(own, values) for law, own in zip(self.columns, scores, strict=True)]
        for day in range(scores.shape[1]):
            for column, walk in zip(values, walks, strict=True):
                column[day] = next(walk)
        return values

    def score(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the next rows' normal scores, and their log-density if every column has one."""
        scored = [law.score(own) for law, own in self._beside(rows)]
        densities = [density for _, density in scored if density is not None]
        total = np.sum(densities, axis=0) if len(densities) == len(scored) else None
        return np.stack([scores for scores, _ in scored]), total

    def rolling(self, rows: np.ndarray) -> np.ndarray:
        """Return the next rows' locations and then their scales, each given the rows before it."""
        return np.stack([law.rolling(own) for law, own in self._beside(rows)], axis=1)

    def after(self, rows: np.ndarray) -> TableForecast:
        """Return the law of the rows that come after these."""
        return TableForecast([law.after(own) for law, own in self._beside(rows)])

    def moments(self, paths: np.ndarray) -> np.ndarray:
        """Return the means and then the variances of the sums over the days of simulated values."""
        each = zip(self.columns, paths, strict=True)
        return np.transpose([law.moments_among(own, paths) for law, own in each])

    def _beside(self, rows: np.ndarray) -> list[tuple[Forecast, np.ndarray]]:
        each = zip(self.columns, np.ascontiguousarray(rows), strict=True)
        return [(law.beside(rows), own) for law, own in each]
