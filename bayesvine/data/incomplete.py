"""Dropping rows with missing values, and warning of the effect on the results."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.data.likeness import columns_like_returns, seems_financial
from bayesvine.data.table import dates_of
from bayesvine.messages import (
    DataError,
    counted,
    listed,
    option,
    quoted,
    row_at,
    warn,
    warn_of,
)

MIN_ROWS = 10
_MIN_COMPLETE_SHARE = 0.25
# A column has ended early if it lacks this many final values. Fewer are enough if the table has
# dates and its last row is dropped as a result.
_ROWS_TO_HAVE_ENDED = 5


def usable_positions(table: pd.DataFrame, columns: Columns) -> np.ndarray:
    """Return the positions of the rows that have the values which the model needs."""
    is_usable = columns.usable(table.to_numpy())
    kept = np.flatnonzero(is_usable)
    if len(kept) < len(table):
        needed = table[list(columns.required) if columns.keeps_gaps else table.columns]
        _report_dropped(needed, len(kept), columns.keeps_gaps)
    if dates_of(table.index) is not None or columns_like_returns(table):
        warn_of(early_ends(table, is_usable))
    return kept


def missing_counts(table: pd.DataFrame) -> str:
    """Return each column's count of missing values, as in "5 in 'b' and 2 in 'a'"."""
    counts = table.isna().sum().sort_values(ascending=False, kind="stable")
    return listed(f"{count:,} in {quoted(name)}" for name, count in counts.items() if count)


def _report_dropped(table: pd.DataFrame, kept: int, keeps_gaps: bool) -> None:
    """Warn that rows were dropped, or raise a `DataError` if too few are left."""
    gaps = missing_counts(table)
    advice = f"use {option('missing', 'impute')}, or " * (not keeps_gaps)
    if _has_holiday_gaps(table) and seems_financial(table):
        advice = f"take the returns with log_returns(prices, gaps='span'), or {advice}"
    if kept < max(MIN_ROWS, _MIN_COMPLETE_SHARE * len(table)):
        raise DataError(
            f"missing values ({gaps}) leave only {kept:,} of {len(table):,} rows complete; "
            f"{advice}drop the emptiest columns, or keep only the period that all columns cover"
        )
    warn(
        f"dropped {len(table) - kept:,} of {len(table):,} rows for missing values ({gaps}); "
        f"to keep more rows, {advice}leave out the emptiest columns"
    )


def dropped_rows(warnings: Iterable[str]) -> int:
    """Return how many incomplete rows were dropped, from the warnings that a fit has kept."""
    matches = (re.match(r"dropped ([\d,]+) of [\d,]+ rows for missing", text) for text in warnings)
    return sum(int(match[1].replace(",", "")) for match in matches if match)


def _has_holiday_gaps(table: pd.DataFrame) -> bool:
    """Return whether two consecutive returns are missing, as they are around a missing price."""
    masks = [np.trim_zeros(table[name].notna().to_numpy()) for name in columns_like_returns(table)]
    return any((~is_present[1:] & ~is_present[:-1]).any() for is_present in masks)


def early_ends(table: pd.DataFrame, is_usable: np.ndarray) -> Iterator[str]:
    """Yield a warning if some columns stop before the others do."""
    dates = dates_of(table.index)
    order = np.arange(len(table)) if dates is None else np.argsort(dates, kind="stable")
    labels = (table.index if dates is None else dates)[order]
    is_present = table.notna().to_numpy()[order]
    if not is_usable.any():
        return
    last_used = np.flatnonzero(is_usable[order])[-1]
    last_rows = len(table) - 1 - is_present[::-1].argmax(axis=0)
    rows_lost = last_rows.max() - last_used
    is_stale = rows_lost >= (_ROWS_TO_HAVE_ENDED if dates is None else 1)
    is_early = (
        last_rows < last_rows.max()
        if is_stale
        else last_rows <= last_rows.max() - _ROWS_TO_HAVE_ENDED
    )
    # A gap that the column has regularly, such as a weekend, does not count as an end.
    is_early &= last_rows.max() - last_rows > np.array(list(map(_usual_break, is_present.T)))
    if not is_early.any():
        return
    stopped = listed(
        f"{quoted(name)} after {row_at(labels, end)}"
        for name, end in zip(table.columns[is_early], last_rows[is_early], strict=True)
    )
    consequence = (
        f"The last row used is therefore {row_at(labels, last_used)}, and results are for the "
        f"period after it, {counted(rows_lost, 'row')} before the table ends"
        if is_stale
        else "Forecasts treat it as still observed, with the last distribution that it had"
    )
    cause = ", as for an asset that was delisted or has not closed yet" * seems_financial(table)
    yield (
        f"there is no value of {stopped}{cause}. "
        f"{consequence}; for results as of {row_at(labels, last_rows.max())}, leave it out"
    )


def _usual_break(is_present: np.ndarray) -> int:
    """Return the length of the gaps that a column has regularly, such as weekends.

    This is the length of its third longest gap, up to a limit.
    """
    breaks = np.sort(np.diff(np.flatnonzero(is_present)) - 1)
    return min(int(breaks[-3]), _ROWS_TO_HAVE_ENDED) if len(breaks) > 2 else 0
