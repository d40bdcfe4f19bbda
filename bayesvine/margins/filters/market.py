"""The move of the whole market, which can spill over into each column's variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Market(NamedTuple):
    """The market's daily moves, on the scale of one column.

    A move is the mean of a row's values, each divided by its column's sample sd. It is rescaled so
    that its mean square equals this column's variance. The coefficients of the market's squared
    move are then comparable with those of the column's own squared residual. The scales are always
    those of the fitted sample, also for later rows.

    Attributes
    ----------
    weights : ndarray
        A row's move is `weights @ row`.
    moves : ndarray
        The moves in the sample, followed by those in any later rows.
    """

    weights: np.ndarray
    moves: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, column: np.ndarray) -> Market:
        """Return the market of a table by variable and row, on the scale of one of its columns."""
        weights = 1 / np.nanstd(table, axis=1)
        weights *= column.std() / np.sqrt(np.mean(_moves(weights, table) ** 2))
        return cls(weights, _moves(weights, table))

    def after(self, rows: np.ndarray) -> Market:
        """Return the market with the moves of these later rows appended."""
        moves = _moves(self.weights, rows[: len(self.weights)])
        return self._replace(moves=np.append(self.moves, moves))


def _moves(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return each row's move. A row with missing values uses the mean of its other columns."""
    return weights @ np.nan_to_num(table) * (len(table) / np.isfinite(table).sum(axis=0))


NO_MARKET = Market(np.empty(0), np.empty(0))
