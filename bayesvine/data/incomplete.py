"""Rows with missing values: which are dropped, and what that does to the results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.data.likeness import columns_like_returns
from bayesvine.data.messages import DataError, counted, listed, quoted, row_at, warn, warn_of
from bayesvine.data.table import dates_of

MIN_ROWS = 10
_MIN_COMPLETE_SHARE = 0.25
_STOPPED = 5  # missing values at the end of a column, unless a dated row is lost


def usable_rows(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return the rows that have the values which the model needs."""
    is_usable = columns.usable(table.to_numpy())
    kept = table[is_usable]
    if len(kept) < len(table):
        needed = table[list(columns.required) if columns.keeps_gaps else table.columns]
        _report_dropped(needed, len(kept), columns.keeps_gaps)
    if dates_of(table.index) is not None or columns_like_returns(table):
        warn_of(early_ends(table, is_usable))
    return kept


def missing_counts(table: pd.DataFrame) -> str:
    """Return a phrase that counts the missing values by column, the emptiest first."""
    counts = table.isna().sum().sort_values(ascending=False, kind="stable")
    return listed(f"{count:,} in {quoted(name)}" for name, count in counts.items() if count)


def _report_dropped(table: pd.DataFrame, kept: int, keeps_gaps: bool) -> None:
    gaps = missing_counts(table)
    cure = "use missing='impute', or " * (not keeps_gaps)
    if _has_other_holidays(table):
        cure = f"take the returns with log_returns(prices, gaps='span'), or {cure}"
    if kept < max(MIN_ROWS, _MIN_COMPLETE_SHARE * len(table)):
        raise DataError(
            f"missing values ({gaps}) leave only {kept:,} of {len(table):,} rows complete; "
            f"{cure}drop the emptiest columns, or keep only the period that all columns cover"
        )
    warn(
        f"dropped {len(table) - kept:,} of {len(table):,} rows for missing values ({gaps}); "
        f"to keep more rows, {cure}leave out the emptiest columns"
    )


def _has_other_holidays(table: pd.DataFrame) -> bool:
    """Whether returns are missing two at a time, as they are around a missing price."""
    gaps = [np.trim_zeros(table[name].notna().to_numpy()) for name in columns_like_returns(table)]
    return any((~own[1:] & ~own[:-1]).any() for own in gaps)


def early_ends(table: pd.DataFrame, is_usable: np.ndarray) -> Iterator[str]:
    """Yield a warning if some columns stop before the others do."""
    dates = dates_of(table.index)
    order = np.arange(len(table)) if dates is None else np.argsort(dates, kind="stable")
    labels = (table.index if dates is None else dates)[order]
    is_present = table.notna().to_numpy()[order]
    if not is_usable.any():
        return
    last_used = np.flatnonzero(is_usable[order])[-1]
    ends = len(table) - 1 - is_present[::-1].argmax(axis=0)
    lost = ends.max() - last_used
    is_stale = lost >= (_STOPPED if dates is None else 1)
    is_early = ends < ends.max() if is_stale else ends <= ends.max() - _STOPPED
    is_early &= ends.max() - ends > np.array(list(map(_usual_break, is_present.T)))
    if not is_early.any():
        return
    stopped = listed(
        f"{quoted(name)} after {row_at(labels, end)}"
        for name, end in zip(table.columns[is_early], ends[is_early], strict=True)
    )
    harm = (
        f"The last row used is therefore {row_at(labels, last_used)}, and results are for the "
        f"period after it, {counted(lost, 'row')} before the table ends"
        if is_stale
        else "Forecasts take it as still observed, with the last law that it had"
    )
    yield (
        f"there is no value of {stopped}, as for an asset that was delisted or has not closed yet. "
        f"{harm}; for results as of {row_at(labels, ends.max())}, leave it out"
    )


def _usual_break(is_present: np.ndarray) -> int:
    """Return how many rows a column regularly goes without a value, as over weekends."""
    breaks = np.sort(np.diff(np.flatnonzero(is_present)) - 1)
    return min(int(breaks[-3]), _STOPPED) if len(breaks) > 2 else 0
