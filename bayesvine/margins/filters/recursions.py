"""The one recursion behind every mean and volatility filter, and its gradient.

    y[t] = mean[t] + e[t],  e[t] = sd[t] z[t]
    mean[t] = mu + premium sd[t] + sum ar[i] (y[t-i] - mu) + sum ma[j] e[t-j]
    v[t] = omega + beta v[t-1] + sum memory[k] news[t-k] + spillover[t-1]

In the GARCH form, v = sd^2 and news = (alpha + gamma [e < 0]) e^2. In the logarithmic form of
EGARCH, v = log sd^2 and news = alpha (|z| - sqrt(2/pi)) + gamma z. The spillover is the market's
squared move, times market_down after a fall and market_up after a rise.

The state is an array `ahead` with two rows, one for the mean and one for v, and one column a day.
Each day adds its contributions to later days into that array. The columns past the end of the
sample are thus all that a forecast needs, however long the memory is.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayesvine.numerics.jit import fill, jit
from bayesvine.numerics.sums import dot, total

SCALARS = ("mu", "premium", "omega", "alpha", "gamma", "beta", "market_down", "market_up")
# The positions of those scalars. In a gradient, the lag coefficients start at LAGS.
MU, PREMIUM, OMEGA, ALPHA, GAMMA, BETA, DOWN, UP, LAGS = range(9)
RESIDUAL, VARIANCE = 0, 1  # the rows of a path

_MEAN_SIZE = math.sqrt(2 / math.pi)  # the mean of |z| for a standard normal z

Filter = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]
"""The scalars, `ar`, `ma`, `memory`, and whether v is the log of the variance."""


@jit
def _backcast(values: np.ndarray, mu: float) -> tuple[float, float]:
    """Return the mean of (y - mu)^2, which starts the recursion, and its derivative in mu."""
    deviations = np.empty(len(values))
    for t in range(len(values)):
        deviations[t] = values[t] - mu
    return dot(deviations, deviations) / len(values), -2 * total(deviations) / len(values)


@register_jitable
def spillover(scalars: np.ndarray, moves: Any) -> Any:
    """Return what the market's moves add to the next day's variance."""
    return (scalars[DOWN] * (moves < 0) + scalars[UP] * (moves >= 0)) * moves * moves


@register_jitable
def _reaction(scalars: np.ndarray) -> float:
    """Return the total weight on a day's squared residual and market move, if half are falls."""
    return scalars[ALPHA] + (scalars[GAMMA] + scalars[DOWN] + scalars[UP]) / 2


@jit
def begin(filter: Filter, values: np.ndarray, days: int, market: np.ndarray) -> np.ndarray:
    """Return the initial `ahead`, with room for the sample and for `days` more.

    Before the sample, y is at its mean, and sd^2 and all squared moves equal the mean of (y -
    mu)^2. The spillover from the known moves in `market` is added here too.
    """
    scalars, _, _, memory, logarithmic = filter
    ahead = np.zeros((2, len(values) + days + 1))
    backcast = _backcast(values, scalars[MU])[0]
    ahead[1, 0] = scalars[BETA] * (np.log(backcast) if logarithmic else backcast)
    news = 0.0 if logarithmic else _reaction(scalars) * backcast
    weight = 0.0
    for k in range(len(memory) - 1, -1, -1):
        weight += memory[k]
        if k < ahead.shape[1]:
            ahead[1, k] += weight * news
    following = ahead[1, 1:]
    for t in range(len(market)):
        following[t] += spillover(scalars, market[t])
    return ahead


