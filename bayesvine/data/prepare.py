"""The checks that a table passes before any fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.data.messages import DataError, counted, listed, quoted, row_at, warn
from bayesvine.data.series import as_series, in_time_order
from bayesvine.data.table import as_table

MIN_ROWS = 10
MIN_COMPLETE_SHARE = 0.25
AMPLE_ROWS_PER_COLUMN = 5
# Short of 1, because rounding can merge or swap near-equal values in a transformed copy.
PERFECT_RANK_CORRELATION = 1 - 1e-5
# The chance that two rows tie: a sixth of them on one value, or about 30 equally likely values.
HEAVY_TIES = 0.03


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
        Whether the data, or which columns, are meant to be on the copula scale already.
    columns : Columns, optional
        Which columns are variables, and whether a row may have gaps. By default all are, and no
        row may.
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
        If rows were dropped or are few, or a column is heavily tied or looks like prices.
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
    unit = list(table.columns) if uniform is True else list(uniform or ())
    _require_unit_interval(table[unit])
    table = _usable_rows(table[list(columns.names)], columns)
    _require_enough_values(table[variables])
    _require_variation(table[variables])
    _require_distinct_ranks(table[variables].dropna())
    _warn_of_few_rows(table[variables])
    _warn_of_ties(table[variables].drop(columns=list(expects_ties)))
    _warn_of_prices(table[variables].drop(columns=[*unit, *columns.categories], errors="ignore"))
    return _with_uniforms_inside(table, unit)


def prepare_series(data: Any, lags: int, *, uniform: bool = False) -> pd.Series:
    """The same for one series, oldest first, that is long enough for so many lags."""
    table = in_time_order(as_series(data)).to_frame()
    if len(table) < (least := MIN_ROWS + 2 * lags):
        raise DataError(
            f"a fit with {counted(lags, 'lag')} needs at least {least} values, and the series has "
            f"{len(table)}; give more data, or lower `lags`"
        )
    unit = list(table.columns) if uniform else []
    _require_unit_interval(table[unit])
    _require_variation(table)
    _warn_of_ties(table)
    _warn_of_prices(table.drop(columns=unit))
    return _with_uniforms_inside(table, unit).iloc[:, 0]


def _with_uniforms_inside(table: pd.DataFrame, unit: list[str]) -> pd.DataFrame:
    if unit:
        _warn_of_non_uniformity(table[unit])
        table = table.copy()
        table[unit] = _off_the_boundary(table[unit]).to_numpy()
    return table


def _usable_rows(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    missing = table[list(columns.required) if columns.keeps_gaps else table.columns].isna()
    kept = table[columns.usable(table.to_numpy())]
    if len(kept) == len(table):
        return table
    counts = missing.sum().sort_values(ascending=False, kind="stable")
    gaps = listed(f"{count:,} in {quoted(name)}" for name, count in counts.items() if count)
    cure = "use missing='impute', or " * (not columns.keeps_gaps)
    if len(kept) < max(MIN_ROWS, MIN_COMPLETE_SHARE * len(table)):
        raise DataError(
            f"missing values ({gaps}) leave only {len(kept):,} of {len(table):,} rows complete; "
            f"{cure}drop the emptiest columns, or keep only the period that all columns cover"
        )
    warn(
        f"dropped {len(table) - len(kept):,} of {len(table):,} rows for missing values ({gaps}); "
        f"to keep more rows, {cure}leave out the emptiest columns"
    )
    return kept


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
    if len(table) < MIN_ROWS:  # as the complete rows of a table with gaps can be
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
    _, group, sizes = np.unique(column, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[group]


def _warn_of_few_rows(table: pd.DataFrame) -> None:
    n, d = table.shape
    if n < AMPLE_ROWS_PER_COLUMN * d:
        warn(
            f"{n} rows are few for {d} columns ({counted(d * (d - 1) // 2, 'pair copula')}), so "
            "the results will lean on the prior; use more rows, fewer columns or a truncated vine"
        )


def _warn_of_ties(table: pd.DataFrame) -> None:
    tied = []
    for name, column in table.items():
        values, sizes = np.unique(column.dropna(), return_counts=True)
        n = sizes.sum()
        if sizes @ (sizes - 1) > HEAVY_TIES * n * (n - 1):
            tied.append(
                f"{quoted(name)} ({len(values):,} distinct values; "
                f"{values[sizes.argmax()]:g} in {sizes.max() / n:.0%} of rows)"
            )
    if tied:
        warn(
            f"many values are tied in {listed(tied)}, and here they are taken as continuous, which "
            "may misjudge their dependence; `fit` allows for ties in a table under 'ranks' margins "
            "or a discrete or zero-inflated Law"
        )


def _warn_of_prices(table: pd.DataFrame) -> None:
    """Prices are positive and wander like a random walk.

    Von Neumann's ratio estimates one minus the autocorrelation. Under a random walk it is
    below 20/n in 99% of samples, whereas under a stationary series it does not shrink with n.
    """
    positive = table.loc[:, table.min() > 0]
    scaled = positive / positive.max()
    ratio = (scaled.diff() ** 2).mean() / (2 * scaled.var())
    wandering = ratio[ratio < min(0.05, 20 / len(table))]
    if len(wandering):
        warn(
            f"the values of {listed(map(quoted, wandering.index))} look like prices (all positive, "
            f"autocorrelation {1 - wandering.max():.3f} or more), which makes dependence spurious; "
            "fit their returns, with log_returns(prices) or --prices"
        )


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
    """Warn where Kolmogorov's distance is both sizeable and beyond chance (p < 0.001)."""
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


def _off_the_boundary(table: pd.DataFrame) -> pd.DataFrame:
    """Move exact 0 and 1 inside, keeping each the most extreme value of its column."""
    u = table.to_numpy()
    zero, one = u == 0, u == 1
    counts = (zero | one).sum(axis=0)
    if not counts.any():
        return table
    half_step = 1 / (2 * len(u))
    low = np.minimum(half_step, np.nanmin(np.where(zero, 1, u), axis=0) / 2)
    high = 1 - np.minimum(half_step, (1 - np.nanmax(np.where(one, 0, u), axis=0)) / 2)
    # Half the gap can round back onto the boundary.
    low, high = np.maximum(low, np.nextafter(0, 1)), np.minimum(high, np.nextafter(1, 0))
    moved = listed(f"{k:,} in {quoted(c)}" for c, k in zip(table.columns, counts, strict=True) if k)
    warn(
        f"values of exactly 0 or 1 ({moved}) were moved inside by at most {half_step:.2g}, since "
        "a copula has no density there; ranks divided by n + 1 avoid them"
    )
    return pd.DataFrame(np.select([zero, one], [low, high], u), table.index, table.columns)
