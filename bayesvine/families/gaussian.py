"""The Gaussian copula: the scores are bivariate normal with correlation rho."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesvine.families.base import BuiltIn, Range, Terms
from bayesvine.numerics import normal
from bayesvine.numerics.quadrature import tanh_sinh
from bayesvine.numerics.tracing.elementary import exp, log
from bayesvine.numerics.tracing.expression import ZERO, Expr, maximum, sqrt
from bayesvine.numerics.tracing.polynomials import Grid

_sine_ratio = Grid(0.0, 1.0, 9).interpolate(lambda t: np.sin(np.pi / 2 * t**0.5) / t**0.5)


def rho_of_tau(tau: Expr) -> Expr:
    """Return sin(pi tau / 2), as a polynomial."""
    return tau * _sine_ratio(tau * tau)


def tau_of_rho(rho: np.ndarray) -> np.ndarray:
    return 2 / np.pi * np.arcsin(rho)


def gain_over_lower_bound(x: Expr, y: Expr, rho: Expr, tail: Callable[[Expr], Expr]) -> Expr:
    """Return an elliptical copula's cdf minus its value at rho = -1, which is max(u + v - 1, 0).

    This integrates dC/dr = tail(Q) / (2 pi sqrt(1 - r^2)) over the correlation r, from -1 to rho. Q
    is the squared Mahalanobis distance of (x, y) under r, and `tail(Q)` is the probability of a
    larger one. For the normal distribution, that identity is due to Plackett (1954).
    """
    total = ZERO
    for t, complement, weight in zip(*(a.tolist() for a in tanh_sinh()), strict=True):
        above, below = (1 + rho) * t, (1 - rho) + (1 + rho) * complement  # 1 + r and 1 - r
        form = (x + y) ** 2 / (2 * above) + (x - y) ** 2 / (2 * below)
        total += tail(form) * (weight / sqrt(above * below))
    return total * (1 + rho) / (2 * np.pi)


class Gaussian(BuiltIn):
    name = "gaussian"
    parameters = {"rho": Range(-1, 1, "()")}

    def cdf(self, u: Expr, v: Expr, rho: Expr) -> Expr:
        x, y = normal.score(u), normal.score(v)
        return maximum(u + v - 1, 0) + gain_over_lower_bound(x, y, rho, lambda q: exp(-q / 2))

    def _terms(self, x: Expr, y: Expr, rho: Expr) -> Terms:
        sd = sqrt((1 - rho) * (1 + rho))
        y_given_x, x_given_y = (y - rho * x) / sd, (x - rho * y) / sd
        return Terms((y - y_given_x) * (y + y_given_x) / 2 - log(sd), y_given_x, x_given_y)

    def _invert(self, x: Expr, w: Expr, rho: Expr) -> Expr:
        return rho * x + sqrt((1 - rho) * (1 + rho)) * w

    def tau(self, rho: np.ndarray) -> np.ndarray:
        return tau_of_rho(rho)

    def tails(self, rho: np.ndarray) -> Mapping[str, Any]:
        return {}

    def _from_coordinates(self, tau: Expr) -> tuple[Expr]:
        return (rho_of_tau(tau),)
