"""The models that a backtest compares.

Each is fitted to `past`, and gives (days, 2, levels): the VaR and ES for each day of `future`,
from the days before that one alone.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats

from bayesvine.analysis.thinning import Thinned
from bayesvine.margins.parametric import Fixed
from bayesvine.margins.specification import Margin
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.results.fitted import Fitted
from bayesvine.risk.rolling import rolling_losses
from bayesvine.risk.tails import Tail

DRAWS = 128
_PATHS = 2**15  # over all draws
_PATHS_IF_MOVING = 2**13  # since each day needs its own
_QUADRATURE_POINTS = 4001
_GJR = Margin("constant", "gjr", "skewt")
_GARCH = Margin(volatility="garch")


def _measured(tail: Tail, levels: np.ndarray) -> list[np.ndarray]:
    return [tail.value_at_risk(levels), tail.expected_shortfall(levels)]


def vine(
    post: Fitted,
    future: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The posterior predictive."""
    thinned = Thinned.of(post, DRAWS)
    paths = _PATHS_IF_MOVING if post.dependence.moving_edges else _PATHS
    each = rolling_losses(thinned, future, weights, levels.min(), paths, rng)
    losses, masses = map(np.hstack, zip(*each, strict=True))
    return np.array([_measured(tail, levels) for tail in map(Tail.of, losses, masses)])


def portfolio_garch(
    past: np.ndarray, future: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """GJR-GARCH with skew-t innovations on the portfolio's own returns, which needs no copula."""
    fit = _GJR.fit(pd.Series(past @ weights))
    law = Fixed(past @ weights, _GJR).forecast(fit.params.to_dict(), None)
    mean, sd = law.rolling(future @ weights)
    scores, masses = normal_grid(_QUADRATURE_POINTS, 8.0)
    multiples = np.array(_measured(Tail.of(-law.innovations(scores), masses), levels))
    return sd[:, None, None] * multiples - mean[:, None, None]


def historical(
    past: np.ndarray, future: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """The portfolio's own losses, over a window that moves every day."""
    losses, n = -np.r_[past, future] @ weights, len(past)
    tails = (Tail.of(losses[t : t + n], np.full(n, 1 / n)) for t in range(len(future)))
    return np.array([_measured(tail, levels) for tail in tails])


def dcc(
    past: np.ndarray, future: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Engle's Gaussian DCC(1, 1) on GARCH(1, 1) margins, by two-stage maximum likelihood."""
    fits = [_GARCH.fit(pd.Series(column)) for column in past.T]
    forecasts = (
        Fixed(column.copy(), _GARCH).forecast(fit.params.to_dict(), None)
        for fit, column in zip(fits, past.T, strict=True)
    )
    mean, sd = np.stack(
        [f.rolling(y.copy()) for f, y in zip(forecasts, future.T, strict=True)], axis=2
    )
    z = np.column_stack([fit.residuals for fit in fits])
    correlations = dcc_correlations(np.r_[z, (future - mean) / sd], len(z), *fit_dcc(z))[len(z) :]
    spread = np.sqrt(np.einsum("ti,tij,tj->t", sd * weights, correlations, sd * weights))
    depth = special.ndtri(levels)
    multiples = np.array([depth, stats.norm.pdf(depth) / (1 - levels)])
    return spread[:, None, None] * multiples - (mean @ weights)[:, None, None]


def dcc_correlations(z: np.ndarray, sample: int, a: float, b: float) -> np.ndarray:
    """Each day's, from Q[t] = (1 - a - b) mean(z z') + a z[t-1] z[t-1]' + b Q[t-1]."""
    products = z[:, :, None] * z[:, None, :]
    average = products[:sample].mean(axis=0)
    q = average + signal.lfilter([0, a], [1, -b], products - average, axis=0)
    scale = np.sqrt(np.einsum("tii->ti", q))
    return q / (scale[:, :, None] * scale[:, None, :])


def fit_dcc(z: np.ndarray) -> tuple[float, float]:
    def split(x: Any) -> tuple[float, float]:
        persistence, reaction = special.expit(np.clip(x, -12, 12))
        return persistence * reaction, persistence * (1 - reaction)

    def loss(x: np.ndarray) -> float:
        correlations = dcc_correlations(z, len(z), *split(x))
        distance = np.vdot(z, np.linalg.solve(correlations, z[..., None]))
        return (np.linalg.slogdet(correlations)[1].sum() + distance) / 2

    options = {"xatol": 1e-2, "fatol": 1e-3}
    return split(optimize.minimize(loss, [3.0, -4.0], method="Nelder-Mead", options=options).x)
