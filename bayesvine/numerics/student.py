"""Conversion between normal scores and Student t quantiles, differentiable in nu.

The normal score z of a t quantile x is close to s = sign(x) sqrt(nu log(1 + x^2 / nu)). The ratios
s / z and z / s are smooth, even functions. So for each of them, one two-dimensional Chebyshev
interpolant covers all degrees of freedom nu from 2 to infinity. The interpolation in nu is done
once for all rows. The relative error is below 1e-9 for |z| up to 7, and below 1e-7 beyond.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from bayesvine.numerics.normal import MAX_SCORE, clip_score
from bayesvine.numerics.tracing.elementary import expm1, log1p
from bayesvine.numerics.tracing.expression import Expr, clip, sqrt
from bayesvine.numerics.tracing.polynomials import Grid

_MAX_S = MAX_SCORE + 1
_BY_NU = Grid(0.0, 1 / (7 + 2), 20)  # in 1 / (7 + nu)
_BY_SIZE = Grid(1 / (36 + _MAX_S**2), 1 / 36, 22)  # in 1 / (36 + z^2)
# Adding this keeps (e^y - 1) / y and log(1 + y) / y defined at the median, where y = 0. Its square
# does not underflow in single precision.
_TINY = 1e-18


def _s_of_score(z: np.ndarray, nu: np.ndarray) -> np.ndarray:
    tails = 2 * special.ndtr(-z)
    ratio = special.betaincinv(nu / 2, 0.5, tails)  # nu / (nu + x^2)
    complement = np.minimum(special.betainccinv(0.5, nu / 2, tails), 0.75)
    return np.sqrt(-nu * np.where(ratio < 0.5, np.log(ratio), np.log1p(-complement)))


def _score_of_s(s: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return -special.ndtri(special.stdtr(nu, -np.sqrt(nu * np.expm1(s * s / nu))))


@cache
def _table(function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> list[list[float]]:
    """Return the coefficients of `function(x, nu) / x`, by power in x's grid and in nu's."""
    size = np.sqrt(1 / _BY_SIZE.points - 36)[:, None]
    nu = 1 / _BY_NU.points - 7
    return _BY_NU.coefficients(_BY_SIZE.coefficients(function(size, nu) / size).T).T.tolist()


def _interpolated(function: Callable, x: Expr, nu: Expr) -> Expr:
    coefficients = [_BY_NU.evaluate(1 / (7 + nu), row) for row in _table(function)]
    return x * _BY_SIZE.evaluate(1 / (36 + x * x), coefficients)


def quantile(z: Expr, nu: Expr) -> tuple[Expr, Expr]:
    """Return the t quantile x whose normal score is z, and log(1 + x^2 / nu)."""
    s = _interpolated(_s_of_score, z, nu)
    term = s * s / nu + _TINY
    return s * sqrt(expm1(term) / term), term


def log_term(x: Expr, nu: Expr) -> Expr:
    """Return log(1 + x^2 / nu). `score` uses the same expression, so it is computed only once."""
    return log1p(x * x / nu + _TINY)


def score(x: Expr, nu: Expr) -> Expr:
    """Return the normal score of the t quantile x."""
    s = clip(x * sqrt(log_term(x, nu) / (x * x / nu + _TINY)), -_MAX_S, _MAX_S)
    return clip_score(_interpolated(_score_of_s, s, nu))


def log_peak_ratio(nu: Expr) -> Expr:
    """Return the log of the ratio of the t density to the normal density, at 0."""

    def exact(t: np.ndarray) -> np.ndarray:
        half = (1 / t - 3) / 2
        return np.log(special.poch(half, 0.5) / np.sqrt(half))

    return Grid(0.0, 1 / (3 + 2), 20).interpolate(exact)(1 / (3 + nu))
