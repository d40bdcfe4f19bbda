"""One column, and rows whose order matters."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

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
    dated = isinstance(rows.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and not rows.index.is_monotonic_increasing:
        warn("the rows were sorted by date, oldest first, because their order matters here")
        return rows.sort_index(kind="stable")
    return rows
