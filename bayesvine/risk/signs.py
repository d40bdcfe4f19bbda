"""Checks that the columns are gains, as every measure of risk assumes, and not amounts of loss."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvine.data.likeness import are_near_one, looks_like_returns, typical_move
from bayesvine.messages import listed, quoted

_CHANGE_SIGN = "fit them with the opposite sign, as -table"
_GROSS_MOVE = 0.1
_SELDOM = 0.05  # claims net of recoveries can be negative in a few rows


def doubts_about_sign(data: pd.DataFrame, weights: np.ndarray) -> Iterator[str]:
    """Yield a warning if a weighted sum of the columns is hardly ever negative."""
    held = data.loc[:, weights != 0]
    totals = held.fillna(0) @ weights[weights != 0]
    if _are_amounts(held) and (totals < 0).mean() < _SELDOM:
        opposite = {
            name: -weight for name, weight in zip(data, weights.tolist(), strict=True) if weight
        }
        example = f", as in weights={opposite}" * (len(opposite) <= 4)
        yield (
            f"a loss is taken as a negative value of the weighted sum, but that is negative in "
            f"{(totals < 0).sum():,} of {len(totals):,} rows, so this result describes its "
            "smallest values. If the columns are themselves losses, such as claims, ask for the "
            f"upper tail by changing the sign of the weights{example}"
        )


def doubts_about_gains(data: pd.DataFrame, advice: str = _CHANGE_SIGN) -> Iterator[str]:
    """Yield a warning if no column is often negative. `advice` says what to do for losses."""
    if _are_amounts(data) and ((data < 0).mean() < _SELDOM).all():
        yield (
            f"a loss is taken as a negative value, but {listed(map(quoted, data), 4)} are hardly "
            "ever negative, so high values count as good. If the columns are themselves losses, "
            f"such as claims, {advice}"
        )


def _are_amounts(data: pd.DataFrame) -> bool:
    values = data.to_numpy()
    if are_near_one(values) and typical_move(values - 1) < _GROSS_MOVE:  # a matter of units
        return False
    return not any(looks_like_returns(column.to_numpy()) for _, column in data.items())
