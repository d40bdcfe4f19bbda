"""What a column looks like: returns or something else, in percent or in fractions."""

import numpy as np
import pandas as pd

_NORMAL_MEDIAN = 0.6745  # of a standard normal's absolute value
_LEAST_SHARE = 0.25  # of the moves, on each side of 0
_LEAST_DISTINCT = 12
_MOST_AUTOCORRELATION = 0.5
_PERCENT_ABOVE = 0.2
_FRACTIONS_BELOW = 0.04


def typical_move(values: np.ndarray) -> float:
    """Return an estimate of the sd that neither jumps nor days without trade can sway."""
    moves = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(moves) / _NORMAL_MEDIAN) if len(moves) else 0.0


def looks_like_returns(values: np.ndarray) -> bool:
    """Whether the values are many, fall on both sides of 0, and do not follow their last sign."""
    moves = values[np.isfinite(values) & (values != 0)]
    distinct, counts = np.unique(moves, return_counts=True)
    moves = moves[np.isin(moves, distinct[counts <= 0.2 * len(moves)])]  # less a stale constant
    if len(distinct) < _LEAST_DISTINCT or not len(moves):
        return False
    if not _LEAST_SHARE < (moves > 0).mean() < 1 - _LEAST_SHARE:
        return False
    signs = np.sign(moves) - np.sign(moves).mean()
    return bool(signs[1:] @ signs[:-1] < _MOST_AUTOCORRELATION * (signs @ signs))


def columns_like_returns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name, own in table.items() if looks_like_returns(own.to_numpy())]


def likely_units(values: np.ndarray) -> str | None:
    """Return "percent" or "fraction" for these returns, or None if they could be in either."""
    move = typical_move(values)
    if move > _PERCENT_ABOVE:
        return "percent"
    return "fraction" if 0 < move < _FRACTIONS_BELOW else None
