"""What a table's values must satisfy before a copula can be fitted to them."""

import numpy as np
import pandas as pd

from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.messages import DataError, counted, listed, quoted, row_at, warn

# This is just below 1, because rounding can tie or swap close values in a transformed copy.
PERFECT_RANK_CORRELATION = 1 - 1e-5
# A filter's gradient has the cube of the scale, which overflows or underflows outside this range.
_ORDINARY_SIZES = 1e-101, 1e102


def require_size(rows: int, variables: int) -> None:
    """Refuse a table with too few rows or variables."""
    if variables < 2:
        raise DataError(
            f"a copula needs at least 2 columns of numbers, and the table has {variables}; "
            "give each variable a column"
        )
    if rows < MIN_ROWS:
        raise DataError(
            f"a fit needs at least {MIN_ROWS} rows, and the table has {rows}; "
            "give more data, with each observation in a row"
        )


def with_uniforms_inside(table: pd.DataFrame, uniform_columns: list[str]) -> pd.DataFrame:
    """Check the columns that should be uniform, and return them strictly inside (0, 1)."""
    if uniform_columns:
        _warn_of_non_uniformity(table[uniform_columns])
        table = table.copy()
        table[uniform_columns] = _moved_off_boundary(table[uniform_columns]).to_numpy()
    return table


def require_enough_values(table: pd.DataFrame) -> None:
    counts = table.count()
    if counts.min() < MIN_ROWS:
        raise DataError(
            f"column {quoted(counts.idxmin())} has only {counted(counts.min(), 'value')}, and a "
            f"margin needs {MIN_ROWS}; drop it"
        )


def require_variation(table: pd.DataFrame) -> None:
    least = table.min().to_numpy()
    constant = least == table.max().to_numpy()
    if constant.any():
        j = constant.argmax()
        raise DataError(
            f"column {quoted(table.columns[j])} is constant ({least[j]} in all "
            f"{table.count().iloc[j]:,} rows); drop it or check the file"
        )


def extreme_size(column: pd.Series) -> str | None:
    """Return a message if the column's moments are beyond the range of floating point."""
    smallest, largest = _ORDINARY_SIZES
    sizes = column.abs().fillna(0).to_numpy()
    t = int(sizes.argmax())
    if sizes[t] > largest:
        return (
            f"column {quoted(column.name)} holds {column.iloc[t]:.3g} in "
            f"{row_at(column.index, t)}, which is too large to compute with safely; correct "
            f"it if it is an error, or else divide the column by 1e{np.log10(sizes[t]):.0f}"
        )
    if 0 < (span := column.max() - column.min()) < smallest:
        return (
            f"the values of column {quoted(column.name)} differ by at most {span:.3g}, which is "
            f"too small to compute with safely; divide the column by 1e{np.log10(span):.0f}"
        )
    return None


def require_ordinary_size(column: pd.Series) -> None:
    """Refuse a column of an extreme size, for a margin that works in the column's units."""
    if message := extreme_size(column):
        raise DataError(message)


def require_distinct_ranks(table: pd.DataFrame) -> None:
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


def require_unit_interval(table: pd.DataFrame) -> None:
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
