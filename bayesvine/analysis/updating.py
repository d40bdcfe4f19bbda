"""`update`: a fit moved on past new rows, without fitting again."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesvine.analysis.prediction import check_start
from bayesvine.data import DataError
from bayesvine.data.messages import counted, row_at, warn
from bayesvine.data.series import clock_times, in_time_order
from bayesvine.model.recording import table_group
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_fit

# With a tenth more rows, a new fit would move each estimate by about 0.3 of its posterior sd.
_MOST_NEW = 0.1

Fit = TypeVar("Fit", bound=Fitted)


def update(post: Fit, new_rows: Any) -> Fit:
    """Move a fit on past new rows, so that its results refer to the day after them.

    The draws of the parameters stay as they are. Volatility filters, moving dependence and lags
    take in the rows, so tomorrow's VaR needs no new fit. The result can be saved, and updated
    again.

    Parameters
    ----------
    post : Posterior or Estimate
        It is left as it is.
    new_rows : table
        The rows that follow those it has seen, with the same columns and units. Incomplete rows
        are dropped, with a warning, unless the fit has `missing="impute"`.

    Returns
    -------
    Posterior or Estimate
        Checks and paths still describe the rows that were fitted.

    Warns
    -----
    DataWarning
        Once the new rows are more than a tenth of those fitted, which calls for a new fit.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-500:]
    >>> last_week = bv.estimate(returns[:-5], margins="garch", families="student")
    >>> today = bv.update(last_week, returns[-5:])
    >>> bool(bv.value_at_risk(today, [0.5, 0.5]) > 0)
    True
    """
    table = _following_rows(post, checked_fit(post).columns.matched(new_rows))
    if post.new_rows.size:
        table = pd.concat([post.new_rows, table.set_axis(post.new_rows.columns, axis=1)])
    rows = table_group(table.set_axis(post.columns.names, axis=1), post.columns.others, "new_row")
    moved = replace(post, _groups={**post.groups, "new_data": rows})
    moved.draw().logpdf(table.to_numpy())  # refuses values that a margin cannot have

    if len(table) > _MOST_NEW * len(post.data):
        warn(
            f"{counted(len(table), 'new row')} have come since the fit to {len(post.data):,}, and "
            "its parameters have not learnt from them; fit again"
        )
    if not post.dependence.moving_edges:
        return moved
    copulas = in_parallel(lambda place: moved.draw(*place).copula, list(np.ndindex(post.shape)))
    draws = post.dependence.draws_of(copulas)
    return replace(moved, _groups={**moved.groups, "posterior": draws})


def _following_rows(post: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    """Return the complete rows, oldest first. Any dates must come after those already seen."""
    table = in_time_order(table)
    table = table.set_axis(clock_times(table.index))
    complete = post.columns.usable(table.to_numpy())
    if not complete.any():
        raise DataError("new_rows has no complete row")
    if not complete.all():
        warn(f"dropped {counted((~complete).sum(), 'incomplete row')} of new_rows")
    seen = post.rows_seen
    if seen.dtype.kind == table.index.dtype.kind == "M" and table.index[0] <= seen.max():
        raise DataError(
            f"new_rows starts at {row_at(table.index, 0)}, but the fit has seen the rows up to "
            f"{row_at(seen, int(seen.argmax()))}; give only those after that"
        )
    check_start(table.index, post, None, "new_rows")
    return table[complete]
