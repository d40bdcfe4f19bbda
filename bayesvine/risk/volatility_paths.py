"""Day-by-day forecasts of volatility, each given the days before it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.analysis.prediction.forecasting import check_scale
from bayesvine.analysis.prediction.predictive import check_start
from bayesvine.analysis.thinning import Thinned
from bayesvine.data.series import clock_times, in_time_order
from bayesvine.messages import DataError, counted, warn
from bayesvine.numerics.mixtures import bracket_quantiles
from bayesvine.numerics.tabulated import interpolate_rows
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.risk.volatility import forecast_volatility
from bayesvine.vines.cells.intervals import as_ends
from bayesvine.vines.conditional_quantiles import conditional_quantiles

_DRAWS_OF_FILTER = 400
_DRAWS_OF_SERIES = 100
_LEVELS = np.linspace(-6, 6, 49)  # normal scores of the quantiles that tabulate a draw's forecast
_HALVINGS = 16


class VolatilityPath(NamedTuple):
    """Forecasts of volatility for some consecutive days, with what happened on them.

    Attributes
    ----------
    days : Index
        The days' labels.
    observed : ndarray
        Each day's realized volatility, or its absolute return.
    quantiles : ndarray
        Those of each day's forecast, by probability and day.
    in_sample : int
        How many of the days, from the first, were among those fitted.
    """

    days: pd.Index
    observed: np.ndarray
    quantiles: np.ndarray
    in_sample: int


def conditional_volatility(
    post: Fitted, column: int, new_data: Any, probabilities: list[float]
) -> VolatilityPath:
    """Return posterior quantiles of the conditional sd under one variable's volatility filter.

    The days are those of `new_data`, or if it is None all that the fit has seen. Days on which the
    variable is missing are left out.
    """
    contents = post.contents
    margin = contents.margins[column]
    if not margin.traits.has_volatility_filter:
        raise ValueError(
            f"the margin of {contents.variables[column]!r} has constant volatility; fit it with a "
            "volatility filter, such as margins='garch'"
        )
    later, days = _later_rows_and_days(contents, contents.data.index, new_data)
    values = np.append(margin.values, later[column])[-len(days) :]
    is_present = np.isfinite(values)
    if not is_present.any():
        raise DataError(f"new_data has no value of {contents.variables[column]!r}")
    later = later[:, np.isfinite(later[column])]
    shown = int(is_present.sum())

    thinned = Thinned.of(post, _DRAWS_OF_FILTER)
    sds = np.empty((len(thinned), shown))
    for k in range(len(thinned)):
        params = contents.margin_params(*thinned.place(k))[column]
        in_sample = margin.rolling(params)[1][np.isfinite(margin.values)]
        afterwards = (
            margin.at_parameters(params).with_observed_covariates(later).rolling(later[column])[1]
        )
        sds[k] = np.append(in_sample, afterwards)[-shown:]
    quantiles = quantiles_of_draws(sds, probabilities)
    fitted = max(shown - later.shape[1], 0)
    return VolatilityPath(days[is_present], np.abs(values[is_present]), quantiles, fitted)


def realized_volatility_forecasts(
    post: Fitted, new_data: Any, probabilities: list[float]
) -> VolatilityPath:
    """Return posterior predictive quantiles of each day's volatility, from a fit of its log.

    The days are those of `new_data`, or if it is None all that the fit has seen, from the first
    that has all its lags.
    """
    forecast_volatility(post, draws=1)  # it warns if the series does not look like a log volatility
    contents = post.contents
    past = contents.dependence.past
    assert past is not None
    fitted_days = contents.data.index[-past.windows(contents.series).shape[1] :]
    later, days = _later_rows_and_days(contents, fitted_days, new_data)
    series = past.ending(np.append(contents.series, later), len(days))
    if new_data is not None:
        check_scale(contents, series[-len(days) :], "new_data")
    thinned = Thinned.of(post, _DRAWS_OF_SERIES)

    def tabulated(k: int) -> np.ndarray:
        """Return one draw's conditional quantiles of the log, by day and level."""
        draw = thinned[k]
        (law,) = draw.margins.columns
        scores = as_ends(law.given(series)).mean(axis=0)
        cells = np.stack([past.windows(scores)] * 2, axis=1)
        # The first variable is the day itself, whose own score is ignored.
        quantiles = conditional_quantiles(draw.copula, cells, 0, _LEVELS, points=1, seed=0)
        return law.values(quantiles)

    logs = _mixture_quantiles(in_parallel(tabulated, range(len(thinned))), np.array(probabilities))
    in_sample = max(len(days) - later.size, 0)
    return VolatilityPath(days, np.exp(series[-len(days) :]), np.exp(logs.T), in_sample)


def _mixture_quantiles(tables: list[np.ndarray], probabilities: np.ndarray) -> np.ndarray:
    """Return the quantiles of an equal mixture of tabulated laws, by day and probability.

    A mixture's quantile lies between the least and the greatest of its components', so bisection
    finds it.
    """
    each = [interpolate_rows(special.ndtri(probabilities), _LEVELS, table) for table in tables]

    def cdf(values: np.ndarray) -> np.ndarray:
        scores = [interpolate_rows(values, table, _LEVELS) for table in tables]
        return special.ndtr(scores).mean(axis=0)

    return bracket_quantiles(cdf, probabilities, each, _HALVINGS)[1]


def _later_rows_and_days(
    contents: FitContents, fitted_days: pd.Index, new_data: Any
) -> tuple[np.ndarray, pd.Index]:
    """Return all that follows the fitted sample, by column and row, and the days to show.

    The rows are those that `update` has added, and then those of `new_data`. The days are always
    the last ones. They are numbered from 0 if their own labels do not increase.
    """
    rows = contents.new_rows.to_numpy()
    if new_data is None:
        days = fitted_days.append(contents.new_rows.index) if len(rows) else fitted_days
    else:
        table = _usable_rows(contents, new_data)
        rows = np.vstack([rows, table.to_numpy()])
        days = table.index
    is_ordered = days.dtype.kind in "Miuf" and days.is_monotonic_increasing
    return rows.T, days if is_ordered else pd.RangeIndex(len(days))


def _usable_rows(contents: FitContents, new_data: Any) -> pd.DataFrame:
    """Return the rows of `new_data` that have the values that the model needs, oldest first."""
    table = in_time_order(contents.columns.matched(new_data))
    table = table.set_axis(clock_times(table.index))
    is_usable = contents.columns.usable(table.to_numpy())
    if not is_usable.any():
        raise DataError("new_data has no complete row")
    if not is_usable.all():
        skipped = counted((~is_usable).sum(), "incomplete row")
        warn(f"skipped {skipped} of new_data, and took the remaining rows as consecutive")
    check_start(table.index, contents, None, "new_data")
    return table[is_usable]
