"""Tomorrow's volatility and VaR, from a serial fit of realized log volatility."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from bayesvine.analysis.forecasting import latest_of, values_ahead
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.data import DataError
from bayesvine.data.messages import warn
from bayesvine.data.series import as_series, clock_times
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.results.fitted import Fitted, checked_serial_fit
from bayesvine.risk.holdings import checked_levels
from bayesvine.risk.units import Units

_LEAST_RETURNS = 20
_MEDIANS, _SDS = (-8.5, 4.0), (0.05, 2.0)  # of any likely log volatility, in fractions or percent
_LIKELY_RATIO = 4.0  # at most, either way, of returns to volatility, but for percent
_NORMAL = "A day's return is taken as normal with mean 0, given its realized volatility."


def forecast_volatility(
    post: Fitted, history: Any = None, *, quantile: float = 0.5, draws: int = DRAWS
) -> xr.DataArray:
    """Posterior draws of the median of the next day's realized volatility, or of another quantile.

    Their interval says how well that figure is known. For the far wider range of the volatility
    itself, use `numpy.exp(forecast(post))`.

    Parameters
    ----------
    post : Posterior or Estimate
        Of the natural log of daily volatility, from `fit_series` or `estimate_series`.
    history, draws
        As in `forecast`.
    quantile : float
    """
    if not 0 < quantile < 1:
        raise ValueError(f"quantile must be between 0 and 1, not {quantile!r}")
    thinned = Thinned.of(fit := checked_serial_fit(post), draws)
    logs = _log_volatilities(fit, thinned, history, special.ndtri([quantile]))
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
    """The next day's VaR, if its return is normal given a volatility that is yet to be realized.

    Parameters
    ----------
    post, history, draws
        As in `forecast_volatility`.
    level, predictive, units, value
        As in `value_at_risk`.
    returns : Series or array, optional
        The daily returns on the fitted days, by date or one for each. They set the ratio of a
        return's sd to the realized volatility, with its uncertainty, and so the result's units.
        Without them the ratio is 1, which leaves out the night and is usually too low.

    Returns
    -------
    DataArray or float
        Draws of a positive loss; a float if `predictive`.
    """
    thinned = Thinned.of(fit := checked_serial_fit(post), draws)
    tail, (points, weights) = 1 - checked_levels(float(level))[0], normal_grid(241, 6.0)
    logs = _log_volatilities(fit, thinned, history, points)
    if returns is not None:
        logs += _log_ratios(fit, returns, len(thinned))[:, None]
    scale = Units.of(np.exp(logs[:, len(points) // 2]), units, value)

    def solved(log_sds: np.ndarray) -> float:
        def excess(log_loss: float) -> float:
            standard = np.exp(np.minimum(log_loss - log_sds, 5))
            return (special.ndtr(-standard) @ weights).mean() - tail

        log_loss = optimize.brentq(excess, log_sds.min() - 40, log_sds.max() + 5)
        return scale.of_loss(float(np.exp(log_loss)))

    if predictive:
        return solved(logs)
    values = np.array([solved(own) for own in logs])
    return thinned.labelled(values, "value_at_risk", {}, approximations=_NORMAL, **scale.attrs)


def _log_volatilities(
    fit: Fitted, thinned: Thinned, history: Any, scores: np.ndarray
) -> np.ndarray:
    """By draw, the next value's quantiles at these normal scores."""
    median, sd = np.median(fit.series), fit.series.std()
    if not (_MEDIANS[0] < median < _MEDIANS[1] and _SDS[0] < sd < _SDS[1]):
        warn(
            f"the fitted series, with median {median:.3g} and sd {sd:.2g}, does not look like the "
            "log of a daily volatility; from a variance, fit numpy.log(variance) / 2"
        )
    latest = latest_of(fit, history)
    draws = (thinned[k].update(latest) for k in range(len(thinned)))
    return np.array([values_ahead(draw, scores[None])[0] for draw in draws])


def _log_ratios(fit: Fitted, returns: Any, count: int) -> np.ndarray:
    """Draws under a flat prior on the log; an estimate's one draw is the maximum likelihood."""
    given, days = as_series(returns, gaps=True), fit.data.index
    logs = pd.Series(fit.series[-len(days) :], days)
    given.index = clock_times(given.index)
    if days.dtype.kind == given.index.dtype.kind == "M":
        if days.normalize().is_unique:  # a close may carry its time of day
            given.index, logs.index = given.index.normalize(), days.normalize()
        given, logs = given.align(logs, join="inner")
    elif len(given) != len(fit.series):
        raise DataError(
            f"returns must have dates as the fitted series has, or else its {len(fit.series):,} "
            f"rows, not {len(given):,}"
        )
    squares = (given.to_numpy()[len(given) - len(logs) :] / np.exp(logs.to_numpy())) ** 2
    if len(squares := squares[np.isfinite(squares)]) < _LEAST_RETURNS or not squares.any():
        raise DataError(
            f"returns covers {len(squares)} fitted days, and needs {_LEAST_RETURNS} that are not 0"
        )
    ratio = np.sqrt(squares.mean())
    if np.abs(np.log(ratio * np.array([0.01, 1, 100]))).min() > np.log(_LIKELY_RATIO):
        warn(f"returns are {ratio:.3g} times the fitted volatility; check that they are returns")
    # Standardised returns have fatter tails than a normal's, which makes their variance less sure.
    freedom = 2 * len(squares) * squares.mean() ** 2 / squares.var()
    noise = simulation_rng(fit, None).chisquare(freedom, count) / freedom if count > 1 else [1.0]
    return np.log(squares.mean() / noise) / 2
