"""The checks that a table passes before any fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data import doubts
from bayesvine.data.columns import Columns
from bayesvine.data.incomplete import MIN_ROWS, usable_rows
from bayesvine.data.series import as_series, in_time_order
from bayesvine.data.table import as_table
from bayesvine.messages import DataError, counted, listed, quoted, row_at, warn, warn_of

# This is just below 1, because rounding can tie or swap close values in a transformed copy.
PERFECT_RANK_CORRELATION = 1 - 1e-5


def prepare_table(
    data: Any,
    *,
    uniform: bool | Sequence[str] = False,
    columns: Columns | None = None,
    expects_ties: Sequence[str] = (),
) -> pd.DataFrame:
    """Turn `data` into rows of floats that a copula can be fitted to.

    Parameters
    ----------
    data : table
        Anything that `as_table` takes, shape (rows, columns).
    uniform : bool or list of str
        True if all columns are already uniform on (0, 1), or the names of those that are.
    columns : Columns, optional
        Which columns are variables, and whether a row may have missing values. By default every
        column is a variable, and incomplete rows are dropped.
    expects_ties : list of str
        The columns whose margins allow for ties.

    Returns
    -------
    pandas.DataFrame
        The usable rows, with their labels. With `uniform`, all values lie strictly
        between 0 and 1.

    Raises
    ------
    DataError
        If there are under 2 columns or too few complete rows, a column is constant or a
        monotone function of another, or, with `uniform`, a value lies outside [0, 1].

    Warns
    -----
    DataWarning
        If rows were dropped or are few, or the table shows any of the signs in `doubts`.
        With `uniform`, if a column is far from uniform or an exact 0 or 1 was moved inside.
    """
    table = as_table(data)
    columns = columns or Columns(tuple(table.columns))
    variables = list(columns.variables)
    if len(variables) < 2:
        raise DataError(
            f"a copula needs at least 2 columns of numbers, and the table has {len(variables)}; "
            "give each variable a column"
        )
    if len(table) < MIN_ROWS:
        raise DataError(
            f"a fit needs at least {MIN_ROWS} rows, and the table has {len(table)}; "
            "give more data, with each observation in a row"
        )
    uniform_columns = list(table.columns) if uniform is True else list(uniform or ())
    _require_unit_interval(table[uniform_columns])
    warn_of(doubts.one_asset(variables))
    table = usable_rows(table[list(columns.names)], columns)
    _require_enough_values(table[variables])
    _require_variation(table[variables])
    _require_distinct_ranks(table[variables].dropna())
    measurements = table[variables].drop(
        columns=[*uniform_columns, *columns.categories], errors="ignore"
    )
    warn_of(
        doubts.few_rows(table[variables]),
        doubts.identifiers(measurements),
        doubts.missing_codes(
            table.drop(columns=[*uniform_columns, *columns.categories], errors="ignore")
        ),
        doubts.repeated_rows(measurements),
        doubts.prices(measurements),
        doubts.market_faults(measurements),
        doubts.ties(table[variables].drop(columns=list(expects_ties))),
    )
    return _with_uniforms_inside(table, uniform_columns)


def prepare_series(data: Any, lags: int, *, uniform: bool = False) -> pd.Series:
    """Check one series as `prepare_table` checks a table, and return it oldest first.

    The series must be long enough for a model with this many `lags`.
    """
    table = in_time_order(as_series(data)).to_frame()
    if len(table) < (least := MIN_ROWS + 2 * lags):
        raise DataError(
            f"a fit with {counted(lags, 'lag')} needs at least {least} values, and the series has "
            f"{len(table)}; give more data, or lower `lags`"
        )
    uniform_columns = list(table.columns) if uniform else []
    _require_unit_interval(table[uniform_columns])
    _require_variation(table)
    measurements = table.drop(columns=uniform_columns)
    warn_of(
        doubts.missing_codes(measurements),
        doubts.prices(measurements),
        doubts.market_faults(measurements),
        doubts.ties(table),
    )
    return _with_uniforms_inside(table, uniform_columns).iloc[:, 0]


def _with_uniforms_inside(table: pd.DataFrame, uniform_columns: list[str]) -> pd.DataFrame:
    """Check the columns that should be uniform, and return them strictly inside (0, 1)."""
    if uniform_columns:
        _warn_of_non_uniformity(table[uniform_columns])
        table = table.copy()
        table[uniform_columns] = _moved_off_boundary(table[uniform_columns]).to_numpy()
    return table


def _require_enough_values(table: pd.DataFrame) -> None:
    counts = table.count()
    if counts.min() < MIN_ROWS:
        raise DataError(
            f"column {quoted(counts.idxmin())} has only {counted(counts.min(), 'value')}, and a "
            f"margin needs {MIN_ROWS}; drop it"
        )


def _require_variation(table: pd.DataFrame) -> None:
    least = table.min().to_numpy()
    constant = least == table.max().to_numpy()
    if constant.any():
        j = constant.argmax()
        raise DataError(
            f"column {quoted(table.columns[j])} is constant ({least[j]} in all "
            f"{table.count().iloc[j]:,} rows); drop it or check the file"
        )


def _require_distinct_ranks(table: pd.DataFrame) -> None:
    """Refuse two columns of which one is a monotone function of the other."""
    if len(table) < MIN_ROWS:  # A table with gaps may have too few complete rows to tell.
        return
    with np.errstate(invalid="ignore"):
        spearman = np.corrcoef([_midranks(column) for column in table.to_numpy().T])
    pairs = np.argwhere(np.triu(np.abs(spearman) > PERFECT_RANK_CORRELATION, k=1))
    if pairs.size:
        i, j = pairs[0]
        raise DataError(
            f"columns {quoted(table.columns[i])} and {quoted(table.columns[j])} are perfectly "
            f"dependent (rank correlation {spearman[i, j]:.0f}), so their copula has no density; "
            "drop one of them"
        )


def _midranks(column: np.ndarray) -> np.ndarray:
    """Return the ranks from 1, with the mean rank for tied values."""
    _, group, sizes = np.unique(column, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[group]


def _require_unit_interval(table: pd.DataFrame) -> None:
    values = table.to_numpy()
    outside = np.argwhere((values < 0) | (values > 1))
    if outside.size:
        row, j = outside[0]
        raise DataError(
            f"column {quoted(table.columns[j])} holds {values[row, j]} in "
            f"{row_at(table.index, row)}, but uniform data lie in [0, 1]; "
            "for data in their own units, choose other margins, such as 'ranks'"
        )


def _warn_of_non_uniformity(table: pd.DataFrame) -> None:
    """Warn of columns whose Kolmogorov distance from uniform is large and has p < 0.001."""
    n = table.count().to_numpy()
    midpoints = (np.arange(len(table))[:, None] + 0.5) / n
    distances = np.nanmax(np.abs(np.sort(table.to_numpy(), axis=0) - midpoints), axis=0) + 0.5 / n
    far = [
        f"{quoted(name)} (Kolmogorov distance {distance:.2f})"
        for name, distance, rows in zip(table.columns, distances, n, strict=True)
        if distance > max(0.05, 2 / np.sqrt(rows))
    ]
    if far:
        warn(
            f"the values of {listed(far)} are far from uniform; "
            "check their transform, or choose other margins, such as 'ranks'"
        )


def _moved_off_boundary(table: pd.DataFrame) -> pd.DataFrame:
    """Move exact zeros and ones inside (0, 1), so that they stay their column's extremes."""
    u = table.to_numpy()
    zero, one = u == 0, u == 1
    counts = (zero | one).sum(axis=0)
    if not counts.any():
        return table
    half_step = 1 / (2 * len(u))
    low = np.minimum(half_step, np.nanmin(np.where(zero, 1, u), axis=0) / 2)
    high = 1 - np.minimum(half_step, (1 - np.nanmax(np.where(one, 0, u), axis=0)) / 2)
    # If the nearest value is very close to 0 or 1, the midpoint may round to the boundary.
    low = np.maximum(low, np.nextafter(0, 1))
    high = np.minimum(high, np.nextafter(1, 0))
    moved = listed(f"{k:,} in {quoted(c)}" for c, k in zip(table.columns, counts, strict=True) if k)
    warn(
        f"values of exactly 0 or 1 ({moved}) were moved inside by at most {half_step:.2g}, since "
        "a copula has no density there; ranks divided by n + 1 avoid them"
    )
    return pd.DataFrame(np.select([zero, one], [low, high], u), table.index, table.columns)
