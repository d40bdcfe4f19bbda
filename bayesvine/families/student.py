"""The Student t copula: the t quantiles are bivariate t with correlation rho.

Given the first quantile a, the second is t with nu + 1 degrees of freedom, centre rho a and
squared scale (nu + a^2)(1 - rho^2) / (nu + 1). See Demarta and McNeil (2005).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from bayesvine.families.base import UNIFORM_TAU, BuiltIn, Range, Terms
from bayesvine.families.gaussian import gain_over_lower_bound, rho_of_tau, tau_of_rho
from bayesvine.numerics import normal, student
from bayesvine.numerics.tracing.elementary import exp, log, log1p
from bayesvine.numerics.tracing.expression import Expr, maximum, sqrt

# Under this prior, 2 / nu is Beta(1, 2). A flatter prior on nu would favour large values, and so
# bias tail dependence toward 0.
_NU = stats.betaprime(2, 1, loc=2, scale=2)


def _scale_given(a: Expr, rho: Expr, nu: Expr) -> Expr:
    """Return the scale of the conditional t distribution of one quantile, given the other."""
    return sqrt((nu + a * a) * ((1 - rho) * (1 + rho) / (nu + 1)))


class Student(BuiltIn):
    name = "student"
    parameters = {"rho": Range(-1, 1, "()"), "nu": Range(2)}

    def cdf(self, u: Expr, v: Expr, rho: Expr, nu: Expr) -> Expr:
        a, b = (student.quantile(normal.score(p), nu)[0] for p in (u, v))
        gain = gain_over_lower_bound(a, b, rho, lambda q: exp(log1p(q / nu) * (-nu / 2)))
        return maximum(u + v - 1, 0) + gain

    def _terms(self, x: Expr, y: Expr, rho: Expr, nu: Expr) -> Terms:
        (a, log_term_a), (b, log_term_b) = student.quantile(x, nu), student.quantile(y, nu)
        b_given_a = (b - rho * a) / _scale_given(a, rho, nu)
        a_given_b = (a - rho * b) / _scale_given(b, rho, nu)
        # The copula density is the conditional density of b divided by its marginal density.
        log_density = (
            (nu + 1) / 2 * log_term_b
            - log_term_a / 2
            - (nu + 2) / 2 * student.log_term(b_given_a, nu + 1)
            - (log((1 - rho) * (1 + rho)) / 2 + 2 * student.log_peak_ratio(nu))
        )
        scores = (student.score(t, nu + 1) for t in (b_given_a, a_given_b))
        return Terms(log_density, *scores)

    def _invert(self, x: Expr, w: Expr, rho: Expr, nu: Expr) -> Expr:
        a, residual = student.quantile(x, nu)[0], student.quantile(w, nu + 1)[0]
        return student.score(rho * a + residual * _scale_given(a, rho, nu), nu)

    def tau(self, rho: np.ndarray, nu: np.ndarray) -> np.ndarray:
        return tau_of_rho(rho)

    def tails(self, rho: np.ndarray, nu: np.ndarray) -> Mapping[str, Any]:
        along, across = (
            2 * special.stdtr(nu + 1, -np.sqrt((nu + 1) * (1 - r) / (1 + r))) for r in (rho, -rho)
        )
        return {"lower": along, "upper": along, "lower_upper": across, "upper_lower": across}

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU, "nu": _NU}

    def _from_coordinates(self, tau: Expr, nu: Expr) -> tuple[Expr, Expr]:
        return rho_of_tau(tau), nu
