"""The posterior predictive distribution: simulating new rows, and their log-density."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvine import limits
from bayesvine.analysis import off_grid
from bayesvine.analysis.prediction.forecasting import check_scale, latest_of
from bayesvine.analysis.prediction.resampled_rows import resampled_days
from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.arguments import Seed, count
from bayesvine.correction import scope
from bayesvine.data.columns import Columns
from bayesvine.data.series import as_series, clock_times, in_time_order
from bayesvine.execution import durations
from bayesvine.messages import counted, row_at, warn
from bayesvine.numerics.threads import cores, in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.vines.conditioning import warn_of_low_ess

_LARGE_SIMULATION = 2_000_000  # rows, from which the time is estimated
_TRIAL_ROWS = 20_000
_LONGEST_WAIT = 2  # new rows must start within this multiple of the sample's longest gap in time


def simulate(
    post: Fitted,
    n: int,
    given: Mapping[str, Any] | None = None,
    horizon: int = 1,
    *,
    scale: str = "data",
    draws: int = DRAWS,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate new rows from the posterior predictive distribution.

    Each row comes from a posterior draw that is chosen at random, so the rows include the
    uncertainty of the families and the parameters. If the fit has volatility filters or changing
    dependence, each row is a separate simulation of the day after the sample.

    By default the rows are corrected for model error, if there are at most 12 variables. They are
    then resampled from more rows of the model, so a few may be repeats. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.
    n : int
        The number of rows.
    given : mapping, optional
        A value or a `(low, high)` interval to condition on, for any of the variables. None leaves
        an end open, and a category is given by its label. The condition applies to the first day of
        the horizon. It is a scenario and not new data, so it updates neither the parameters nor any
        hidden state. Covariates are given in the same way, and those left out are drawn from the
        sample's rows.
    horizon : int, default 1
        The number of days after the sample that each row adds up.
    scale : {"data", "quantile"}, default "data"
        Whether `given` is in the data's units, or holds probabilities of the margins.
    draws : int, default 400
        How many posterior draws the rows are divided among.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Without one, each call gives a different result.

    Returns
    -------
    DataFrame
        `n` rows in the data's units, with a column for each variable. `attrs["exact"]` is False if
        the structure cannot condition on `given` directly, so that importance resampling was
        needed. `attrs["effective_sample_size"]` is the number of independent rows that would be as
        informative.

    See Also
    --------
    predict : The conditional mean or quantiles of one variable, for many rows.
    probability : The probability of an event, accurate even if it is rare.
    forecast : Simulation from a fit of one series.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=50, seed=1)
    >>> rows = bv.simulate(post, 1000, given={"DAX": (None, -2)}, draws=20, seed=1)
    >>> rows.shape
    (1000, 3)
    >>> bool(rows["CAC"].mean() < -1)
    True
    """
    thinned = Thinned.of(checked_table_fit(post), draws)
    rng = np.random.default_rng(seed)
    d = len(post.contents.variables)
    limits.check_simulation(count(n, "n"), d)
    shares = thinned.shares(n, rng)
    streams = rng.spawn(len(thinned))

    scenario = thinned[0].scenario(given, scale)
    off_grid.check_given(post.contents, scenario)
    days = count(horizon, "horizon")
    post.contents.warn_of_long_horizon(days)
    allowance = scope.for_whole_rows(post.contents)

    def rows(k: int, size: int, stream: np.random.Generator) -> pd.DataFrame:
        draw = thinned[k]
        if weights := allowance.on_average(draw):
            paths = resampled_days(draw, weights, scenario, size, days, stream)
        else:
            paths = draw.simulated(scenario, size, days, stream)
        return draw.as_table(scenario, paths)

    limits.check_simulation(int(shares.max()), days * d, "`n` or `horizon`")
    _announce_if_long(lambda size: rows(0, size, np.random.default_rng(0)), n, days)
    parts = in_parallel(
        lambda k: rows(k, int(shares[k]), streams[k]), np.flatnonzero(shares).tolist()
    )
    effective_size = (
        n * n / sum(len(part) ** 2 / part.attrs["effective_sample_size"] for part in parts)
    )
    exact = all(part.attrs["exact"] for part in parts)
    table = pd.concat(parts).iloc[rng.permutation(n)].reset_index(drop=True)
    table.attrs = post.contents.attrs(*allowance.notes_on_rows) | post.contents.forecast_attrs(days)
    table.attrs |= {"exact": exact, "effective_sample_size": effective_size}
    warn_of_low_ess(effective_size, n)
    return table


