"""One recursion for every mean and volatility filter, and its reverse pass.

    y[t] = mean[t] + e[t],  e[t] = sd[t] z[t]
    mean[t] = mu + premium sd[t] + sum ar[i] (y[t-i] - mu) + sum ma[j] e[t-j]
    v[t] = omega + beta v[t-1] + sum memory[k] news[t-k] + spillover[t-1]

Either v = sd^2 and news = (alpha + gamma [e < 0]) e^2, or v = log sd^2 and
news = alpha (|z| - sqrt(2/pi)) + gamma z. The spillover is the market's squared move, times
market_down after a fall and market_up after a rise.

Each day adds what it contributes to later days into `ahead`, so the end of `ahead` is all the state
that a forecast needs, however long the memory.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayesvine.numerics.jit import fill, jit

SCALARS = ("mu", "premium", "omega", "alpha", "gamma", "beta", "market_down", "market_up")
MU, PREMIUM, OMEGA, ALPHA, GAMMA, BETA, DOWN, UP, LAGS = range(9)
RESIDUAL, VARIANCE = 0, 1  # the rows of a path

_MEAN_SIZE = math.sqrt(2 / math.pi)

Filter = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]
"""The scalars, `ar`, `ma`, `memory`, and whether v is the log of the variance."""


@jit
def _backcast(values: np.ndarray, mu: float) -> tuple[float, float]:
    """The mean of (y - mu)^2, and its slope in mu."""
    total = squares = 0.0
    for y in values:
        total, squares = total + (y - mu), squares + (y - mu) ** 2
    return squares / len(values), -2 * total / len(values)


@register_jitable
def spillover(scalars: np.ndarray, moves: Any) -> Any:
    """Return what the market's moves add to the next day's variance."""
    return (scalars[DOWN] * (moves < 0) + scalars[UP] * (moves >= 0)) * moves * moves


@register_jitable
def _reaction(scalars: np.ndarray) -> float:
    """Return the mean weight on a day's squared moves, if half of them are falls."""
    return scalars[ALPHA] + (scalars[GAMMA] + scalars[DOWN] + scalars[UP]) / 2


@jit
def begin(filter: Filter, values: np.ndarray, days: int, market: np.ndarray) -> np.ndarray:
    """`ahead` for the sample and `days` more, with the spillover of the `market`'s known moves.

    Before the sample y is at its mean, and all squared moves and sd^2 are the mean of (y - mu)^2.
    """
    c, _, _, memory, logarithmic = filter
    ahead, backcast = np.zeros((2, len(values) + days + 1)), _backcast(values, c[MU])[0]
    ahead[1, 0] = c[BETA] * (np.log(backcast) if logarithmic else backcast)
    news, weight = 0.0 if logarithmic else _reaction(c) * backcast, 0.0
    for k in range(len(memory) - 1, -1, -1):
        weight += memory[k]
        if k < ahead.shape[1]:
            ahead[1, k] += weight * news
    for t, move in enumerate(market):
        ahead[1, t + 1] += spillover(c, move)
    return ahead


@jit
def recurse(
    filter: Filter,
    ahead: np.ndarray,
    inputs: np.ndarray,
    given_z: bool | np.bool_,
    path: np.ndarray,
) -> None:
    """Fill `path` from the values y, or from innovations z, which are then replaced by y."""
    c, ar, ma, memory, logarithmic = filter
    means, variances = ahead[0], ahead[1]
    needs_sd = logarithmic or given_z or c[PREMIUM] != 0
    for t in range(len(inputs)):
        v = c[OMEGA] + variances[t]
        variance = np.exp(min(max(v, -600.0), 600.0)) if logarithmic else v
        sd = np.sqrt(variance) if needs_sd else 0.0
        mean = c[MU] + c[PREMIUM] * sd + means[t]
        if given_z:
            inputs[t] = mean + sd * inputs[t]
        e, deviation = inputs[t] - mean, inputs[t] - c[MU]
        path[RESIDUAL, t], path[VARIANCE, t] = e, variance
        if logarithmic:
            news = c[ALPHA] * (abs(e) / sd - _MEAN_SIZE) + c[GAMMA] * e / sd
        else:
            news = (c[ALPHA] + c[GAMMA] * (e < 0)) * e * e
        room = len(means) - t - 1
        for i in range(min(len(ar), room)):
            means[t + 1 + i] += ar[i] * deviation
        for j in range(min(len(ma), room)):
            means[t + 1 + j] += ma[j] * e
        for k in range(min(len(memory), room)):
            variances[t + 1 + k] += memory[k] * news
        variances[t + 1] += c[BETA] * v


