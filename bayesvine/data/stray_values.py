"""Values that do not belong in their column: codes for a missing value, and gross errors."""

import re

import numpy as np

# Runs of one digit such as 77, -9999 and 999.9; 96 to 98 and their kind; -1 to -9; and -44 to -66.
_WRITTEN_CODE = re.compile(r"-?([789])\1+(\.\1+)?|-?9+[5-8]|-9\.9+|-[1-9]|-([456])\3+")
# The fill values of netCDF, of climate models and of GIS programs, with either sign.
_FILL_VALUES = (1e20, 1e30, 1e34, 1e35, 1e36, 9.96921e36, 1.70141e38, 3.40282e38)
INTEGER_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648)
_ALWAYS_CODES = (-99.99, -999.0, -9999.0)  # if nothing in the column is lower
_FAR = 3  # a code this many ranges from the other values needs no further evidence
_LONGEST_SCALE = 12
_MOST_ANSWERS = 6  # on a scale this short, 7, 8 and 9 may be codes

# A value is wild if the log of its distance from the median, over the next greatest distance, is
# more than this many times the tail's Hill estimate. Under a Pareto tail that has a chance of
# about exp(-12).
_WILD_LOG_RATIO = 12
_WILD_RATIOS = 8, 1000  # the least and the greatest ratio that this rule may ask for
_TAIL = 20  # the number of distinct distances in Hill's estimate
_FEWEST_OTHERS = 7
_MOST_WILD_SHARE = 0.05


def codes_for_missing(values: np.ndarray) -> list[float]:
    """Return the values at either end of a column that look like codes and stand apart."""
    values = values[np.isfinite(values)]
    levels = np.unique(values)
    low, high = _leading_codes(levels), _leading_codes(levels[::-1])
    # Codes at one end must not hide those at the other, so the most are tried first.
    for below in range(low, -1, -1):
        for above in range(high, -1, -1):
            others = levels[below : len(levels) - above]
            ends = levels[:below], levels[len(levels) - above :]
            if len(others) > 1 and all(_are_apart(end, others, values) for end in ends if len(end)):
                return np.concatenate(ends).tolist()
    return [level for level in levels[:1].tolist() if level in _ALWAYS_CODES]


def _leading_codes(levels: np.ndarray) -> int:
    """Return how many of the first levels look like codes."""
    return next((k for k, level in enumerate(levels) if not _is_like_a_code(level)), len(levels))


def _is_like_a_code(value: float) -> bool:
    is_written = _WRITTEN_CODE.fullmatch(f"{value:.7g}") or value in (7, 8, 9)
    return bool(is_written) or abs(value) in INTEGER_LIMITS or is_fill_value(value)


def is_fill_value(value: float) -> bool:
    """Return whether a number is one that programs write for "missing", perhaps rounded."""
    return any(abs(abs(value) / fill - 1) < 1e-3 for fill in _FILL_VALUES)


def _are_apart(codes: np.ndarray, others: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the codes at one end are implausible beside the other levels."""
    is_low = codes[0] < others[0]
    nearest, last = (codes[-1], others[0]) if is_low else (codes[0], others[-1])
    gap, span = abs(nearest - last), others[-1] - others[0]
    rows = np.isin(values, codes).sum()
    if 0 < nearest <= 9:
        # Counts thin out toward their greatest value, whereas the end of a scale is well used.
        is_scale = np.array_equal(others, np.arange(others[0], last + 1)) and others[0] in (0, 1)
        of_a_level = (len(values) - rows) / len(others)
        is_used = (values == last).sum() >= min(max(5, 0.03 * len(values)), of_a_level)
        return bool(is_scale and is_used and last <= _MOST_ANSWERS and gap >= 3 and codes[-1] >= 9)
    if is_low and nearest < 0 <= last and len(others) > 2:  # the only negative values
        is_sparse = rows < 2 and nearest > -99 and gap < span
        # A long tail may just cross 0, so a small gap counts only beside a scale or many codes.
        is_minus_one = (
            nearest == -1
            and gap >= 2
            and (len(others) <= _LONGEST_SCALE or (values == -1).sum() > 2)
        )
        return bool(not is_sparse and (gap >= 5 or is_minus_one or nearest <= -7))
    if is_low and nearest in _ALWAYS_CODES:
        return True
    outer = abs(last - np.quantile(others, 0.1 if is_low else 0.9))
    is_clear = len(others) > 2 and (gap > 5 * outer or rows > 2)
    return bool(gap > (1 if is_clear else _FAR) * span)


def wild_values(values: np.ndarray) -> np.ndarray:
    """Return which values are far further from the median than even a heavy tail would put them.

    The tail is judged from the other values, so a column of claims needs a wider gap than one of
    heights does.
    """
    is_known = np.isfinite(values)
    if is_known.sum() <= _FEWEST_OTHERS:
        return np.zeros(len(values), bool)
    distances = np.abs(values - np.quantile(values[is_known], 0.5, method="lower"))
    levels, counts = np.unique(distances[distances > 0], return_counts=True)
    logs, rows = np.log(levels[::-1]), counts[::-1].cumsum()
    most = np.searchsorted(rows, max(2, _MOST_WILD_SHARE * is_known.sum()), "right")
    for k in range(min(most, len(logs) - 2, _TAIL), 0, -1):
        # Distances near 0 say nothing about the tail, so only the outer half of them is used.
        tail = logs[k : k + min(_TAIL, (len(logs) - k) // 2) + 1]
        hill = (tail[:-1] - tail[-1]).mean()
        if logs[k - 1] - logs[k] > np.clip(_WILD_LOG_RATIO * hill, *np.log(_WILD_RATIOS)):
            return distances >= levels[-k]
    return np.zeros(len(values), bool)
