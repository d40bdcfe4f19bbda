"""The BB1 copula, with generator (t^-theta - 1)^delta, which is Clayton's raised to a power.

With p = u^-theta - 1, q = v^-theta - 1 and N = (p^delta + q^delta)^(1/delta), the cdf is C = (1 +
N)^(-1/theta). See Joe (1997).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.families.base import (
    UNIFORM_SHARE,
    UNIFORM_TAU,
    BuiltIn,
    Range,
    Terms,
    gumbel_tail,
)
from bayesvine.families.gumbel import log_norm_over_each
from bayesvine.numerics.normal import log_cdf, score_of_log
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1p, log1p_expm1
from bayesvine.numerics.tracing.expression import Expr


def _excesses(a: Expr, b: Expr, delta: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """Return the logs of N / p, N / q, (1 + N) / (1 + p) and (1 + N) / (1 + q).

    The arguments are a = log(1 + p) and b = log(1 + q).
    """
    weight_p, weight_q = -expm1(-a), -expm1(-b)
    over_p, over_q = log_norm_over_each(b - a + log(weight_q / weight_p), delta)
    return over_p, over_q, log1p_expm1(over_p, weight_p), log1p_expm1(over_q, weight_q)


class BB1(BuiltIn):
    name = "bb1"
    parameters = {"theta": Range(0, ends="()"), "delta": Range(1)}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
        _, _, excess, _ = _excesses(-theta * log(u), -theta * log(v), delta)
        return u * exp(-excess / theta)

    def _terms(self, x: Expr, y: Expr, theta: Expr, delta: Expr) -> Terms:
        a, b = -theta * log_cdf(x), -theta * log_cdf(y)
        over_p, over_q, excess_p, excess_q = _excesses(a, b, delta)
        power = 1 + 1 / theta
        log_h1 = (1 - delta) * over_p - power * excess_p
        log_h2 = (1 - delta) * over_q - power * excess_q
        total = a + excess_p  # log(1 + N)
        curvature = log1p(theta - theta * (delta - 1) / expm1(-total))
        log_density = log_h1 + (1 - delta) * over_q + power * b - total + curvature
        return Terms(log_density, score_of_log(log_h1), score_of_log(log_h2))

    def tau(self, theta: np.ndarray, delta: np.ndarray) -> np.ndarray:
        return 1 - 2 / (delta * (theta + 2))

    def tails(self, theta: np.ndarray, delta: np.ndarray) -> Mapping[str, Any]:
        return {"lower": 2 ** (-1 / (theta * delta)), "upper": gumbel_tail(delta)}

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU, "share": UNIFORM_SHARE}

    def _from_coordinates(self, tau: Expr, share: Expr) -> tuple[Expr, Expr]:
        """Return theta and delta, given Kendall's tau and the Gumbel component's share of it.

        Exactly, 1 - tau = (1 - tau of Clayton(theta)) (1 - tau of Gumbel(delta)). `share` is the
        second factor's fraction of log(1 - tau).
        """
        strength = -log1p(-tau)
        return 2 * expm1((1 - share) * strength), exp(share * strength)
