"""Returns that are 0 because there was no new price: halts, thin trading and filled-in days."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvine.data.likeness import typical_move
from bayesvine.data.messages import counted, listed, quoted, row_at

_SHORTEST_AT_END = 4
_SHORTEST = 10
_CHANCE = 1e-4  # of so long a run anywhere, at the rate at which the column's value repeats
_ROUNDING = 1e-4  # of a typical move
_ILLIQUID = 0.35
_FILLED_IN = 0.15


def stale_prices(returns: pd.DataFrame, since: int = 0) -> Iterator[str]:
    """Yield a warning for each kind of stale price in a table of returns, oldest first.

    If the rows before the position `since` have been judged, only a halt at the end is news.
    """
    if since:
        for _, column in returns.items():
            halts = _halts(column.dropna().to_numpy())
            if halts and halts[-1][1] == column.count():
                yield _halted(column.dropna(), halts[-1:])
        return
    is_zero = (returns == 0).to_numpy()
    is_closed = is_zero.sum(axis=1) >= max(2, returns.shape[1] / 2 + 0.5)
    if is_closed.mean() > _FILLED_IN and not _is_chance(is_zero, is_closed):
        yield (
            f"most returns are 0 together in {is_closed.sum():,} of {len(returns):,} rows, first "
            f"in {row_at(returns.index, is_closed.argmax())}, as when weekends and holidays are "
            "filled with the last price. That understates risk; drop those rows"
        )
        returns = returns[~is_closed]
    illiquid = []
    for name, column in returns.items():
        column = column.dropna()
        halts = _halts(column.to_numpy())
        is_halted = np.zeros(len(column), bool)
        for start, stop in halts:
            is_halted[start:stop] = True
        zeros = (column == 0).to_numpy()
        if zeros[~is_halted].sum() > _ILLIQUID * (~is_halted).sum():
            illiquid.append(f"{quoted(name)} ({zeros.sum():,} of {len(zeros):,} rows)")
        if halts:
            yield _halted(column, halts)
    if illiquid:
        yield (
            f"the return is often exactly 0 in {listed(illiquid)}, as for an asset that seldom "
            "trades. A volatility filter or a continuous law collapses on those zeros, and gives "
            "it too little risk and too much weight; give it the margin 'ranks', which allows for "
            "ties, and prefer weekly returns, since stale prices also hide dependence"
        )


def _is_chance(is_zero: np.ndarray, is_closed: np.ndarray) -> bool:
    """Whether the zeros are nearly as common in the other rows, as among illiquid assets."""
    return bool(is_zero[~is_closed].sum() > 0.4 * is_zero[~is_closed].size)


def _halts(values: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of equal values that is too long for chance."""
    repeats = np.abs(np.diff(values)) <= _ROUNDING * typical_move(values)
    starts = np.flatnonzero(np.r_[True, ~repeats])
    stops = np.r_[starts[1:], len(values)]
    lengths = stops - starts
    is_last = stops == len(values)
    is_long = lengths >= np.where(is_last, _SHORTEST_AT_END, _SHORTEST)
    if not is_long.any():
        return []
    is_alike = np.abs(values - np.median(values[starts[is_long]])) <= _ROUNDING * typical_move(
        values
    )
    halts = []
    for start, stop in zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True):
        rate = (is_alike.sum() - is_alike[start:stop].sum() + 1) / (len(values) - stop + start + 2)
        places = 1 if stop == len(values) else len(values)
        if places * min(rate, 1) ** (stop - start) < _CHANCE:
            halts.append((start, stop))
    return halts


def _halted(column: pd.Series, halts: list[tuple[int, int]]) -> str:
    is_at_end = halts[-1][1] == len(column)
    start, stop = halts[-1] if is_at_end else max(halts, key=lambda run: run[1] - run[0])
    value = column.iloc[start] * (abs(column.iloc[start]) > _ROUNDING * typical_move(column.values))
    rows = counted(stop - start, "row")
    span = f"from {row_at(column.index, start)} to {row_at(column.index, stop - 1)}"
    others = f", and in {counted(len(halts) - 1, 'other run')}" * (len(halts) > 1)
    where = f"in its last {rows}" if is_at_end else f"for {rows} running"
    return (
        f"the return of {quoted(column.name)} stays at {value:zg} {where}, {span}{others}, as when "
        "trading is halted or a price is carried forward. Its risk is then understated, and a "
        "volatility filter collapses; drop the column, or set those returns to NaN"
    )
