"""The copula of Clayton (1978): C(u, v) = (u^-theta + v^-theta - 1)^(-1/theta)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.families.base import BuiltIn, Range, Terms
from bayesvine.numerics.normal import log_cdf, score_of_log
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1p, log1p_exp
from bayesvine.numerics.tracing.expression import Expr


def log_excess(a: Expr, b: Expr) -> Expr:
    """Return log((e^a + e^b - 1) / e^a), without overflow."""
    return log1p_exp(b - a, -expm1(-b))


class Clayton(BuiltIn):
    name = "clayton"
    parameters = {"theta": Range(0, ends="()")}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr) -> Expr:
        return u * exp(-log_excess(-theta * log(u), -theta * log(v)) / theta)

    def _terms(self, x: Expr, y: Expr, theta: Expr) -> Terms:
        a, b = -theta * log_cdf(x), -theta * log_cdf(y)
        power = 1 + 1 / theta
        excess_a, excess_b = log_excess(a, b), log_excess(b, a)
        log_density = log1p(theta) + power * b - a - (1 + power) * excess_a
        return Terms(log_density, score_of_log(-power * excess_a), score_of_log(-power * excess_b))

    def _invert(self, x: Expr, w: Expr, theta: Expr) -> Expr:
        excess = log_cdf(w) * (-theta / (1 + theta))
        # The factor e^excess goes into the exponent. A weight above 1 could overflow in log1p_exp.
        return score_of_log(-log1p_exp(excess - theta * log_cdf(x), -expm1(-excess)) / theta)

    def tau(self, theta: np.ndarray) -> np.ndarray:
        return theta / (theta + 2)

    def tails(self, theta: np.ndarray) -> Mapping[str, Any]:
        return {"lower": 2 ** (-1 / theta)}

    def _from_coordinates(self, tau: Expr) -> tuple[Expr]:
        return (2 * tau / (1 - tau),)
