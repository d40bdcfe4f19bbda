"""Log returns from prices."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.incomplete import early_ends, missing_counts
from bayesvine.data.series import clock_times, in_time_order
from bayesvine.data.table import as_table, warn_of_numbered_columns
from bayesvine.messages import (
    DataError,
    counted,
    kept_warnings,
    listed,
    notes_of,
    quoted,
    row_at,
    warn,
    warn_of,
)

_GAPS = ("skip", "span")
_MANY_GAPS = 5
_LONGEST_CLOSURE = pd.Timedelta(days=14)
_LONG_SPAN = 10  # rows, which is more than any market's holiday


def log_returns(prices: Any, gaps: str = "skip") -> Any:
    """Compute log returns from prices.

    The return in row t is ``log(p[t] / p[t - 1])``, so the result has no row for the first price.
    Copulas should be fitted to returns, because prices that trend look dependent even when they
    are unrelated.

    Parameters
    ----------
    prices : DataFrame, Series or array
        Positive prices, of shape (n, d) or (n,), oldest first. If the rows have dates and are in
        another order, they are sorted, with a warning.
    gaps : {"skip", "span"}, default "skip"
        How to treat a missing price. With "skip", the returns into and out of its row are NaN.
        With "span", the rows in which any price is missing are dropped first, and the returns are
        taken between the rows that remain. Use "span" for markets with different holidays, or for
        a cryptocurrency that trades at weekends together with a stock that does not.

    Returns
    -------
    DataFrame, Series or ndarray
        Returns as fractions, each labelled by the later of its two rows. A pandas Series gives a
        Series, an array or list gives an array, and any other table gives a pandas DataFrame.
        Any notes from `read_table` and from this function are in ``attrs["notes"]``, and a fit
        keeps them among its warnings.

    Raises
    ------
    DataError
        If a price is zero or negative, or there are fewer than two rows.

    Warns
    -----
    DataWarning
        If the rows had to be sorted, a return spans an unusually long time, or missing prices
        cost many returns.

    Examples
    --------
    >>> import bayesvine as bv
    >>> bv.log_returns([100, 110, 99]).round(4)
    array([ 0.0953, -0.1054])

    A missing price costs two returns, unless one return spans the gap.

    >>> bv.log_returns([100, None, 99, 110]).round(4).tolist()
    [nan, nan, 0.1054]
    >>> bv.log_returns([100, None, 99, 110], gaps="span").round(4).tolist()
    [-0.0101, 0.1054]
    """
    if gaps not in _GAPS:
        raise ValueError(f"gaps must be one of {_GAPS}, not {gaps!r}")
    with kept_warnings(notes_of(prices)) as notes:
        table = in_time_order(as_table(prices))
        warn_of_numbered_columns(prices)
        _require_positive(table)
        _warn_of_holes(clock_times(table.index))
        if gaps == "span":
            table = _complete_rows(table, notes)
        else:
            _warn_of_lost_moves(table)
    if len(table) < 2:
        raise DataError(f"a return needs 2 rows of prices, and the table has {len(table)}")
    returns = np.log(table / table.shift()).iloc[1:]
    returns.attrs = {"notes": notes} if notes else {}

    if isinstance(prices, pd.Series):
        return returns.iloc[:, 0].rename(prices.name)
    if isinstance(prices, np.ndarray | list | tuple):
        array = returns.to_numpy(copy=True)
        return array[:, 0] if np.ndim(prices) == array.shape[1] == 1 else array
    return returns


def _complete_rows(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the rows in which every column has a price, and warn if that leaves long gaps."""
    is_complete = table.notna().all(axis=1).to_numpy()
    if is_complete.all():
        return table
    gaps = missing_counts(table)
    kept = np.flatnonzero(is_complete)
    if len(kept) < 2:
        raise DataError(
            f"missing prices ({gaps}) leave {counted(len(kept), 'row')} in which every column has "
            "one; drop the emptiest columns, or check that the dates match"
        )
    notes.append(
        f"took returns between the {len(kept):,} of {len(table):,} rows in which every column has "
        f"a price (missing: {gaps})"
    )
    warn_of(early_ends(table, is_complete))
    if kept[0] > _LONG_SPAN:
        late = table.columns[table.iloc[kept[0] - 1].isna()]
        warn(
            f"the prices of {listed(map(quoted, late))} start in {row_at(table.index, kept[0])}, "
            f"so the {kept[0]:,} rows before it were left out; to keep them, drop that column"
        )
    if (steps := np.diff(kept)).max() > _LONG_SPAN:
        start, stop = kept[steps.argmax() :][:2]
        absent = table.columns[table.iloc[start + 1 : stop].isna().mean() > 0.5]
        warn(
            f"the returns in {row_at(table.index, stop)} span {steps.max():,} rows, from "
            f"{row_at(table.index, start)}, because prices are missing for "
            f"{listed(map(quoted, absent)) or 'some column'}. They count as one day's returns; "
            "drop that row or that column"
        )
    return table[is_complete]


def _warn_of_holes(dates: pd.Index) -> None:
    """Warn of unusually long steps between dates. Steps of up to two weeks are never reported."""
    if dates.dtype.kind != "M" or len(dates) < _LONG_SPAN:
        return
    steps = pd.Series(dates[1:] - dates[:-1])
    is_hole = (steps > max(_LONG_SPAN * steps.median(), _LONGEST_CLOSURE)).to_numpy()
    if is_hole.any():
        row = int(steps.to_numpy().argmax())
        others = f", and so do {is_hole.sum() - 1:,} others" * int(is_hole.sum() > 1)
        warn(
            f"the returns in {row_at(dates, row + 1)} span {steps[row].days:,} days, from "
            f"{row_at(dates, row)}{others}, far more than is usual here. They count as one "
            "period's returns; fill in the prices, or drop those rows of the returns"
        )


def _warn_of_lost_moves(table: pd.DataFrame) -> None:
    """Warn if many rows have a price but no return, because the price before is missing.

    For instance, a column with empty weekends loses every Monday's return.
    """
    is_present = table.notna()
    is_resumed = is_present & ~is_present.shift(fill_value=True) & (is_present.cumsum() > 1)
    is_lost = is_resumed.any(axis=1).to_numpy()
    if is_lost.sum() >= _MANY_GAPS:
        warn(
            f"{is_lost.sum():,} rows, first {row_at(table.index, is_lost.argmax())}, have a price "
            f"of {listed(map(quoted, table.columns[is_resumed.any()]))} but no return, since the "
            "price before is missing, as after a weekend or a holiday; gaps='span' keeps them"
        )


def _require_positive(table: pd.DataFrame) -> None:
    rows, columns = np.nonzero(table.to_numpy() <= 0)
    if rows.size:
        row, column = rows[0], columns[0]
        raise DataError(
            f"column {quoted(table.columns[column])} holds {table.iat[row, column]:g} in "
            f"{row_at(table.index, row)}, but prices must be positive; correct it or mark it as "
            "missing, or use the table as it is if it already holds returns. If the price is real, "
            "as oil's was in April 2020, fit the changes of the prices"
        )
