"""The copula of Tawn (1988): -log C = (1 - psi1) a + (1 - psi2) b + N.

Here a = -log u, b = -log v, and N = ((psi1 a)^theta + (psi2 b)^theta)^(1/theta). This is the
asymmetric logistic extreme-value copula. It equals Gumbel's if psi1 = psi2 = 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesvine.families.base import UNIFORM_SHARE, UNIFORM_TAU, BuiltIn, Range, Terms
from bayesvine.families.gumbel import log_norm_over_each
from bayesvine.numerics.normal import log_cdf, score_of_log
from bayesvine.numerics.quadrature import tanh_sinh
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1p
from bayesvine.numerics.tracing.expression import Expr, maximum, minimum, where

_GUARD = 1e-60  # This is added to psi, so that psi = 0 needs no special case.


def _log_slope(psi: Expr, t: Expr) -> Expr:
    """Return log(1 - psi + psi e^-t), which is the log of a partial derivative of -log C."""
    far = log((1 - psi) + psi * exp(-minimum(t, 300))) - where(psi < 1, 0, maximum(t - 300, 0))
    return where(t < 0.5, log1p(psi * expm1(-t)), far)


class Tawn(BuiltIn):
    name = "tawn"
    parameters = {"psi1": Range(0, 1), "psi2": Range(0, 1), "theta": Range(1)}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
        p, q = -(psi1 + _GUARD) * log(u), -(psi2 + _GUARD) * log(v)
        return u * v * exp(q - p * expm1(log_norm_over_each(log(q / p), theta)[0]))

    def _terms(self, x: Expr, y: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Terms:
        a, b = -log_cdf(x), -log_cdf(y)
        p, q = (psi1 + _GUARD) * a, (psi2 + _GUARD) * b
        over_p, over_q = log_norm_over_each(log(q / p), theta)
        gain_p, gain_q = p * expm1(over_p), q * expm1(over_q)  # N - p and N - q
        t1, t2 = (theta - 1) * over_p, (theta - 1) * over_q
        slopes = _log_slope(psi1, t1) + _log_slope(psi2, t2)
        cross = psi1 * psi2 * (theta - 1) * exp(-(t1 + t2) - slopes) / (p + gain_p)
        return Terms(
            q - gain_p + slopes + log1p(cross),
            score_of_log(_log_slope(psi1, t1) - gain_p - (1 - psi2) * b),
            score_of_log(_log_slope(psi2, t2) - gain_q - (1 - psi1) * a),
        )

    def transpose(self, psi1: Any, psi2: Any, theta: Any) -> tuple:
        return psi2, psi1, theta

    def tau(self, psi1: np.ndarray, psi2: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Integrate numerically for tau.

        It is Gumbel's tau times the mean of N / -log C over s = (psi1 a / N)^theta in (0, 1).
        """
        s, rest, weights = tanh_sinh()
        psi1, psi2, theta = (np.asarray(x)[..., None] for x in (psi1, psi2, theta))
        odds1, odds2 = 1 / (psi1 + _GUARD) - 1, 1 / (psi2 + _GUARD) - 1
        return (
            (1 - 1 / theta) / (1 + odds1 * s ** (1 / theta) + odds2 * rest ** (1 / theta)) @ weights
        )

    def tails(self, psi1: np.ndarray, psi2: np.ndarray, theta: np.ndarray) -> Mapping[str, Any]:
        norm = np.exp(np.logaddexp(special.xlogy(theta, psi1), special.xlogy(theta, psi2)) / theta)
        return {"upper": np.maximum(psi1 + psi2 - norm, 0)}

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU, "share": UNIFORM_SHARE, "asymmetry": UNIFORM_SHARE}

    def _from_coordinates(self, tau: Expr, share: Expr, asymmetry: Expr) -> tuple[Expr, ...]:
        """Return psi1, psi2 and theta, given an approximate tau and two fractions.

        The odds (1 - tau) / tau are close to 1 / (theta - 1) + (1 / psi1 - 1) + (1 / psi2 - 1).
        `share` is the first term's fraction of that sum, and `asymmetry` is the second term's
        fraction of the remainder.
        """
        theta = 1 + tau / (share * (1 - tau))
        slack = (1 - share) * (1 - tau) / tau
        return 1 / (1 + asymmetry * slack), 1 / (1 + (1 - asymmetry) * slack), theta
