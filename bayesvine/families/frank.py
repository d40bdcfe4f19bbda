"""The copula of Frank (1979).

Its cdf solves 1 - e^(-theta C) = (1 - e^(-theta u))(1 - e^(-theta v)) / (1 - e^-theta).

The formulas are written for rate = |theta|, and a negative theta reflects the second variable.
Every term 1 - e^(-rate t) is divided by the rate, so that they also hold at independence, where
theta is 0.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from bayesvine.families.base import BuiltIn, Range, Terms
from bayesvine.numerics import normal
from bayesvine.numerics.tracing.elementary import (
    SERIES_BELOW,
    exp,
    expm1,
    log,
    log1p,
    mean_decay,
    mean_decay_series,
)
from bayesvine.numerics.tracing.expression import Expr, maximum, where
from bayesvine.numerics.tracing.polynomials import Grid

_ORDERS = np.arange(2, 22, 2)
_TAU_SERIES = 4 * special.bernoulli(20)[_ORDERS] / special.factorial(_ORDERS + 1)


def _tau(theta: np.ndarray) -> np.ndarray:
    """Return 1 - 4 (1 - D(theta)) / theta, where D is the first Debye function.

    That formula loses its digits near 0, so a power series is used for |theta| < 1.
    """
    small, large = np.clip(theta, -1, 1), np.maximum(np.abs(theta), 1)
    mass = -np.expm1(-large)
    debye = (np.pi**2 / 6 + large * np.log(mass) - special.spence(mass)) / large
    series = small * np.polynomial.polynomial.polyval(small * small, _TAU_SERIES)
    return np.where(np.abs(theta) < 1, series, np.sign(theta) * (1 - 4 * (1 - debye) / large))


@cache
def _scaled_theta() -> Callable[[Expr], Expr]:
    """Return a polynomial in tau for theta (1 - tau) / tau, which is smooth on [0, 1]."""

    @np.vectorize
    def scaled(tau: float) -> float:
        return optimize.brentq(lambda s: _tau(np.array(s * tau / (1 - tau))) - tau, 3, 10)

    return Grid(0.0, 1.0, 40).interpolate(scaled)


def theta_of_tau(tau: Expr) -> Expr:
    return tau / (1 - abs(tau)) * _scaled_theta()(abs(tau))


def _decayed(t: Expr, rate: Expr) -> Expr:
    """Return (1 - e^(-rate t)) / rate."""
    scaled = rate * t
    return where(scaled < SERIES_BELOW, t * mean_decay_series(scaled), expm1(-scaled) / -rate)


def _undecayed(mass: Expr, rest: Expr, rate: Expr) -> Expr:
    """Return the t at which `_decayed` equals `mass`. `rest` is a precise 1 - rate * mass."""
    fraction = maximum(rate * mass, 1e-200)
    return where(fraction < 0.5, mass * (-log1p(-fraction) / fraction), -log(rest) / rate)


class _Factors(NamedTuple):
    """The factors of the formulas that depend on only one variable, u.

    `below` is `_decayed(u)` and `above` is `_decayed(1 - u)`. `decay` is e^(-rate u), and `growth`
    is its reciprocal.
    """

    u: Expr
    below: Expr
    above: Expr
    decay: Expr
    growth: Expr

    @classmethod
    def at(cls, z: Expr, rate: Expr) -> "_Factors":
        """Compute the factors at the score z, from its smaller tail to avoid cancellation."""
        low = z < 0
        tail = normal.cdf(where(z < 0, z, -z))
        near = exp(-(rate * tail))
        small = _decayed(tail, rate)
        far = exp(-rate) / near
        large = mean_decay(rate) - far * small
        return cls(
            where(low, tail, 1 - tail),
            where(low, small, large),
            where(low, large, small),
            where(low, near, far),
            where(low, 1 / near, exp(rate) * near),
        )


class Frank(BuiltIn):
    name = "frank"
    parameters = {"theta": Range(-700, 700)}

    def cdf(self, u: Expr, v: Expr, theta: Expr) -> Expr:
        rate = abs(theta)
        v = where(theta < 0, 1 - v, v)
        mass = _decayed(u, rate) * _decayed(v, rate) / mean_decay(rate)
        rest = exp(-rate * u) * _decayed(v, rate) + exp(-rate * v) * _decayed(1 - v, rate)
        joint = _undecayed(mass, rest / mean_decay(rate), rate)
        return where(theta < 0, u - joint, joint)

    def _terms(self, x: Expr, y: Expr, theta: Expr) -> Terms:
        rate = abs(theta)
        sign = where(theta < 0, -1, 1)
        first, second = _Factors.at(x, rate), _Factors.at(sign * y, rate)
        gap = rate * (second.u - first.u)
        decay = where(gap < 0, first.decay * second.growth, second.decay * first.growth)
        weight_u, weight_v = where(gap < 0, decay, 1), where(gap < 0, 1, decay)
        # Each h-function is below / (below + above).
        below1, above1 = weight_u * second.below, weight_v * second.above
        below2, above2 = weight_v * first.below, weight_u * first.above
        total = below1 + above1  # This equals below2 + above2.
        return Terms(
            log(mean_decay(rate)) - where(gap < 0, -gap, gap) - 2 * log(total),
            sign * normal.score_of_odds(below1, above1, total),
            normal.score_of_odds(below2, above2, total),
        )

    def _invert(self, x: Expr, w: Expr, theta: Expr) -> Expr:
        rate = abs(theta)
        sign = where(theta < 0, -1, 1)

        def quantile(u: Expr, p: Expr, q: Expr) -> Expr:
            other = q * exp(-rate * u)
            rest = (p * exp(-rate) + other) / (p + other)
            return _undecayed(p * mean_decay(rate) / (p + other), rest, rate)

        p, q = normal.cdf(sign * w), normal.survival(sign * w)
        below, above = quantile(normal.cdf(x), p, q), quantile(normal.survival(x), q, p)
        return sign * normal.score_of_odds(below, above)

    def tau(self, theta: np.ndarray) -> np.ndarray:
        return _tau(theta)

    def tails(self, theta: np.ndarray) -> Mapping[str, Any]:
        return {}

    def _from_coordinates(self, tau: Expr) -> tuple[Expr]:
        return (theta_of_tau(tau),)
