"""The copula of Joe (1993).

With A = (1 - u)^theta and B = (1 - v)^theta, it is (1 - C)^theta = A + B - AB.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesvine.families.base import BuiltIn, Range, Terms, gumbel_tail
from bayesvine.numerics.normal import log_survival, score_of_log
from bayesvine.numerics.quadrature import gauss_legendre
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1mexp, log1p, log1p_exp
from bayesvine.numerics.tracing.expression import Expr
from bayesvine.numerics.tracing.polynomials import Grid


def mean_from_two(function: Callable[[np.ndarray], np.ndarray], theta: np.ndarray) -> np.ndarray:
    """Return the mean of a function over the interval between 2 and 1 + 2 / theta.

    The usual formulas for tau divide a difference by this interval's length, which is 0 at theta =
    2. Taking the mean of the derivative instead avoids that.
    """
    points, weights = gauss_legendre(12)
    return function(2 + (2 / np.asarray(theta)[..., None] - 1) * points) @ weights


def tau_of_theta(theta: np.ndarray) -> np.ndarray:
    return 1 - 2 / theta * mean_from_two(lambda t: special.zeta(2, t), theta)


@cache
def _scaled_theta() -> Callable[[Expr], Expr]:
    """Return a polynomial in tau for (theta - 1) (1 - tau) / tau, which is smooth on [0, 1]."""

    @np.vectorize
    def scaled(tau: float) -> float:
        return optimize.brentq(lambda s: tau_of_theta(1 + s * tau / (1 - tau)) - tau, 1, 3)

    return Grid(0.0, 1.0, 24).interpolate(scaled)


def theta_of_tau(tau: Expr) -> Expr:
    return 1 + tau / (1 - tau) * _scaled_theta()(tau)


def log_union_over(log_a: Expr, log_b: Expr) -> Expr:
    """Return log((A + B - AB) / A), from log(A) and log(B)."""
    return log1p_exp(log_b - log_a, -expm1(log_a))


def log_spread(log_union: Expr, theta: Expr) -> Expr:
    """Return the log of the density's factor S^(1/theta - 2) (theta - 1 + S), from log(S).

    Here S = A + B - AB.
    """
    return (1 / theta - 2) * log_union + log((theta - 1) + exp(log_union))


class Joe(BuiltIn):
    name = "joe"
    parameters = {"theta": Range(1)}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr) -> Expr:
        log_a, log_b = theta * log1p(-u), theta * log1p(-v)
        return -expm1((log_a + log_union_over(log_a, log_b)) / theta)

    def _terms(self, x: Expr, y: Expr, theta: Expr) -> Terms:
        log_a, log_b = theta * log_survival(x), theta * log_survival(y)
        over_a, over_b = log_union_over(log_a, log_b), log_union_over(log_b, log_a)
        power = 1 - 1 / theta
        return Terms(
            power * (log_a + log_b) + log_spread(log_a + over_a, theta),
            score_of_log(log1mexp(log_b) - power * over_a),
            score_of_log(log1mexp(log_a) - power * over_b),
        )

    def tau(self, theta: np.ndarray) -> np.ndarray:
        return tau_of_theta(theta)

    def tails(self, theta: np.ndarray) -> Mapping[str, Any]:
        return {"upper": gumbel_tail(theta)}

    def _from_coordinates(self, tau: Expr) -> tuple[Expr]:
        return (theta_of_tau(tau),)
