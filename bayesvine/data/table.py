"""Conversion of pandas, NumPy, Polars and xarray tables, and lists, to a DataFrame of floats."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.messages import DataError, listed, quoted, row_at, warn

_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:.*)?"


def as_table(data: Any) -> pd.DataFrame:
    """Copy `data` into a DataFrame of float64 with unique string column names.

    Parameters
    ----------
    data : pandas or Polars table, xarray Dataset, mapping of columns, array or nested lists
        Shape (rows, columns), or (rows,) for one column. Unnamed columns are called
        ``x0``, ``x1``, and so on. A single column of dates or times becomes the index.
        Dates in ISO form are read as dates, in the index too.

    Returns
    -------
    pandas.DataFrame
        A new table, with NaN for missing values.

    Raises
    ------
    DataError
        If a name is repeated, or a value is infinite or not a number.

    Examples
    --------
    >>> as_table([[1, 2], [3, None]])
        x0   x1
    0  1.0  2.0
    1  3.0  NaN
    """
    frame = as_frame(data)
    names = [column_name(label) for label in frame.columns]
    require_unique(names)
    columns = {name: frame.iloc[:, j] for j, name in enumerate(names)}

    dates = {name: found for name in names if (found := as_dates(columns[name])) is not None}
    if len(dates) > 1:
        raise DataError(
            f"columns {listed(map(quoted, dates))} each hold dates; keep one and drop the rest"
        )
    index = frame.index.copy()
    if index.nlevels == 1 and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        found = as_dates(index.to_series())
        index = index if found is None else found.rename(index.name)
    for name, found in dates.items():
        index = found.rename(name)
        del columns[name]

    floats = {name: _as_floats(name, column, index) for name, column in columns.items()}
    return pd.DataFrame(floats, index=index)


def require_unique(names: Iterable[str]) -> None:
    """Refuse a repeated column name, since variables are addressed by name."""
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(f"{count} columns are named {quoted(name)}; rename or drop the repeats")


def as_frame(data: Any) -> pd.DataFrame:
    """Return any kind of table as a DataFrame, without checking or converting its values."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("x0" if data.name is None else data.name)
    if type(data).__module__.partition(".")[0] == "polars":
        return _from_polars(data)
    if type(data).__module__.partition(".")[0] == "xarray" and hasattr(data, "data_vars"):
        return _from_dataset(data)
    if isinstance(data, str | os.PathLike):
        raise DataError(f"{quoted(data)} is not a table; to read a file, use read_table(path)")

    has_names = isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None)
    try:
        return pd.DataFrame(data) if has_names else _from_rows(data)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"this {type(data).__name__} is not a table ({error}); "
            "pass a DataFrame, or an array with observations in rows and variables in columns"
        ) from error


def _from_rows(data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple):
        # As objects, so that one stray string does not turn every number into text.
        array = np.array(data, dtype=object)
        if array.ndim == 1 and any(np.ndim(row) for row in array):
            raise ValueError("its rows differ in length")
    else:
        array = np.asanyarray(data)
    if array.ndim not in (1, 2):
        raise ValueError(f"its shape is {array.shape}")
    return pd.DataFrame(array).add_prefix("x")


def _from_polars(data: Any) -> pd.DataFrame:
    """Convert a Polars table through NumPy, because its own `to_pandas` needs pyarrow."""
    if hasattr(data, "collect"):
        data = data.collect()
    columns = {}
    for series in data.get_columns() if hasattr(data, "get_columns") else [data]:
        column = pd.Series(series.to_list() if series.dtype.is_nested() else series.to_numpy())
        if zone := getattr(series.dtype, "time_zone", None):
            column = column.dt.tz_localize("UTC").dt.tz_convert(zone)
        if type(series.dtype).__name__ == "Enum":
            column = column.astype(pd.CategoricalDtype(list(series.dtype.categories), ordered=True))
        columns[series.name or "x0"] = column
    return pd.DataFrame(columns)


def variables_along_rows(dataset: Any) -> list[Any]:
    """Return the names of an xarray Dataset's variables that have a value for each row.

    That leaves out constants, facts about each station, and the bounds of each time step.
    """
    rows = _row_dimension(dataset)
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    return [name for name in dataset.data_vars if rows in dataset[name].dims and name not in bounds]


