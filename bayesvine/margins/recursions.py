"""One recursion for every mean and volatility filter, and its reverse pass.

    y[t] = mean[t] + e[t],  e[t] = sd[t] z[t]
    mean[t] = mu + premium sd[t] + sum ar[i] (y[t-i] - mu) + sum ma[j] e[t-j]
    v[t] = omega + beta v[t-1] + sum memory[k] news[t-k]

Either v = sd^2 and news = (alpha + gamma [e < 0]) e^2, or v = log sd^2 and
news = alpha (|z| - sqrt(2/pi)) + gamma z. Each day adds what it contributes to later days into
`ahead`, so the end of `ahead` is all the state that a forecast needs, however long the memory.
"""

import math

import numpy as np

from bayesvine.numerics.jit import fill, jit

SCALARS = ("mu", "premium", "omega", "alpha", "gamma", "beta")
MU, PREMIUM, OMEGA, ALPHA, GAMMA, BETA, LAGS = range(7)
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


@jit
def begin(filter: Filter, values: np.ndarray, days: int) -> np.ndarray:
    """`ahead` for the sample and `days` more.

    Before the sample y is at its mean, and both e^2 and sd^2 are the mean of (y - mu)^2.
    """
    c, _, _, memory, logarithmic = filter
    ahead, backcast = np.zeros((2, len(values) + days + 1)), _backcast(values, c[MU])[0]
    ahead[1, 0] = c[BETA] * (np.log(backcast) if logarithmic else backcast)
    news, weight = 0.0 if logarithmic else (c[ALPHA] + c[GAMMA] / 2) * backcast, 0.0
    for k in range(len(memory) - 1, -1, -1):
        weight += memory[k]
        if k < ahead.shape[1]:
            ahead[1, k] += weight * news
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
def reverse(
    filter: Filter, values: np.ndarray, path: np.ndarray, adjoint: np.ndarray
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
        gradient[GAMMA] += by_v * backcast / 2
        gradient[BETA] += by_v * backcast
        gradient[MU] += by_v * (c[ALPHA] + c[GAMMA] / 2 + c[BETA]) * by_mu
    return gradient
