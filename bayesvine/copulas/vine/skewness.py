"""A correction for the skewness of each edge's posterior, which a Laplace approximation misses.

Where dependence is weak, a family's posterior is cut off by the likelihood on one side. On the
other side it follows the prior, for ten standard deviations or more. A chain that wanders there
cannot jump to another family, and NUTS must take short steps. So each whitened coordinate xi goes
through a monotone transformation, called a *bend*. It is chosen so that the posterior quantiles of
xi are close to those of a standard normal.

The bend is t = shift + scale * xi * exp(a u + b u^2), where u = xi / sqrt(4 + xi^2). The skew `a`
stretches one tail against the other, and the weight `b` stretches both.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, interpolate, optimize, special

from bayesvine.numerics.jit import jit

DISTANCES = np.array([1.7, 3.5, 6.0, 10.0, 16.0])
"""The distances from the mode at which a posterior is evaluated, in sds of its Laplace fit."""

_WIDTH = 2.0
# Within these limits a bend is increasing: its slope stays above a fifth of t / xi.
_MOST_SKEW = 1.2
_MOST_WEIGHT = 0.6
_MATCHED = np.array([-2.3, -1.1, 1.1, 2.3])  # the normal scores of the quantiles that are matched
_KNOTS = np.concatenate([-DISTANCES[::-1], [0.0], DISTANCES])
_GRID = np.linspace(_KNOTS[0], _KNOTS[-1], 321)


class Bends(NamedTuple):
    """The bend of each coordinate. The last axis of `shapes` holds the skew and the weight."""

    shifts: np.ndarray
    scales: np.ndarray
    shapes: np.ndarray


@jit
def bent(xi: float, skew: float, weight: float) -> tuple[float, float, float]:
    """Return the bend of xi without its shift and scale.

    Also return its derivative, and the derivative of the log of that derivative.
    """
    radius = math.sqrt(_WIDTH**2 + xi * xi)
    u = xi / radius
    flatness = 1 - u * u
    stretch = math.exp(u * (skew + weight * u))
    growth = skew + 2 * weight * u
    factor = 1 + u * flatness * growth
    factor_by_u = (1 - 3 * u * u) * growth + 2 * weight * u * flatness
    return xi * stretch, stretch * factor, (growth + factor_by_u / factor) * flatness / radius


def unbent(along: float, skew: float, weight: float) -> float:
    """Return the xi that `bent` takes to this value."""
    if not (skew or weight):
        return along
    reach = 1 + abs(along) * math.exp(_MOST_SKEW + _MOST_WEIGHT)
    return optimize.brentq(lambda xi: bent(xi, skew, weight)[0] - along, -reach, reach)


def fitted_bends(falls: np.ndarray) -> Bends:
    """Return the bends that match some quantiles of each of several densities on a line.

    `falls` has shape (densities, 2, distances). It says how far the log-density is below that at 0,
    at minus and at plus `DISTANCES`.
    """
    # The signed root of twice the fall is linear for a normal law, so it interpolates well.
    roots = np.sqrt(2 * np.clip(falls, 0, 1e3))
    at_knots = np.hstack([-roots[:, 0, ::-1], np.zeros((len(falls), 1)), roots[:, 1]])
    on_grid = interpolate.PchipInterpolator(_KNOTS, at_knots, axis=1)(_GRID)
    masses = integrate.cumulative_trapezoid(np.exp(-np.square(on_grid) / 2), initial=0)
    levels = special.ndtr([0.0, *_MATCHED])
    quantiles = np.array([np.interp(levels * cdf[-1], cdf, _GRID) for cdf in masses])
    medians, others = np.split(quantiles.reshape(-1, len(levels)), [1], axis=1)

    u = _MATCHED / np.hypot(_WIDTH, _MATCHED)
    log_stretches = np.log((others - medians) / _MATCHED)
    powers = np.vander(u, 3, increasing=True)
    limits = np.array([_MOST_SKEW, _MOST_WEIGHT])
    shapes = np.clip((log_stretches @ np.linalg.pinv(powers).T)[:, 1:], -limits, limits)
    scales = np.exp((log_stretches - shapes @ powers[:, 1:].T).mean(axis=1))
    return Bends(medians[:, 0], scales, shapes)