def _row_dimension(dataset: Any) -> Any:
    """Return the dimension of time, or else the longest one."""

    def preference(dimension: Any) -> tuple[bool, int]:
        is_time = dataset[dimension].dtype.kind == "M" or str(dimension).lower() == "time"
        return is_time and dataset.sizes[dimension] > 1, dataset.sizes[dimension]

    return max(dataset.sizes, key=preference, default=None)


def _from_dataset(dataset: Any) -> pd.DataFrame:
    """Return a column for each variable, or for each station of a Dataset's only variable."""
    rows, names = _row_dimension(dataset), variables_along_rows(dataset)
    if not names:
        raise DataError("the dataset has no variable with a value for each time or row")
    dataset = dataset[names]
    dataset = dataset.squeeze([d for d, size in dataset.sizes.items() if size == 1 and d != rows])
    across = [dimension for dimension in dataset.sizes if dimension != rows]
    if len(across) > 1 or (across and len(names) > 1):
        raise DataError(
            f"the dataset holds {listed(map(quoted, names))} along "
            f"{listed(map(quoted, [rows, *across]))}, which is more than a table's rows and "
            f"columns; select one place in xarray, as with dataset.isel({across[0]}=0)"
            + f", or one variable, as with dataset[[{names[0]!r}]]"
            * (len(across) == 1)
        )
    if across:
        frame = dataset[names[0]].transpose(rows, *across).to_pandas()
        frame.columns = [x.decode() if isinstance(x, bytes) else str(x) for x in frame.columns]
    else:
        frame = dataset.to_dataframe()[names]
    times = [c for c in dataset.coords.values() if c.dims == (rows,) and c.dtype.kind == "M"]
    return frame.set_axis(pd.Index(times[0].values, name=times[0].name)) if times else frame


def column_name(label: object) -> str:
    """Return a column's label as text. The levels of a MultiIndex are joined by spaces."""
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def as_dates(column: pd.Series) -> pd.Index | None:
    """Return the column as an index if it holds dates or times, and otherwise None.

    Text counts as dates only in ISO form, such as "2020-03-13".
    """
    if column.dtype.kind in "biuf":
        return None
    if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        column = column.astype(object).where(column.notna(), None).infer_objects()
    kind = pd.api.types.infer_dtype(column)
    if kind in ("datetime64", "period", "time"):
        return pd.Index(column)
    if kind in ("date", "datetime") or (
        kind == "string" and column.dropna().str.fullmatch(_ISO_DATE).all()
    ):
        for utc in (False, True):  # Times with different offsets can only be parsed as UTC.
            try:
                dates = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601", utc=utc))
            except ValueError:
                continue
            return dates if dates.notna().any() else None
    return None


def dates_of(index: pd.Index) -> pd.Index | None:
    """Return the index as dates, or its only level that holds dates, or else None."""
    levels = (as_dates(index.get_level_values(k).to_series()) for k in range(index.nlevels))
    found = [level for level in levels if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)]
    return found[0] if len(found) == 1 else None


def warn_of_numbered_columns(data: Any) -> None:
    labels = data.columns if isinstance(data, pd.DataFrame) else data
    if isinstance(labels, pd.Index | Mapping) and any(isinstance(x, Integral) for x in labels):
        first = next(label for label in labels if isinstance(label, Integral))
        warn(
            f"columns named by integers come back named by strings, so {first} becomes '{first}'. "
            "Arguments take either; to align results with your table, use "
            "table.rename(columns=str)"
        )


def _as_floats(name: str, column: pd.Series, index: pd.Index) -> np.ndarray:
    """Return a column as float64, and refuse a value that is infinite or not a number."""
    if column.dtype.kind not in "biuf":
        column = column.astype(object)
        for position, (value, missing) in enumerate(zip(column, column.isna(), strict=True)):
            if not (missing or isinstance(value, Real | Decimal | np.bool_)):
                raise DataError(
                    f"column {quoted(name)} holds the {type(value).__name__} {quoted(value)} in "
                    f"{row_at(index, position)}; convert the column if it holds amounts, make "
                    "it categorical if it holds labels, or drop it"
                )
    values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if np.isinf(values).any():
        position = int(np.isinf(values).argmax())
        raise DataError(
            f"column {quoted(name)} holds {values[position]} in {row_at(index, position)}; "
            "correct the value or mark it as missing"
        )
    return values
