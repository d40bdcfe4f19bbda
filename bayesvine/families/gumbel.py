"""The copula of Gumbel (1960).

With a = -log u and b = -log v, it is -log C = (a^theta + b^theta)^(1/theta).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.families.base import BuiltIn, Range, Terms, gumbel_tail
from bayesvine.numerics.normal import log_cdf, score_of_log
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1p
from bayesvine.numerics.tracing.expression import Expr, where


def log_norm_over_each(log_ratio: Expr, power: Expr) -> tuple[Expr, Expr]:
    """Return log(N / a) and log(N / b) from log(b / a), for N = (a^power + b^power)^(1/power)."""
    shared = log1p(exp(-power * abs(log_ratio))) / power
    return shared + where(log_ratio < 0, 0, log_ratio), shared - where(log_ratio < 0, log_ratio, 0)


class Gumbel(BuiltIn):
    name = "gumbel"
    parameters = {"theta": Range(1)}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr) -> Expr:
        over_a, _ = log_norm_over_each(log(log(v) / log(u)), theta)
        return exp(log(u) * exp(over_a))

    def _terms(self, x: Expr, y: Expr, theta: Expr) -> Terms:
        a, b = -log_cdf(x), -log_cdf(y)
        over_a, over_b = log_norm_over_each(log(b / a), theta)
        gain_a, gain_b = a * expm1(over_a), b * expm1(over_b)  # N - a and N - b
        log_h1, log_h2 = (1 - theta) * over_a - gain_a, (1 - theta) * over_b - gain_b
        log_density = log_h1 + (1 - theta) * over_b + b + log1p((theta - 1) / (a + gain_a))
        return Terms(log_density, score_of_log(log_h1), score_of_log(log_h2))

    def tau(self, theta: np.ndarray) -> np.ndarray:
        return 1 - 1 / theta

    def tails(self, theta: np.ndarray) -> Mapping[str, Any]:
        return {"upper": gumbel_tail(theta)}

    def _from_coordinates(self, tau: Expr) -> tuple[Expr]:
        return (1 / (1 - tau),)
