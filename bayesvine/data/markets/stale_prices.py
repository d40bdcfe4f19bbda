"""Detection of returns that are 0 because there was no new price.

The causes are trading halts, thin trading, and weekends that were filled with the last price.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvine.data.likeness import typical_move
from bayesvine.messages import counted, listed, quoted, row_at

# A halt is a run of equal returns that is at least this long. Its probability must also be below
# `_CHANCE`, given how often that value occurs in the rest of the column.
_SHORTEST_HALT = 10
_SHORTEST_FINAL_HALT = 4
_CHANCE = 1e-4

_ROUNDING = 1e-4  # Returns count as equal if they differ by at most this share of a typical move.
_ILLIQUID_SHARE = 0.35  # A column with a larger share of zeros is thinly traded.
_CLOSED_SHARE = 0.15  # If most columns are 0 in a larger share of rows, closed days were filled in.


def stale_prices(returns: pd.DataFrame, since: int = 0) -> Iterator[str]:
    """Yield a warning for each kind of stale price in a table of returns, oldest first.

    If `since` is not 0, the rows before that position have been checked already. Then only a halt
    that lasts until the last row is reported.
    """
    if since:
        for _, column in returns.items():
            halts = _halts(column.dropna().to_numpy())
            if halts and halts[-1][1] == column.count():
                yield _halt_warning(column.dropna(), halts[-1:])
        return
    is_zero = (returns == 0).to_numpy()
    is_closed = is_zero.sum(axis=1) >= max(2, returns.shape[1] / 2 + 0.5)
    if is_closed.mean() > _CLOSED_SHARE and not _is_chance(is_zero, is_closed):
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
        if zeros[~is_halted].sum() > _ILLIQUID_SHARE * (~is_halted).sum():
            illiquid.append(f"{quoted(name)} ({zeros.sum():,} of {len(zeros):,} rows)")
        if halts:
            yield _halt_warning(column, halts)
    if illiquid:
        yield (
            f"the return is often exactly 0 in {listed(illiquid)}, as for an asset that seldom "
            "trades. A volatility filter or a continuous law collapses on those zeros, and gives "
            "it too little risk and too much weight; give it the margin 'ranks', which allows for "
            "ties, and prefer weekly returns, since stale prices also hide dependence"
        )


def _is_chance(is_zero: np.ndarray, is_closed: np.ndarray) -> bool:
    """Return whether zeros are common in the other rows too, as they are for illiquid assets."""
    return bool(is_zero[~is_closed].sum() > 0.4 * is_zero[~is_closed].size)


def _halts(values: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of equal values that is too long for chance."""
    tolerance = _ROUNDING * typical_move(values)
    repeats = np.abs(np.diff(values)) <= tolerance
    starts = np.flatnonzero(np.r_[True, ~repeats])
    stops = np.r_[starts[1:], len(values)]
    lengths = stops - starts
    is_last = stops == len(values)
    is_long = lengths >= np.where(is_last, _SHORTEST_FINAL_HALT, _SHORTEST_HALT)
    if not is_long.any():
        return []
    is_alike = np.abs(values - np.median(values[starts[is_long]])) <= tolerance
    halts = []
    for start, stop in zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True):
        rate = (is_alike.sum() - is_alike[start:stop].sum() + 1) / (len(values) - stop + start + 2)
        possible_starts = 1 if stop == len(values) else len(values)
        if possible_starts * min(rate, 1) ** (stop - start) < _CHANCE:
            halts.append((start, stop))
    return halts


def _halt_warning(column: pd.Series, halts: list[tuple[int, int]]) -> str:
    """Return a warning that describes the halt at the column's end, or else its longest halt."""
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
