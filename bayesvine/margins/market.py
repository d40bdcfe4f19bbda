"""The move of the whole market, which can spill over into each column's variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Market(NamedTuple):
    """The market as one column sees it.

    Its move is the mean of a row's values, each divided by its column's sample sd. That is then
    rescaled so that its mean square is this column's variance, which makes the weights on it
    comparable with those on the column's own news. All these scales stay those of the sample.

    Attributes
    ----------
    weights : ndarray
        A row's move is these times the row.
    moves : ndarray
        Those of the sample, and of any later rows.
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
        moves = _moves(self.weights, rows[: len(self.weights)])
        return self._replace(moves=np.append(self.moves, moves))


def _moves(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Where some of a row's values are missing, the others stand in for them."""
    return weights @ np.nan_to_num(table) * (len(table) / np.isfinite(table).sum(axis=0))


NO_MARKET = Market(np.empty(0), np.empty(0))
