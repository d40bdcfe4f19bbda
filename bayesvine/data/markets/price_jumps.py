"""Detection of returns that are more likely an error in the prices than a market move.

The usual causes are an unadjusted stock split, a change of currency unit, and one wrong price.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvine.data.likeness import likely_units, typical_move
from bayesvine.messages import listed, quoted, row_at

_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_LOCAL_ROWS = 20  # The local volatility comes from this many rows on each side.
_WIDEST_SD = 0.08  # Above this volatility, every jump is near some split ratio.

# Sizes of a jump, as fractions. Single stocks do lose a third in a day, but seldom a half.
_LEAST_JUMP = 0.3
_LARGE_JUMP = 0.6

# How many local standard deviations make a jump suspect. The last is for a small jump that
# matches no split ratio.
_SDS_IF_LARGE = 8
_SDS_IF_SMALL = 14
_SDS_WITHOUT_CAUSE = 30

# A jump is accepted as part of a market crash if it meets all three of these conditions.
_SDS_IN_A_CRASH = 4  # The other columns' median move is over this many standard deviations.
_CRASH_MULTIPLE = 5  # The jump is under this many times that median, both in standard deviations.
_LARGEST_CRASH = 1.5  # The log of the price changes by less than this.

# A change of units multiplies the moves by a factor in this range, with enough rows on each side.
_UNIT_FACTORS = 30, 300
_FEWEST_ROWS = 5

# A column with a larger typical move holds amounts of money, not returns.
_LARGEST_TYPICAL_MOVE = 25


def price_jumps(returns: pd.DataFrame, since: int = 0) -> Iterator[str]:
    """Yield a warning for each column with a suspect jump, at or after the position `since`."""
    values = returns.to_numpy()
    typical = np.array([typical_move(column) for column in values.T])
    for j, name in enumerate(returns.columns):
        if not 0 < typical[j] < _LARGEST_TYPICAL_MOVE:
            continue
        if not since and (change := _change_of_units(returns.iloc[:, j].dropna())):
            yield change
            continue
        unit = 100 if likely_units(values[:, j]) == "percent" else 1
        others = np.delete(np.abs(values) / np.where(typical > 0, typical, np.inf), j, axis=1)
        causes = _causes(values[:, j] / unit, others)
        found = [
            f"{values[t, j]:.3g} in {row_at(returns.index, t)} ({cause})"
            for t, cause in causes.items()
            if t >= since
        ]
        if found:
            yield (
                f"{quoted(name)}, whose typical move is {typical[j]:.2g}, has a return of "
                f"{listed(found, 4)}. It was kept, and can multiply the risk; unless the move is "
                "real, use adjusted prices, correct the price, or set the return to NaN"
            )


def _change_of_units(column: pd.Series) -> str | None:
    """Return a warning if the moves become about 100 times larger or smaller from some row on.

    The row is the best single change point in the mean of the log absolute returns.
    """
    column = column[column != 0]
    sums = np.log(column.abs().to_numpy()).cumsum()
    before = np.arange(_FEWEST_ROWS, len(sums) - _FEWEST_ROWS + 1)
    if not len(before):
        return None
    after = len(sums) - before
    change = (sums[-1] - sums[before - 1]) / after - sums[before - 1] / before
    best = np.argmax(np.abs(change) * np.sqrt(before * after))
    if not np.log(_UNIT_FACTORS[0]) < abs(change[best]) < np.log(_UNIT_FACTORS[1]):
        return None
    return (
        f"from {row_at(column.index, before[best])} on, the moves of {quoted(column.name)} are "
        f"about {np.exp(change[best]):.2g} times as large as before, as if percent and fractions "
        "were mixed; put all rows in the same units"
    )


def _causes(returns: np.ndarray, others_in_sds: np.ndarray) -> dict[int, str]:
    """Return the likely cause of each suspect jump, by its position.

    `returns` are one column's, as fractions. `others_in_sds` has the absolute returns of the other
    columns, in units of their typical moves.
    """
    causes: dict[int, str] = {}
    typical = typical_move(returns)
    for t in np.flatnonzero(np.abs(returns) > max(_LEAST_JUMP, 4 * typical)).tolist():
        jump = returns[t]
        sd = max(typical, typical_move(returns[max(t - _LOCAL_ROWS, 0) : t + _LOCAL_ROWS]))
        # The data do not say whether they are log returns or simple ones.
        log_sizes = np.abs([jump, *([np.log1p(jump)] if jump > -1 else [])])
        others = others_in_sds[t][np.isfinite(others_in_sds[t])]
        market = np.quantile(others, 0.5, method="lower") if len(others) else 0
        if (
            market > max(_SDS_IN_A_CRASH, abs(jump) / typical / _CRASH_MULTIPLE)
            and log_sizes.max() < _LARGEST_CRASH
        ):
            continue
        if abs(jump) < _SDS_IF_LARGE * sd or (t - 1 in causes and _is_undone(returns, t - 1)):
            continue
        is_large = abs(jump) > _LARGE_JUMP and sd < _WIDEST_SD
        is_suspect = is_large or abs(jump) > _SDS_IF_SMALL * sd
        ratio = _split_ratio(log_sizes, sd)
        if _is_undone(returns, t) and (is_suspect or sd < _WIDEST_SD):
            unit = ", such as one in pence among pounds" * (ratio == 100)
            causes[t] = f"undone in the next row, so probably one wrong price{unit}"
        elif ratio in (100, 1000) and is_suspect:
            causes[t] = f"a factor of {ratio:g}, so probably a change of unit, as to or from pence"
        elif ratio and is_suspect:
            kind = "split" if jump < 0 else "reverse split"
            causes[t] = f"a factor of {ratio:g}, so probably an unadjusted {kind}"
        elif is_large or abs(jump) > _SDS_WITHOUT_CAUSE * sd:
            causes[t] = "perhaps a wrong price, an unadjusted split or a spin-off"
    return causes


def _split_ratio(log_sizes: np.ndarray, sd: float) -> float | None:
    """Return the split ratio that explains the jump to within an ordinary day's move, or None."""
    distances = np.abs(log_sizes[:, None] - np.log(_SPLIT_RATIOS)).min(axis=0) / sd
    # Real news often moves a price by about the smallest ratio, so that one must match more
    # closely.
    distances[0] *= 1.5
    return float(_SPLIT_RATIOS[distances.argmin()]) if distances.min() < 2.5 else None


def _is_undone(returns: np.ndarray, t: int) -> bool:
    """Return whether the next return reverses the one at `t`, as log or as simple returns."""
    if t + 1 == len(returns):
        return False
    first, second = returns[t : t + 2]
    as_logs = abs(first + second) < 0.15 * abs(first)
    as_simple = abs((1 + first) * (1 + second) - 1) < 0.15 * min(abs(first), abs(second))
    return bool(as_logs or as_simple)