@jit
def simulate(filter: Filter, ahead: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Turn innovations of shape (paths, days) into values, in place. Gives each day's mean sd^2."""
    paths, days = z.shape
    state, path, variance = np.empty((2, days + 1)), np.empty((2, days)), np.zeros(days)
    for row in z:
        fill(state[0], ahead[0, : days + 1])
        fill(state[1], ahead[1, : days + 1])
        recurse(filter, state, row, np.bool_(True), path)
        for t in range(days):
            variance[t] += path[VARIANCE, t] / paths
    return variance


@jit
def step(filter: Filter, states: np.ndarray, day: int, z: np.ndarray) -> None:
    """Turn one day's innovations into values, in place. `states` has an `ahead` for each path."""
    state, path = np.empty((2, states.shape[2] - day)), np.empty((2, 1))
    for k in range(len(z)):
        for row in range(2):
            fill(state[row], states[k, row, day:])
        recurse(filter, state, z[k : k + 1], np.bool_(True), path)
        for row in range(2):
            fill(states[k, row, day:], state[row])


@jit
def reverse(
    filter: Filter, values: np.ndarray, market: np.ndarray, path: np.ndarray, adjoint: np.ndarray
) -> np.ndarray:
    """From the gradient in a path to that in the scalars, `ar` and `ma`. For short memory only."""
    c, ar, ma, _, logarithmic = filter
    n, gradient = len(values), np.zeros(LAGS + len(ar) + len(ma))
    by_mean, by_v = np.zeros(n + max(len(ar), len(ma)) + 1), 0.0  # by_v is the next day's
    for t in range(n - 1, -1, -1):
        e, variance = path[RESIDUAL, t], path[VARIANCE, t]
        by_e, by_variance, sd = adjoint[RESIDUAL, t], adjoint[VARIANCE, t], np.sqrt(variance)
        if logarithmic:
            slope = (c[ALPHA] * np.sign(e) + c[GAMMA]) / sd
            by_e, by_variance = by_e + by_v * slope, by_variance - by_v * slope * e / (2 * variance)
            gradient[ALPHA] += by_v * (abs(e) / sd - _MEAN_SIZE)
            gradient[GAMMA] += by_v * e / sd
            gradient[BETA] += by_v * np.log(variance)
        else:
            by_e += by_v * 2 * (c[ALPHA] + c[GAMMA] * (e < 0)) * e
            gradient[ALPHA] += by_v * e * e
            gradient[GAMMA] += by_v * e * e * (e < 0)
            gradient[BETA] += by_v * variance
        if len(market):
            gradient[DOWN if market[t] < 0 else UP] += by_v * market[t] * market[t]
        for i in range(len(ar)):
            gradient[LAGS + i] += by_mean[t + 1 + i] * (values[t] - c[MU])
            gradient[MU] -= by_mean[t + 1 + i] * ar[i]
        for j in range(len(ma)):
            gradient[LAGS + len(ar) + j] += by_mean[t + 1 + j] * e
            by_e += by_mean[t + 1 + j] * ma[j]
        by_mean[t] = -by_e
        by_variance -= by_e * (c[PREMIUM] / (2 * sd))
        by_v = by_variance * (variance if logarithmic else 1.0) + c[BETA] * by_v
        gradient[MU] -= by_e
        gradient[PREMIUM] -= by_e * sd
        gradient[OMEGA] += by_v

    backcast, by_mu = _backcast(values, c[MU])
    if logarithmic:
        gradient[BETA] += by_v * np.log(backcast)
        gradient[MU] += by_v * c[BETA] / backcast * by_mu
    else:
        gradient[ALPHA] += by_v * backcast
        for halved in (GAMMA, DOWN, UP):
            gradient[halved] += by_v * backcast / 2
        gradient[BETA] += by_v * backcast
        gradient[MU] += by_v * (_reaction(c) + c[BETA]) * by_mu
    return gradient
