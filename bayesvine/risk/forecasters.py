"""The models that a backtest compares.

Each function returns an array of shape (days, 2, levels). It holds the VaR and then the ES for each
day of `future`, given only the days before that one. `vine` takes a fit, and the other models fit
themselves to `past`.

The dynamic conditional correlation (DCC) model is that of Engle (2002), and GJR-GARCH is that of
Glosten, Jagannathan and Runkle (1993).
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats

from bayesvine.analysis.thinning import Thinned
from bayesvine.correction import scope
from bayesvine.margins.filters.block import Fixed
from bayesvine.margins.filters.specification import Margin
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.results.fitted import Fitted
from bayesvine.risk.rolling import rolling_losses
from bayesvine.risk.tails import LossDistribution

DRAWS = 128
_PATHS = 2**15  # the total over all draws
_PATHS_IF_MOVING = 2**13  # fewer, since moving dependence needs a new simulation for each day
_QUADRATURE_POINTS = 4001
_GJR = Margin("constant", "gjr", "skewt")
_GARCH = Margin(volatility="garch")


def _var_and_es(tail: LossDistribution, levels: np.ndarray) -> list[np.ndarray]:
    return [tail.value_at_risk(levels), tail.expected_shortfall(levels)]


def vine(
    post: Fitted,
    future: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Forecast from the posterior predictive distribution of a fitted vine."""
    thinned = Thinned.of(post, DRAWS)
    paths = _PATHS_IF_MOVING if post.contents.abilities.varies_by_row else _PATHS
    allowance = scope.for_sum(post.contents, weights)
    by_draw = rolling_losses(thinned, future, weights, levels.min(), paths, rng, allowance)
    losses, masses = map(np.hstack, zip(*by_draw, strict=True))
    return np.array(
        [_var_and_es(tail, levels) for tail in map(LossDistribution.of, losses, masses)]
    )


def portfolio_garch(
    past: np.ndarray, future: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Forecast by GJR-GARCH with skew-t innovations on the portfolio's own returns."""
    fit = _GJR.fit(pd.Series(past @ weights))
    law = Fixed(past @ weights, _GJR).at_parameters(fit.params.to_dict())
    mean, sd = law.rolling(future @ weights)
    scores, masses = normal_grid(_QUADRATURE_POINTS, 8.0)
    standard_figures = np.array(
        _var_and_es(LossDistribution.of(-law.innovations(scores), masses), levels)
    )
    return sd[:, None, None] * standard_figures - mean[:, None, None]


def historical(
    past: np.ndarray, future: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Forecast by historical simulation, from a window of losses that moves forward every day."""
    losses = -np.r_[past, future] @ weights
    n = len(past)
    tails = (LossDistribution.of(losses[t : t + n], np.full(n, 1 / n)) for t in range(len(future)))
    return np.array([_var_and_es(tail, levels) for tail in tails])


def dcc(
    past: np.ndarray, future: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Forecast by Gaussian DCC(1, 1) on GARCH(1, 1) margins, fitted in two stages."""
    fits = [_GARCH.fit(pd.Series(column)) for column in past.T]
    forecasts = (
        Fixed(column.copy(), _GARCH).at_parameters(fit.params.to_dict())
        for fit, column in zip(fits, past.T, strict=True)
    )
    mean, sd = np.stack(
        [f.rolling(y.copy()) for f, y in zip(forecasts, future.T, strict=True)], axis=2
    )
    z = np.column_stack([fit.residuals for fit in fits])
    correlations = dcc_correlations(np.r_[z, (future - mean) / sd], len(z), *fit_dcc(z))[len(z) :]
    portfolio_sd = np.sqrt(np.einsum("ti,tij,tj->t", sd * weights, correlations, sd * weights))
    quantiles = special.ndtri(levels)
    standard_figures = np.array([quantiles, stats.norm.pdf(quantiles) / (1 - levels)])
    return portfolio_sd[:, None, None] * standard_figures - (mean @ weights)[:, None, None]


def dcc_correlations(z: np.ndarray, sample: int, a: float, b: float) -> np.ndarray:
    """Return each day's correlation matrix, from the standardised residuals `z` by day and asset.

    It is the matrix Q[t] = (1 - a - b) mean(z z') + a z[t-1] z[t-1]' + b Q[t-1], scaled to have a
    unit diagonal. The mean is over the first `sample` days.
    """
    products = z[:, :, None] * z[:, None, :]
    average = products[:sample].mean(axis=0)
    q = average + signal.lfilter([0, a], [1, -b], products - average, axis=0)
    scale = np.sqrt(np.einsum("tii->ti", q))
    return q / (scale[:, :, None] * scale[:, None, :])


def fit_dcc(z: np.ndarray) -> tuple[float, float]:
    """Return the maximum-likelihood estimates of the parameters a and b of `dcc_correlations`."""

    def parameters(x: Any) -> tuple[float, float]:
        """Map two unconstrained numbers to a and b, which are positive with a sum below 1."""
        persistence, reaction = special.expit(np.clip(x, -12, 12))
        return persistence * reaction, persistence * (1 - reaction)

    def negative_loglik(x: np.ndarray) -> float:
        correlations = dcc_correlations(z, len(z), *parameters(x))
        distance = np.vdot(z, np.linalg.solve(correlations, z[..., None]))
        return (np.linalg.slogdet(correlations)[1].sum() + distance) / 2

    options = {"xatol": 1e-2, "fatol": 1e-3}
    found = optimize.minimize(negative_loglik, [3.0, -4.0], method="Nelder-Mead", options=options)
    return parameters(found.x)
