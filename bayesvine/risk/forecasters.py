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
from bayesvine.results.fitted import Fitted
from bayesvine.risk.tails import Portfolio, Tail, TailSampler

_DRAWS, _PATHS = 256, 2**16  # paths over all draws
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
    """The posterior predictive. Innovations are simulated once, and scaled anew each day."""
    thinned = Thinned.of(post, _DRAWS)
    sampler = TailSampler.aimed(Portfolio(weights, False), thinned, 1, levels.min(), rng)
    innovations, masses, locations, scales = [], [], [], []
    for k in range(len(thinned)):
        draw = thinned[k]
        noise, mass = sampler.paths(max(_PATHS // len(thinned), 64), rng)
        columns = list(zip(draw.margins.columns, draw.scores(noise)[:, 0], future.T, strict=True))
        location, scale = np.stack(
            [f.rolling(np.ascontiguousarray(y)) for f, _, y in columns], axis=2
        )
        innovations.append(np.stack([f.innovations(scores) for f, scores, _ in columns]))
        masses.append(mass / len(thinned))
        locations.append(location)
        scales.append(scale)

    z, mass = np.array(innovations), np.concatenate(masses)
    by_day = zip(np.stack(locations, axis=1), np.stack(scales, axis=1), strict=True)
    losses = (-(m @ weights)[:, None] - np.einsum("kj,kjp->kp", s * weights, z) for m, s in by_day)
    return np.array([_measured(Tail.of(day.ravel(), mass), levels) for day in losses])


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
