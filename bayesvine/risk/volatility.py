"""The next day's volatility and VaR, from a serial vine of realized log volatility."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from bayesvine.analysis.prediction.forecasting import latest_of, values_ahead
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.data.series import as_series, clock_times
from bayesvine.messages import DataError, warn
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_serial_fit
from bayesvine.risk.holdings import checked_levels
from bayesvine.risk.units import Units

_LEAST_RETURNS = 20
# Plausible ranges for the median and the sd of a daily log volatility, in fractions or percent.
_MEDIANS = (-8.5, 4.0)
_SDS = (0.05, 2.0)
# The returns' sd should be within this factor of the volatility, once percent is allowed for.
_LIKELY_RATIO = 4.0
_NORMAL = "A day's return is taken as normal with mean 0, given its realized volatility."


def forecast_volatility(
    post: Fitted, history: Any = None, *, quantile: float = 0.5, draws: int = DRAWS
) -> xr.DataArray:
    """Return posterior draws of the median, or another quantile, of the next day's volatility.

    The fit must be of the natural log of a daily realized volatility, and the result is on the
    scale of the volatility itself. The spread of the draws shows how well the quantile is known.
    The range of volatilities that the day may bring is far wider, and `numpy.exp(forecast(post))`
    gives it.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to daily log volatility, from `fit_series` or `estimate_series`.
    history : Series or array, optional
        The log volatilities up to the day before the forecast, oldest first. Only the last `lags`
        values are used. The default is the fitted series, with any values that `update` has added.
    quantile : float, default 0.5
        The probability of the quantile, between 0 and 1.
    draws : int, default 400
        How many posterior draws to use.

    Returns
    -------
    DataArray
        Draws with the dimensions `chain` and `draw`.

    Warns
    -----
    DataWarning
        If the fitted series does not look like the log of a daily volatility.

    See Also
    --------
    realized_volatility : Daily volatilities from trades.

    Examples
    --------
    A point estimate has a single draw. The volatility is forecast to stay high after a turbulent
    day.

    >>> import numpy as np
    >>> import bayesvine as bv
    >>> shocks = np.random.default_rng(0).normal(0, 0.2, 300)
    >>> log_volatility = np.convolve(shocks, 0.7 ** np.arange(20))[:300]
    >>> fitted = bv.estimate_series(log_volatility, lags=1, families="gaussian")
    >>> after_calm = bv.forecast_volatility(fitted, log_volatility.clip(max=-0.4)).item()
    >>> after_turbulence = bv.forecast_volatility(fitted, log_volatility.clip(min=0.4)).item()
    >>> after_calm < 1 < after_turbulence
    True
    """
    if not 0 < quantile < 1:
        raise ValueError(f"quantile must be between 0 and 1, not {quantile!r}")
    fit = checked_serial_fit(post)
    thinned = Thinned.of(fit, draws)
    logs = _log_volatilities(fit.contents, thinned, history, special.ndtri([quantile]))
    return thinned.labelled(np.exp(logs), "volatility", {})


def realized_value_at_risk(
    post: Fitted,
    history: Any = None,
    level: float = 0.99,
    *,
    returns: Any = None,
    predictive: bool = False,
    draws: int = DRAWS,
    units: str | None = None,
    value: float | None = None,
) -> Any:
    """Return posterior draws of the next day's value at risk (VaR), from a model of volatility.

    The day's return is taken as normal with mean 0, given that day's realized volatility. That
    volatility is not yet known, so it is integrated out over its forecast distribution. The return
    is thus a scale mixture of normals, whose tails are heavier than a normal's.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to the natural log of daily realized volatility, from `fit_series` or
        `estimate_series`.
    history : Series or array, optional
        The log volatilities up to the day before the forecast, oldest first. Only the last `lags`
        values are used. The default is the fitted series, with any values that `update` has added.
    level : float, default 0.99
        The confidence level of the VaR.
    returns : Series or array, optional
        The daily returns on the fitted days, either with dates or with one value for each day. They
        are used to estimate the ratio of a return's standard deviation to the realized volatility,
        with its uncertainty. The result is then in their units. Without them the ratio is taken as
        1, which leaves out overnight moves and is usually too low.
    predictive : bool, default False
        If True, return the VaR of the posterior predictive distribution instead of draws.
    draws : int, default 400
        How many posterior draws to use.
    units : {"fraction", "percent"}, optional
        The units of the returns, for `value`. By default they are fractions.
    value : float, optional
        The holding's value in money. If it is given, the loss is in money too.

    Returns
    -------
    DataArray or float
        Draws of a positive loss, with the dimensions `chain` and `draw`. With `predictive=True`, it
        is a float.

    Raises
    ------
    DataError
        If `returns` cannot be matched with the fitted days, or covers fewer than 20 of them.

    Examples
    --------
    The volatility here is about 1 (percent). A normal return with that sd would have a 95% VaR of
    1.64.

    >>> import numpy as np
    >>> import bayesvine as bv
    >>> rng = np.random.default_rng(0)
    >>> log_volatility = np.convolve(rng.normal(0, 0.2, 300), 0.7 ** np.arange(20))[:300]
    >>> returns = rng.normal(0, np.exp(log_volatility))
    >>> fitted = bv.estimate_series(log_volatility, lags=1, families="gaussian")
    >>> var = bv.realized_value_at_risk(fitted, level=0.95, returns=returns, predictive=True)
    >>> 1.5 < var < 1.8
    True

    References
    ----------
    Andersen, T. G., Bollerslev, T., Diebold, F. X. and Labys, P. (2003). Modeling and
    forecasting realized volatility. Econometrica 71, 579-625.
    """
    fit = checked_serial_fit(post)
    thinned = Thinned.of(fit, draws)
    tail = 1 - checked_levels(float(level))[0]
    points, weights = normal_grid(241, 6.0)
    logs = _log_volatilities(fit.contents, thinned, history, points)
    if returns is not None:
        logs += _log_ratios(fit.contents, returns, len(thinned))[:, None]
    scale = Units.of(np.exp(logs[:, len(points) // 2]), units, value)

    def var_of_mixture(log_sds: np.ndarray) -> float:
        """Return the VaR from the log sds at the quadrature points, for one draw or for several."""

        def excess(log_loss: float) -> float:
            standard = np.exp(np.minimum(log_loss - log_sds, 5))
            return (special.ndtr(-standard) @ weights).mean() - tail

        log_loss = optimize.brentq(excess, log_sds.min() - 40, log_sds.max() + 5)
        return scale.of_loss(float(np.exp(log_loss)))

    if predictive:
        return var_of_mixture(logs)
    values = np.array([var_of_mixture(of_draw) for of_draw in logs])
    return thinned.labelled(values, "value_at_risk", {}, approximations=_NORMAL, **scale.attrs)


def _log_volatilities(
    contents: FitContents, thinned: Thinned, history: Any, scores: np.ndarray
) -> np.ndarray:
    """Return the quantiles of the next log volatility at these normal scores, by draw and score."""
    median = np.median(contents.series)
    sd = contents.series.std()
    if not (_MEDIANS[0] < median < _MEDIANS[1] and _SDS[0] < sd < _SDS[1]):
        warn(
            f"the fitted series, with median {median:.3g} and sd {sd:.2g}, does not look like the "
            "log of a daily volatility; if you have variances, fit numpy.log(variance) / 2"
        )
    latest = latest_of(contents, history)
    draws = (thinned[k].update(latest) for k in range(len(thinned)))
    return np.array([values_ahead(draw, scores[None])[0] for draw in draws])


def _log_ratios(contents: FitContents, returns: Any, count: int) -> np.ndarray:
    """Return `count` draws of the log of the ratio of a return's sd to the realized volatility.

    The prior is flat in that log. A single draw, as a point estimate has, is the maximum-likelihood
    estimate instead.
    """
    given = as_series(returns, gaps=True)
    days = contents.data.index
    logs = pd.Series(contents.series[-len(days) :], days)
    given.index = clock_times(given.index)
    if days.dtype.kind == given.index.dtype.kind == "M":
        if days.normalize().is_unique:  # match by date, since a return may have a time of day too
            given.index = given.index.normalize()
            logs.index = days.normalize()
        given, logs = given.align(logs, join="inner")
    elif len(given) != len(contents.series):
        raise DataError(
            "returns must have dates as the fitted series has, or else its "
            f"{len(contents.series):,} rows, not {len(given):,}"
        )
    squares = (given.to_numpy()[len(given) - len(logs) :] / np.exp(logs.to_numpy())) ** 2
    squares = squares[np.isfinite(squares)]
    if len(squares) < _LEAST_RETURNS or not squares.any():
        raise DataError(
            f"returns covers {len(squares)} fitted days; it must cover at least {_LEAST_RETURNS}, "
            "and must not be 0 on all of them"
        )
    ratio = np.sqrt(squares.mean())
    if np.abs(np.log(ratio * np.array([0.01, 1, 100]))).min() > np.log(_LIKELY_RATIO):
        warn(f"returns are {ratio:.3g} times the fitted volatility; check that they are returns")
    # Standardised returns have heavier tails than a normal, so their variance is less certain. The
    # degrees of freedom are chosen to match the variance of their squares.
    freedom = 2 * len(squares) * squares.mean() ** 2 / squares.var()
    noise = (
        simulation_rng(contents, None).chisquare(freedom, count) / freedom if count > 1 else [1.0]
    )
    return np.log(squares.mean() / noise) / 2
