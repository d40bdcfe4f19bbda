"""Log returns from prices."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.messages import DataError, quoted, row_at
from bayesvine.data.series import in_time_order
from bayesvine.data.table import as_table


def log_returns(prices: Any) -> Any:
    """Differences of log prices: ``log(p[t] / p[t - 1])``.

    Parameters
    ----------
    prices : DataFrame, Series or array
        Positive prices, shape (n, d) or (n,), oldest first. Rows with dates are put in
        that order, with a warning, if they are not in it.

    Returns
    -------
    DataFrame, Series or ndarray
        n - 1 returns as fractions, each labelled by the later of its two rows. A missing
        price makes the returns on both sides of it NaN. A pandas Series gives a Series, an
        array or list gives an array, and any other table gives a pandas DataFrame.

    Raises
    ------
    DataError
        If a price is zero or negative, or there are fewer than two rows.

    Examples
    --------
    >>> log_returns([100, 110, 99]).round(4)
    array([ 0.0953, -0.1054])
    """
    table = in_time_order(as_table(prices))
    if len(table) < 2:
        raise DataError(f"a return needs 2 rows of prices, and the table has {len(table)}")
    _require_positive(table)
    returns = np.log(table / table.shift()).iloc[1:]

    if isinstance(prices, pd.Series):
        return returns.iloc[:, 0].rename(prices.name)
    if isinstance(prices, np.ndarray | list | tuple):
        array = returns.to_numpy(copy=True)
        return array[:, 0] if np.ndim(prices) == array.shape[1] == 1 else array
    return returns


def _require_positive(table: pd.DataFrame) -> None:
    rows, columns = np.nonzero(table.to_numpy() <= 0)
    if rows.size:
        row, column = rows[0], columns[0]
        raise DataError(
            f"column {quoted(table.columns[column])} holds {table.iat[row, column]:g} in "
            f"{row_at(table.index, row)}, but prices must be positive; correct it or mark it as "
            "missing, or use the table as it is if it already holds returns"
        )
