"""The margins of a whole table under known parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.margins.base import Forecast


@dataclass(frozen=True, eq=False)
class TableForecast:
    """The law of every column's coming values. Arrays have the variable as their first axis."""

    columns: Sequence[Forecast]

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values from normal scores of shape (variables, days, paths)."""
        return np.stack([law.values(own) for law, own in zip(self.columns, scores, strict=True)])

    def score(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the next rows' normal scores, and their log-density if every column has one."""
        scored = [law.score(own) for law, own in zip(self.columns, rows, strict=True)]
        densities = [density for _, density in scored if density is not None]
        total = np.sum(densities, axis=0) if len(densities) == len(scored) else None
        return np.stack([scores for scores, _ in scored]), total

    def after(self, rows: np.ndarray) -> TableForecast:
        """Return the law of the rows that come after these."""
        return TableForecast([law.after(own) for law, own in zip(self.columns, rows, strict=True)])