def _announce_if_long(simulated: Callable[[int], object], n: int, days: int) -> None:
    """Time a small trial of a large simulation, and tell the user if the whole will take long."""
    if n * days >= _LARGE_SIMULATION:
        size = max(_TRIAL_ROWS // days, 1)
        seconds = durations.extrapolated(lambda: simulated(size), n / size / cores())
        advice = "Lower `n`; for the chance of a rare event, `probability` needs far fewer rows."
        durations.announce(f"Simulating {n:,} rows", seconds, advice)


def log_predictive(
    post: Fitted, new_data: Any, *, draws: int = DRAWS, history: Any = None
) -> pd.Series:
    """Return the posterior predictive log-density of each new row.

    The sum over rows that were held out of the fit is the model's out-of-sample log score. Higher
    is better.

    If the fit has filters, lags, or dynamics with a state, the rows are taken as the days that
    follow the sample, and each is scored given those before it. A row is also scored given its own
    covariates. The new rows do not update the parameters.

    Parameters
    ----------
    post : Posterior or Estimate
        Any fit, of a table or of one series.
    new_data : DataFrame, Series or array
        Rows with the fit's columns, or values of its one series, in the same units. An incomplete
        row gets NaN. But if the fit has `missing="impute"`, such a row is scored on the values that
        it has.
    draws : int, default 400
        How many posterior draws to average over.
    history : Series or array, optional
        For a fit of one series, the values just before `new_data`, oldest first. Only the last
        `lags` of them are used. The default is the fitted series.

    Returns
    -------
    Series
        Indexed by the rows' labels. If every margin is parametric, it is the log-density of the
        data. Otherwise it is that of the copula alone, and `attrs["scale"]` says which. A count, a
        tied value or a censored value contributes its probability in place of a density. On the
        copula's scale, that probability is divided by the value's marginal probability.
        `attrs["approximations"]` describes any approximations.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> fitted = bv.estimate(returns[:-20], margins="normal", families="gaussian")
    >>> scores = bv.log_predictive(fitted, returns[-20:])
    >>> len(scores), scores.attrs["scale"]
    (20, 'data')
    """
    thinned = Thinned.of(post, draws)
    contents = post.contents
    table = contents.columns.matched(new_data)
    if history is not None:
        contents.check("history")
    if contents.depends_on_past:
        table = _in_order(table, contents.columns)
        check_start(table.index, contents, history, "new_data")
    complete = contents.columns.usable(table.to_numpy())
    rows = table.to_numpy()[complete]
    if contents.dependence.past and len(rows):
        check_scale(contents, rows, "new_data")
    earlier = rows[:0] if history is None else latest_of(contents, history)

    by_draw = in_parallel(lambda k: thinned[k].update(earlier).logpdf(rows), range(len(thinned)))
    result = pd.Series(np.nan, table.index, name="log_predictive")
    result[complete] = special.logsumexp(by_draw, axis=0) - np.log(len(by_draw))
    notes = contents.description.predictive_notes
    result.attrs = contents.attrs(*notes) | {"scale": thinned[0].scale}
    return result


def _in_order(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return the rows oldest first, with a warning if an incomplete one has to be skipped."""
    table = in_time_order(table)
    complete = columns.usable(table.to_numpy())
    if skipped := len(np.trim_zeros(complete, "b")) - complete.sum():
        warn(
            f"skipped {counted(skipped, 'incomplete row')}, and took the rows on either side as "
            "adjacent"
        )
    return table


def check_start(rows: pd.Index, contents: FitContents, history: Any, what: str) -> None:
    """Warn if dated rows do not follow directly on the sample, or on the history."""
    fitted = contents.data.index
    old = (
        contents.rows_seen if history is None else clock_times(as_series(history, gaps=True).index)
    )
    new = clock_times(rows)
    if not (len(new) and len(old) and fitted.dtype.kind == old.dtype.kind == new.dtype.kind == "M"):
        return
    last = old[-1:] if history is None else old.sort_values()[-1:]
    if not last[0] < new[0] <= last[0] + _LONGEST_WAIT * fitted.diff().max():
        warn(
            f"{what} starts at {row_at(new, 0)}, but is taken as if it came right after the "
            f"{'sample' if history is None else 'history'}'s last, {row_at(last, 0)}; include "
            "the rows in between"
        )
