"""Forecasts from a fit of one series."""

from typing import Any

import numpy as np

from bayesvine import limits
from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.arguments import Seed, count
from bayesvine.data.series import as_series, in_time_order
from bayesvine.messages import warn
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_serial_fit
from bayesvine.results.model_at_parameters import ModelAtParameters


def forecast(
    post: Fitted,
    history: Any = None,
    n: int = 10_000,
    *,
    horizon: int | None = None,
    draws: int = DRAWS,
    seed: Seed = None,
) -> np.ndarray:
    """Simulate a series' next values from the posterior predictive distribution.

    The simulated values include the uncertainty of the parameters. Take their quantiles for a
    prediction interval.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit_series` or `estimate_series`.
    history : Series or array, optional
        The values to forecast from, oldest first. Only the last `lags` of them are used, and they
        do not update the parameters. The default is the fitted series, followed by any values that
        `update` has added.
    n : int, default 10000
        The number of simulations.
    horizon : int, optional
        If given, each simulation is a path of this many values. By default it is the next value
        alone.
    draws : int, default 400
        How many posterior draws the simulations are divided among.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Without one, each call gives a different result.

    Returns
    -------
    ndarray
        In the data's units, with shape (n,), or (n, horizon) if `horizon` is given.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesvine as bv
    >>> noise = np.random.default_rng(0).normal(size=301)
    >>> found = bv.estimate_series(noise[1:] + 0.8 * noise[:-1], 1, "normal", families="gaussian")
    >>> paths = bv.forecast(found, history=[2.0], n=2000, horizon=3, seed=1)
    >>> paths.shape, round(float(paths[:, 0].mean()))
    ((2000, 3), 1)
    """
    fit = checked_serial_fit(post)
    thinned = Thinned.of(fit, draws)
    latest = latest_of(fit.contents, history)
    rng = np.random.default_rng(seed)
    days = 1 if horizon is None else count(horizon, "horizon")
    limits.check_simulation(count(n, "n"), days, "`n` or `horizon`")
    parts = [
        values_ahead(thinned[k].update(latest), rng.standard_normal((days, size)))
        for k, size in enumerate(thinned.shares(n, rng))
        if size
    ]
    paths = rng.permutation(np.hstack(parts).T)
    return paths[:, 0] if horizon is None else paths


def latest_of(contents: FitContents, history: Any) -> np.ndarray:
    """Return the next value's past as one column, from the history or else the fit's series."""
    past = contents.dependence.past
    assert past is not None
    if history is None:
        return past.ending(np.append(contents.series, contents.new_rows))[:, None]
    latest = past.of_history(in_time_order(as_series(history, gaps=True)).to_numpy(copy=True))
    check_scale(contents, latest, "history")
    return latest[:, None]


def check_scale(contents: FitContents, values: np.ndarray, what: str) -> None:
    """Warn if the values lie far outside the fitted series' range, as if in other units."""
    low, high = contents.series.min(), contents.series.max()
    middle = np.median(values)
    if abs(middle - (low + high) / 2) > high - low:
        warn(
            f"{what} is near {middle:.3g}, far from the fitted series, which runs from {low:.3g} "
            f"to {high:.3g}; check that it is the same quantity, in the same units"
        )


def values_ahead(draw: ModelAtParameters, noise: np.ndarray) -> np.ndarray:
    """Return a series' coming values, from standard normal noise of shape (days, paths)."""
    return draw.margins.values(draw.scores(noise[None]))[0]
