"""The BB8 (Joe-Frank) copula, with generator -log((1 - (1 - delta t)^theta) / eta).

With A = (1 - delta u)^theta, B likewise and eta = 1 - (1 - delta)^theta,
(1 - delta C)^theta = 1 - (1 - A)(1 - B) / eta. That is Joe's A + B' - AB', where
1 - B' = (1 - B) / eta, and A' is defined in the same way. See Joe (1997).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from bayesvine.families import frank, joe
from bayesvine.families.base import UNIFORM_TAU, BuiltIn, Range, Terms, gumbel_tail
from bayesvine.numerics import normal
from bayesvine.numerics.quadrature import tanh_sinh
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1mexp, log1p
from bayesvine.numerics.tracing.expression import Expr, where

_DELTA = stats.uniform(0.1, 0.9)
_GUARD = 1e-150  # This is added to 1 - delta, so that delta = 1 needs no special case.


def _log_eta(theta: Expr, delta: Expr) -> Expr:
    return log1mexp(theta * where(delta < 0.5, log1p(-delta), log(1 - delta + _GUARD)))


def _sides(u: Expr, rest: Expr, theta: Expr, delta: Expr) -> tuple[Expr, Expr, Expr]:
    """Return the logs of A, A' and 1 - A', from u and rest = 1 - u."""
    log_a = theta * where(delta * u < 0.5, log1p(-delta * u), log(1 - delta + delta * rest))
    above_floor = log1mexp(-theta * log1p(rest * (delta / (1 - delta + _GUARD))))
    log_scaled = log_a + above_floor - _log_eta(theta, delta)
    direct = log1mexp(log_a) - _log_eta(theta, delta)
    return log_a, log_scaled, where(log_scaled < -1, log1p(-exp(log_scaled)), direct)


class BB8(BuiltIn):
    name = "bb8"
    parameters = {"theta": Range(1), "delta": Range(0, 1, "(]")}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
        log_a, log_b = _sides(u, 1 - u, theta, delta)[0], _sides(v, 1 - v, theta, delta)[1]
        return -expm1((log_a + joe.log_union_over(log_a, log_b)) / theta) / delta

    def _terms(self, x: Expr, y: Expr, theta: Expr, delta: Expr) -> Terms:
        log_a, scaled_a, rest_a = _sides(normal.cdf(x), normal.survival(x), theta, delta)
        log_b, scaled_b, rest_b = _sides(normal.cdf(y), normal.survival(y), theta, delta)
        over_a, over_b = joe.log_union_over(log_a, scaled_b), joe.log_union_over(log_b, scaled_a)
        power, constant = 1 - 1 / theta, log(delta) - _log_eta(theta, delta)
        return Terms(
            constant + power * (log_a + log_b) + joe.log_spread(log_a + over_a, theta),
            normal.score_of_log(rest_b - power * over_a),
            normal.score_of_log(rest_a - power * over_b),
        )

    def tau(self, theta: np.ndarray, delta: np.ndarray) -> np.ndarray:
        """Compute 1 + 4 times the integral of the generator over its derivative, numerically."""
        _, rest, weights = tanh_sinh()
        theta, delta = np.asarray(theta)[..., None], np.asarray(delta)[..., None]
        base = 1 - delta + delta * rest
        eta = -np.expm1(special.xlog1py(theta, -delta))
        scaled_over_a = -np.expm1(special.xlog1py(theta, -delta * rest / base)) / eta
        scaled = np.clip(scaled_over_a * base**theta, 1e-300, 1 - 1e-16)
        integrand = np.log1p(-scaled) / scaled * scaled_over_a * base * eta * (1 - scaled)
        return 1 + 4 * (integrand / (theta * delta)) @ weights

    def tails(self, theta: np.ndarray, delta: np.ndarray) -> Mapping[str, Any]:
        return {"upper": np.where(delta == 1, gumbel_tail(theta), 0.0)}

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU, "delta": _DELTA}

    def _from_coordinates(self, tau: Expr, delta: Expr) -> tuple[Expr, Expr]:
        """Return theta and delta, given an approximate tau and delta.

        The tau is exact for Joe's copula (delta = 1) and in the limit of Frank's (delta near 0).
        """
        return joe.theta_of_tau(tau) + (1 / delta - 1) * frank.theta_of_tau(tau), delta
