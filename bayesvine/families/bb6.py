"""The BB6 copula, with generator (-log(1 - (1 - t)^theta))^delta: Joe's raised to a power.

Let p and q be Joe's generator at u and v, and N = (p^delta + q^delta)^(1/delta). Then (1 - C)^theta
= 1 - e^-N. Below, A = (1 - u)^theta and B = (1 - v)^theta. See Joe (1997).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.families import joe
from bayesvine.families.base import (
    UNIFORM_SHARE,
    UNIFORM_TAU,
    BuiltIn,
    Range,
    Terms,
    gumbel_tail,
)
from bayesvine.families.gumbel import log_norm_over_each
from bayesvine.numerics.normal import log_survival, score_of_log
from bayesvine.numerics.tracing.elementary import (
    exp,
    expm1,
    log,
    log1mexp,
    log1p,
    log1p_exp,
    log_expm1,
)
from bayesvine.numerics.tracing.expression import Expr, maximum, where

_LINEAR_BELOW = -40.0  # For a smaller log(t), -log(1 - t) equals t to the last digit.


def _log_hazard(log_a: Expr) -> Expr:
    """Return log(-log(1 - A)), from log(A)."""
    return where(log_a < _LINEAR_BELOW, log_a, log(-log1mexp(log_a)))


def _log_chance(log_hazard: Expr) -> Expr:
    """Return log(A), from log(-log(1 - A)). This is the inverse of `_log_hazard`."""
    return where(log_hazard < _LINEAR_BELOW, log_hazard, log1mexp(-exp(log_hazard)))


class BB6(BuiltIn):
    name = "bb6"
    parameters = {"theta": Range(1), "delta": Range(1)}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
        log_p, log_q = _log_hazard(theta * log1p(-u)), _log_hazard(theta * log1p(-v))
        over_p, _ = log_norm_over_each(log_q - log_p, delta)
        return -expm1(_log_chance(log_p + over_p) / theta)

    def _terms(self, x: Expr, y: Expr, theta: Expr, delta: Expr) -> Terms:
        def log_h(log_a: Expr, over_p: Expr) -> Expr:
            log_gain = _log_hazard(log_a) + log_expm1(maximum(over_p, 1e-200))  # log(N - p)
            excess = log1p_exp(_log_chance(log_gain) - log_a, -expm1(log_a))
            return (1 / theta - 1) * excess - exp(log_gain) + (1 - delta) * over_p

        log_a, log_b = theta * log_survival(x), theta * log_survival(y)
        over_p, over_q = log_norm_over_each(_log_hazard(log_b) - _log_hazard(log_a), delta)
        log_h1, log_h2 = log_h(log_a, over_p), log_h(log_b, over_q)
        log_norm = _log_hazard(log_a) + over_p
        norm, log_s = exp(log_norm), _log_chance(log_norm)
        curvature = log((theta - 1) + exp(log_s) + theta * (delta - 1) * exp(log_s - log_norm))
        log_density = log_h1 + log_h2 + norm - log_s / theta + curvature
        return Terms(log_density, score_of_log(log_h1), score_of_log(log_h2))

    def tau(self, theta: np.ndarray, delta: np.ndarray) -> np.ndarray:
        return 1 - (1 - joe.tau_of_theta(theta)) / delta

    def tails(self, theta: np.ndarray, delta: np.ndarray) -> Mapping[str, Any]:
        return {"upper": gumbel_tail(theta * delta)}

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU, "share": UNIFORM_SHARE}

    def _from_coordinates(self, tau: Expr, share: Expr) -> tuple[Expr, Expr]:
        """Return theta and delta, given Kendall's tau and the Gumbel component's share of it.

        Exactly, 1 - tau = (1 - tau of Joe(theta)) (1 - tau of Gumbel(delta)). `share` is the second
        factor's fraction of log(1 - tau).
        """
        strength = -log1p(-tau)
        return joe.theta_of_tau(-expm1((share - 1) * strength)), exp(share * strength)
