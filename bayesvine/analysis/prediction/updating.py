"""`update`: advance a fit past new rows, without fitting again."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesvine.analysis.prediction.predictive import check_start
from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.data.doubts import recording_faults
from bayesvine.data.incomplete import early_ends
from bayesvine.data.likeness import columns_like_returns, typical_move
from bayesvine.data.series import clock_times, in_time_order
from bayesvine.messages import (
    DataError,
    counted,
    kept_warnings,
    notes_of,
    quoted,
    row_at,
    warn,
    warn_of,
)
from bayesvine.model.recording import table_group
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.convergence import parameters_by_name
from bayesvine.results.fitted import Fitted, checked_fit

# With a tenth more rows, a new fit would move each estimate by about 0.3 of its posterior sd.
_MOST_NEW = 0.1
# The variance of the log importance weights at which they leave about a tenth of the draws' worth.
_MOST_WEIGHT_VARIANCE = 2.3
_TIMES_EXPECTED = 6  # it must also be this many times what ordinary new rows would give
_LEAST_DRAWS = 30  # that are needed to judge the weights
_ENOUGH_TO_JUDGE = 3  # new rows that are needed to check their units
_OTHER_UNITS = 25  # moves that are larger or smaller by this factor suggest other units

Fit = TypeVar("Fit", bound=Fitted)


def update(post: Fit, new_rows: Any) -> Fit:
    """Advance a fit past new rows, so that its results refer to the day after them.

    The draws of the parameters stay as they are. Volatility filters, changing dependence and lags
    are updated with the rows, so tomorrow's VaR needs no new fit. The result can be saved, and
    updated again.

    Parameters
    ----------
    post : Posterior or Estimate
        Any fit, or the result of an earlier `update`. It is not changed.
    new_rows : DataFrame, Series or array
        The rows that follow those the fit has seen, with the same columns and units. Incomplete
        rows are dropped with a warning, unless the fit has `missing="impute"`.

    Returns
    -------
    Posterior or Estimate
        A result of the same type as `post`. Its goodness-of-fit checks and dependence paths still
        describe the rows that were fitted.

    Raises
    ------
    DataError
        If no new row is complete, or if their dates do not come after those already seen.

    Warns
    -----
    DataWarning
        If a new fit is called for: once the new rows number more than a tenth of those fitted, or
        if they would move the parameters far. The second check weights each draw by the new rows'
        likelihood, so it needs 30 draws or more. Also if the rows leave a gap in time, or look as
        if they were in other units.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-500:]
    >>> last_week = bv.estimate(returns[:-5], margins="garch", families="student")
    >>> today = bv.update(last_week, returns[-5:])
    >>> bool(bv.value_at_risk(today, [0.5, 0.5]) > 0)
    True
    """
    contents = checked_fit(post).contents
    with kept_warnings([*post.warnings, *notes_of(new_rows)]) as warnings:
        table = _following_rows(contents, contents.columns.matched(new_rows))
        table = table.set_axis(contents.columns.names, axis=1)
        table = pd.concat([contents.new_rows, table]) if contents.new_rows.size else table
        warn_of(_faults(contents, table) if contents.abilities.joins_columns else ())
    rows = table_group(table, contents.columns.others, "new_row")
    groups = {**contents.groups, "new_data": rows}
    settings = {**contents.settings, "warnings": warnings}
    moved = replace(post, _groups=groups, _settings=settings)
    moved.contents.draw().logpdf(table.to_numpy())  # refuses values that a margin rules out
    if len(table) > _MOST_NEW * len(contents.data):
        warn(
            f"{counted(len(table), 'new row')} have come since the fit to "
            f"{len(contents.data):,}, and its parameters have not learnt from them; fit again"
        )
    warn_of(_moved_parameters(post, table))
    paths = contents.dependence.paths
    if not (paths and paths.moved_on):
        return moved
    # The recorded taus and parameters describe the next day's copula, which has changed.
    copulas = in_parallel(
        lambda place: moved.contents.draw(*place).copula, list(np.ndindex(contents.shape))
    )
    draws = paths.moved_on(copulas)
    return replace(moved, _groups={**moved.contents.groups, "posterior": draws})


def _moved_parameters(post: Fitted, new_rows: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if a fit that had learnt from all the new rows would be far from this one.

    That fit's draws are these, weighted by the new rows' likelihood. To first order, a parameter
    moves by its covariance with the log weights, whose variance is the squared length of the whole
    move in posterior sds. For ordinary rows, that is about parameters * new rows / fitted rows.
    """
    groups = {name: group for name, group in post.contents.groups.items() if name != "new_data"}
    contents = replace(post.contents, groups=groups)
    thinned = replace(Thinned.of(post, DRAWS), contents=contents)
    if len(thinned) < _LEAST_DRAWS:
        return
    rows = new_rows.to_numpy()
    log_weights = np.array([thinned[k].logpdf(rows).sum() for k in range(len(thinned))])
    named = parameters_by_name(contents.draws.isel(draw=thinned.kept))
    draws = pd.DataFrame({name: values.ravel() for name, values in named.items()}, dtype=float)
    draws = draws.loc[:, draws.nunique() > 1]
    is_finite = np.isfinite(log_weights)
    if draws.empty or is_finite.sum() < _LEAST_DRAWS:
        return
    draws, log_weights = draws[is_finite], log_weights[is_finite]
    expected = draws.shape[1] * len(new_rows) / len(contents.data)
    if log_weights.var() < max(_MOST_WEIGHT_VARIANCE, _TIMES_EXPECTED * expected):
        return
    moves = ((draws - draws.mean()) / draws.std()).mul(log_weights - log_weights.mean(), axis=0)
    moves = moves.mean().abs()
    yield (
        f"the {counted(len(new_rows), 'new row')} would change the fit, whose parameters have not "
        f"learnt from them: {moves.idxmax()} would move most, by about {moves.max():.1f} posterior "
        "standard deviations. Conditions may have changed, or a value may be wrong; check the "
        "rows, and fit again with them"
    )


