"""Checks for a single series, and for tables whose rows must be in time order."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesvine.data.reading.dates import is_date
from bayesvine.data.table import as_table, dates_of
from bayesvine.messages import DataError, counted, quoted, row_at, warn

Rows = TypeVar("Rows", pd.Series, pd.DataFrame)
_MANY_REPEATED_DAYS = 5  # This many suggest that several series are stacked in one column.


def as_series(data: Any, gaps: bool = False) -> pd.Series:
    """Return a table's only column. Unless `gaps`, missing values are dropped with a warning."""
    table = as_table([data] if np.isscalar(data) and not isinstance(data, str) else data)
    if table.shape[1] != 1:
        raise DataError(
            f"expected one series, and the table has {table.shape[1]} columns; select one of them"
        )
    column = table.iloc[:, 0]
    if gaps:
        return column
    if missing := int(column.isna().sum()):
        warn(f"dropped {counted(missing, 'missing value')} from column {quoted(column.name)}")
    return column.dropna()


def in_time_order(rows: Rows) -> Rows:
    """Return the rows oldest first, with a warning if they had to be sorted."""
    return rows.iloc[time_order(rows.index)]


def time_order(labels: pd.Index) -> np.ndarray | slice:
    """Return the positions that put rows oldest first, with a warning if that moves them.

    Rows without dates keep their order.
    """
    if len(labels) and isinstance(labels[0], str) and is_date(labels[0]):
        warn(
            f"row labels such as {quoted(labels[0])} are text, so the rows are taken as oldest "
            "first without a check; convert the labels with pandas.to_datetime, or use read_table"
        )
    dates = dates_of(labels)
    if dates is None:
        return slice(None)
    if dates.hasnans:
        raise DataError(
            f"no date is given for {counted(dates.isna().sum(), 'row')}; fill in the dates or "
            "drop those rows"
        )
    days = clock_times(dates)
    if days.duplicated().sum() >= _MANY_REPEATED_DAYS and (days == days.normalize()).all():
        warn(
            f"{row_at(days, days.duplicated().argmax())} comes more than once, although the rows "
            "are taken as one series; drop the repeats, or if several series are stacked, give "
            "each a column with unstack or pivot"
        )
    if dates.is_monotonic_increasing:
        return slice(None)
    warn("the rows were sorted by date, oldest first, because their order matters here")
    if dates.is_monotonic_decreasing:
        return slice(None, None, -1)
    return np.argsort(dates, kind="stable")


def clock_times(index: pd.Index) -> pd.Index:
    """Return an index of dates as timestamps without a time zone, and any other index unchanged."""
    dates = dates_of(index)
    if dates is None:
        return index
    return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)