@jit
def recurse(
    filter: Filter,
    ahead: np.ndarray,
    inputs: np.ndarray,
    given_z: bool | np.bool_,
    path: np.ndarray,
) -> None:
    """Run the recursion, write the residuals and variances into `path`, and update `ahead`.

    `inputs` holds the values y. If `given_z` is true, it holds innovations z instead, and they are
    overwritten with the values that they produce.
    """
    scalars, ar, ma, memory, logarithmic = filter
    mu = scalars[MU]
    premium = scalars[PREMIUM]
    omega = scalars[OMEGA]
    alpha = scalars[ALPHA]
    gamma = scalars[GAMMA]
    beta = scalars[BETA]
    means, variances = ahead[0], ahead[1]
    needs_sd = logarithmic or given_z or premium != 0
    # The first lag is carried in local variables and not through `ahead`. The next day has to wait
    # for it, so a trip through memory would slow the whole loop.
    ar_1, ma_1, memory_1 = _first(ar), _first(ma), _first(memory)
    has_later_lags = max(len(ar), len(ma), len(memory)) > 1
    to_mean = to_variance = 0.0
    for t in range(len(inputs)):
        v = omega + variances[t] + to_variance
        variance = np.exp(min(max(v, -600.0), 600.0)) if logarithmic else v
        mean = mu + means[t] + to_mean
        sd = 0.0
        if needs_sd:
            sd = np.sqrt(variance)
            mean += premium * sd
        if given_z:
            inputs[t] = mean + sd * inputs[t]
        e = inputs[t] - mean
        deviation = inputs[t] - mu
        path[RESIDUAL, t] = e
        path[VARIANCE, t] = variance
        if logarithmic:
            news = alpha * (abs(e) / sd - _MEAN_SIZE) + gamma * e / sd
        else:
            news = (alpha + gamma * (e < 0)) * e * e
        to_mean = ar_1 * deviation + ma_1 * e if len(ma) else ar_1 * deviation
        to_variance = memory_1 * news + beta * v
        if has_later_lags:
            room = len(means) - t - 1
            for i in range(1, min(len(ar), room)):
                means[t + 1 + i] += ar[i] * deviation
            for j in range(1, min(len(ma), room)):
                means[t + 1 + j] += ma[j] * e
            for k in range(1, min(len(memory), room)):
                variances[t + 1 + k] += memory[k] * news
    means[len(inputs)] += to_mean
    variances[len(inputs)] += to_variance


@register_jitable
def _first(weights: np.ndarray) -> float:
    return weights[0] if len(weights) else 0.0