def _faults(contents: FitContents, new_rows: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each thing in the new rows that looks wrong beside the sample."""
    old, new = contents.data, new_rows[list(contents.variables)]
    both = pd.concat([old, new], ignore_index=old.index.dtype.kind != new.index.dtype.kind)
    yield from recording_faults(both, since=len(old) + len(contents.new_rows))
    for name in columns_like_returns(old) if len(new) >= _ENOUGH_TO_JUDGE else ():
        ratio = typical_move(new[name].to_numpy()) / typical_move(old[name].to_numpy())
        if ratio and abs(np.log(ratio)) > np.log(_OTHER_UNITS):
            yield (
                f"the new rows of {quoted(name)} move {ratio:.2g} times as much as the fitted "
                "ones, as if they were in other units; give them in the units of the fitted rows"
            )


def _following_rows(contents: FitContents, table: pd.DataFrame) -> pd.DataFrame:
    """Return the complete rows, oldest first. Any dates must come after those already seen."""
    table = in_time_order(table)
    table = table.set_axis(clock_times(table.index))
    complete = contents.columns.usable(table.to_numpy())
    if not complete.any():
        raise DataError("new_rows has no complete row")
    if not complete.all():
        warn(f"dropped {counted((~complete).sum(), 'incomplete row')} of new_rows")
        warn_of(early_ends(table, complete))
    seen = contents.rows_seen
    if seen.dtype.kind == table.index.dtype.kind == "M" and table.index[0] <= seen.max():
        raise DataError(
            f"new_rows starts at {row_at(table.index, 0)}, but the fit has seen the rows up to "
            f"{row_at(seen, int(seen.argmax()))}; give only those after that"
        )
    check_start(table.index, contents, None, "new_rows")
    return table[complete]
