"""Looking ahead from a fit of one series."""

from typing import Any

import numpy as np

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.data import DataError
from bayesvine.data.messages import warn
from bayesvine.data.series import as_series, in_time_order
from bayesvine.results.draw import Draw
from bayesvine.results.fitted import Fitted, checked_serial_fit
from bayesvine.vines.arguments import Seed, count


def forecast(
    post: Fitted,
    history: Any = None,
    n: int = 10_000,
    *,
    horizon: int | None = None,
    draws: int = DRAWS,
    seed: Seed = None,
) -> np.ndarray:
    """Draws of a series' next value from the posterior predictive, in the data's units.

    Parameters
    ----------
    post : Posterior or Estimate
        From `fit_series` or `estimate_series`.
    history : Series or array, optional
        Oldest first. Only its last `lags` values count, and they do not reweigh the draws. The
        default is the fitted series, with any values that `update` has added.
    n : int
    horizon : int, optional
        Draw paths of so many values instead.
    draws : int
        How many posterior draws share the `n` between them.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray
        Of shape (n,), or (n, horizon).
    """
    fit = checked_serial_fit(post)
    thinned = Thinned.of(fit, draws)
    latest = latest_of(fit, history)
    rng = np.random.default_rng(seed)
    days = 1 if horizon is None else count(horizon, "horizon")
    parts = [
        values_ahead(thinned[k].update(latest), rng.standard_normal((days, size)))
        for k, size in enumerate(thinned.shares(n, rng))
        if size
    ]
    paths = rng.permutation(np.hstack(parts).T)
    return paths[:, 0] if horizon is None else paths


def latest_of(fit: Fitted, history: Any) -> np.ndarray:
    """Return the values that the next one depends on, as rows of one column."""
    if history is None:
        return np.append(fit.series, fit.new_rows)[-fit.lags :, None]
    latest = in_time_order(as_series(history, gaps=True)).to_numpy(copy=True)[-fit.lags :]
    if np.isfinite(latest).sum() < fit.lags:
        raise DataError(
            f"history must end with {fit.lags} values, one for each lag, and none of them "
            f"missing; it ends with {latest.tolist()}"
        )
    check_scale(fit, latest, "history")
    return latest[:, None]


def check_scale(fit: Fitted, values: np.ndarray, what: str) -> None:
    low, high, middle = fit.series.min(), fit.series.max(), np.median(values)
    if abs(middle - (low + high) / 2) > high - low:
        warn(
            f"{what} is near {middle:.3g}, far from the fitted series, which runs from {low:.3g} "
            f"to {high:.3g}; check that it is the same quantity, in the same units"
        )


def values_ahead(draw: Draw, noise: np.ndarray) -> np.ndarray:
    """Return a series' coming values, from standard normal noise of shape (days, paths)."""
    return draw.margins.values(draw.scores(noise[None]))[0]
