"""One column, and rows whose order matters."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesvine.data.dates import is_date
from bayesvine.data.index import oldest_first
from bayesvine.data.messages import DataError, counted, quoted, warn
from bayesvine.data.table import as_table

Rows = TypeVar("Rows", pd.Series, pd.DataFrame)


def as_series(data: Any, gaps: bool = False) -> pd.Series:
    """A table's only column. Missing values are dropped with a warning, unless `gaps` may stay."""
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
    """Rows without dates stay as they are."""
    dates = rows.index
    if len(dates) and isinstance(dates[0], str) and is_date(dates[0]):
        warn(
            f"row labels such as {quoted(dates[0])} are text, so the rows are taken as oldest "
            "first unchecked; convert them with pandas.to_datetime, or use read_table"
        )
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) or dates.is_monotonic_increasing:
        return rows
    if dates.hasnans:
        raise DataError(
            f"no date is given for {counted(dates.isna().sum(), 'row')}; fill in the dates or "
            "drop those rows"
        )
    warn("the rows were sorted by date, oldest first, because their order matters here")
    return oldest_first(rows, [])


def clock_times(index: pd.Index) -> pd.Index:
    """Dates of any kind as plain timestamps. Other labels stay."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index