@jit
def simulate(filter: Filter, ahead: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Turn innovations of shape (paths, days) into values, in place.

    Return each day's conditional variance, averaged over the paths.
    """
    paths, days = z.shape
    state = np.empty((2, days + 1))
    path = np.empty((2, days))
    variance = np.zeros(days)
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
    state = np.empty((2, states.shape[2] - day))
    path = np.empty((2, 1))
    for k in range(len(z)):
        for row in range(2):
            fill(state[row], states[k, row, day:])
        recurse(filter, state, z[k : k + 1], np.bool_(True), path)
        for row in range(2):
            fill(states[k, row, day:], state[row])


@jit
def _sum_gradient(
    filter: Filter,
    deviations: np.ndarray,
    market: np.ndarray,
    residuals: np.ndarray,
    variances: np.ndarray,
    by_residual: np.ndarray,
    by_next: np.ndarray,
) -> np.ndarray:
    """Return the gradient in the filter's coefficients, as a sum over the days.

    The days do not depend on each other here, so these loops are kept apart from the recursion in
    `reverse`, and can be vectorised.
    """
    _, ar, ma, _, logarithmic = filter
    gradient = np.zeros(LAGS + len(ar) + len(ma))
    days = len(residuals)
    # These are the derivatives of a day's mean, or of the next variance, in each coefficient.
    slopes = np.empty((4, days))
    in_premium, in_alpha, in_gamma, in_beta = slopes[0], slopes[1], slopes[2], slopes[3]
    for t in range(days):
        in_premium[t] = np.sqrt(variances[t])
    if logarithmic:
        for t in range(days):
            in_gamma[t] = residuals[t] / in_premium[t]
            in_alpha[t] = abs(in_gamma[t]) - _MEAN_SIZE
            in_beta[t] = np.log(variances[t])
    else:
        for t in range(days):
            in_alpha[t] = residuals[t] ** 2
            in_gamma[t] = min(residuals[t], 0.0) ** 2
        fill(in_beta, variances[:days])
    gradient[MU] = -total(by_residual[:days])
    gradient[PREMIUM] = -dot(by_residual, in_premium)
    gradient[OMEGA] = total(by_next[:days])
    gradient[ALPHA] = dot(by_next, in_alpha)
    gradient[GAMMA] = dot(by_next, in_gamma)
    gradient[BETA] = dot(by_next, in_beta)

    moves = min(len(market), days)
    falls, rises = slopes[0, :moves], slopes[1, :moves]
    for t in range(moves):
        falls[t] = min(market[t], 0.0) ** 2
        rises[t] = max(market[t], 0.0) ** 2
    gradient[DOWN] = dot(by_next, falls)
    gradient[UP] = dot(by_next, rises)

    for k in range(len(ar)):
        later = by_residual[1 + k : 1 + k + len(deviations)]
        gradient[LAGS + k] = -dot(later, deviations)
        gradient[MU] += ar[k] * total(later)
    for k in range(len(ma)):
        gradient[LAGS + len(ar) + k] = -dot(by_residual[1 + k :], residuals)
    return gradient


@jit
def reverse(
    filter: Filter, values: np.ndarray, market: np.ndarray, path: np.ndarray, adjoint: np.ndarray
) -> np.ndarray:
    """Return the gradient in the scalars, `ar` and `ma`, by running the recursion backwards.

    `adjoint` is the gradient in the residuals and variances of `path`. The filter must have short
    memory, which means that `memory` is the single weight 1.
    """
    scalars, ar, ma, _, logarithmic = filter
    mu = scalars[MU]
    premium = scalars[PREMIUM]
    alpha = scalars[ALPHA]
    gamma = scalars[GAMMA]
    beta = scalars[BETA]
    n = len(values)
    residuals, variances = path[RESIDUAL, :n], path[VARIANCE, :n]
    by_residual = np.zeros(n + max(len(ar), len(ma)) + 1)
    by_next = np.empty(n)  # the gradient in the next day's v
    by_v = 0.0
    for t in range(n - 1, -1, -1):
        e, variance = residuals[t], variances[t]
        by_e, by_variance = adjoint[RESIDUAL, t], adjoint[VARIANCE, t]
        by_next[t] = by_v
        if logarithmic:
            slope = (alpha * np.sign(e) + gamma) / np.sqrt(variance)
            by_e += by_v * slope
            by_variance -= by_v * slope * e / (2 * variance)
        else:
            by_e += by_v * (2 * (alpha + gamma * (e < 0)) * e)
        for j in range(len(ma)):
            by_e -= by_residual[t + 1 + j] * ma[j]
        by_residual[t] = by_e
        if premium != 0:
            by_variance -= by_e * (premium / (2 * np.sqrt(variance)))
        by_v = (by_variance * variance if logarithmic else by_variance) + beta * by_v

    gradient = _sum_gradient(
        filter, values - mu, market, residuals, variances, by_residual, by_next
    )
    # The first day's v depends on the coefficients through the backcast.
    gradient[OMEGA] += by_v
    backcast, by_mu = _backcast(values, scalars[MU])
    if logarithmic:
        gradient[BETA] += by_v * np.log(backcast)
        gradient[MU] += by_v * scalars[BETA] / backcast * by_mu
    else:
        gradient[ALPHA] += by_v * backcast
        for halved in (GAMMA, DOWN, UP):
            gradient[halved] += by_v * backcast / 2
        gradient[BETA] += by_v * backcast
        gradient[MU] += by_v * (_reaction(scalars) + scalars[BETA]) * by_mu
    return gradient
