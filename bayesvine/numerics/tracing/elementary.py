"""exp, log and their relatives as expressions, accurate to a few units in the last place.

They are built from polynomials and bit operations, because a call to the C maths library would
prevent a loop over rows from being vectorised.
"""

import math
import operator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.tracing.expression import (
    ONE,
    Expr,
    Real,
    clip,
    maximum,
    minimum,
    sqrt,
    where,
    with_slope,
)
from bayesvine.numerics.tracing.polynomials import Grid, polynomial

SERIES_BELOW = 1e-3
# For a larger t, log(1 + w e^t) equals log(w) + t, provided that w is above 1e-240.
_LINEAR_BEYOND = 600.0


def _power_series(grid: Grid, values: np.ndarray) -> list[float]:
    domain = [grid.low, grid.high]
    series = np.polynomial.Polynomial(grid.coefficients(values), domain).convert()
    return np.real(series.coef).astype(float).tolist()


def exprel_series(terms: int) -> list[float]:
    """Return the coefficients of (e^r - 1) / r, for |r| up to half of log 2."""
    grid = Grid(-0.35, 0.35, terms)
    return [1.0, *_power_series(grid, special.hyp1f1(1, 3, grid.points) / 2)]


def artanh_series(terms: int) -> list[float]:
    """Return the coefficients of 2 artanh(s) / s in s^2, for the s that a mantissa can give."""
    grid = Grid(0.0, 0.0295, terms)
    return [2.0, *_power_series(grid, special.hyp2f1(1, 1.5, 2.5, grid.points) * 2 / 3)]


class Format(NamedTuple):
    """The constants for exp and log in one floating-point format, and those functions.

    Adding `rounder` to a number leaves its nearest integer, plus the exponent's bias, in the low
    bits. `log2_parts` splits log(2) into a short part and a remainder, so that its multiples can be
    subtracted precisely. `exprel` and `artanh` are the coefficients of the two series.
    """

    rounder: float
    log2_parts: tuple[float, float]
    exp_limit: float
    exprel: list[float]
    artanh: list[float]

    def _exp_parts(self, x: Expr) -> tuple[Expr, Expr]:
        """Return 2^k and e^r - 1, where x = k log(2) + r and k is an integer."""
        x = clip(x, -self.exp_limit, self.exp_limit)
        rounded = x * (1 / math.log(2)) + self.rounder
        k = rounded - self.rounder
        r = x - k * self.log2_parts[0] - k * self.log2_parts[1]
        return Expr("low_bits_to_exponent", rounded), r * polynomial(r, self.exprel)

    def exp(self, x: Expr) -> Expr:
        scale, growth = self._exp_parts(x)
        return scale * growth + scale

    def expm1(self, x: Expr) -> Expr:
        scale, growth = self._exp_parts(x)
        return scale * growth + (scale - 1)

    def log(self, x: Expr) -> Expr:
        """Return log(x) for x = 2^k m >= 0, as k log(2) + 2 artanh((m - 1) / (m + 1))."""
        mantissa = Expr("mantissa", x)
        s = (mantissa - 1) / (mantissa + 1)
        return Expr("exponent", x) * math.log(2) + s * polynomial(s * s, self.artanh)


_DOUBLE = Format(
    rounder=1.5 * 2.0**52 + 1023,
    log2_parts=(0.6931471803691238, 1.9082149292705877e-10),
    exp_limit=700.0,
    exprel=exprel_series(10),
    artanh=artanh_series(6),
)


@with_slope(lambda x, y: y)
def exp(x: Expr) -> Expr:
    """Return e^x. The argument is clipped to [-700, 700], so the result never overflows."""
    return _DOUBLE.exp(x)


@with_slope(lambda x, y: exp(x))
def expm1(x: Expr) -> Expr:
    return _DOUBLE.expm1(x)


@with_slope(lambda x, y: 1 / x)
def log(x: Expr) -> Expr:
    """Return log(x). It is about -709 at zero, and NaN for a negative x."""
    return where(x > -5e-324, _DOUBLE.log(x), math.nan)


@with_slope(lambda x, y: 1 / (1 + x))
def log1p(x: Expr) -> Expr:
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


def log_given_complement(p: Expr, complement: Expr) -> Expr:
    """Return log(p), using the known `complement` = 1 - p to stay precise near p = 1.

    The caller must attach its own derivative rule, with `with_slope`.
    """
    near_one = complement < 0.5
    rounded = where(near_one, 1 - complement, p)
    # Add the rounding error of 1 - complement, times a first-order approximation of 1 / p.
    return log(rounded) + where(near_one, ((1 - rounded) - complement) * (1 + complement), 0)


@with_slope(lambda x, y: exp(x) / expm1(x))
def log1mexp(x: Expr) -> Expr:
    """Return log(1 - e^x), for x < 0."""
    return log_given_complement(-expm1(x), exp(x))


def log_expm1(x: Expr) -> Expr:
    """Return log(e^x - 1), for x > 0."""
    return x + log1mexp(-x)


def log1p_exp(t: Expr, weight: Real = 1.0) -> Expr:
    """Return log(1 + weight e^t), without overflow."""
    capped = minimum(t, _LINEAR_BEYOND)
    return log1p(exp(capped) * weight) + (t - capped)


def log1p_expm1(t: Expr, weight: Real) -> Expr:
    """Return log(1 + weight (e^t - 1)), without overflow."""
    capped = minimum(t, _LINEAR_BEYOND)
    return log1p(expm1(capped) * weight) + (t - capped)


def mean_decay(t: Expr) -> Expr:
    """Return (1 - e^-t) / t for t >= 0. The value and its derivative are also correct at 0."""
    return where(t < SERIES_BELOW, mean_decay_series(t), -expm1(-t) / t)


def mean_decay_series(t: Expr) -> Expr:
    return polynomial(-t, [1 / math.factorial(k + 1) for k in range(5)])


def power(base: Expr, exponent: Real) -> Expr:
    """Return base^exponent. The base may be negative if the exponent is an integer from -8 to 8."""
    if isinstance(exponent, Expr) and exponent.op == "constant":
        exponent = exponent.detail
    if isinstance(exponent, Expr) or exponent not in range(-8, 9):
        return exp(log(base) * exponent)
    product = math.prod([base] * int(abs(exponent)), start=ONE)
    return product if exponent >= 0 else 1 / product


# Make NumPy's functions work on expressions, for the families that users write.
Expr.ufuncs.update(
    add=operator.add,
    subtract=operator.sub,
    multiply=operator.mul,
    divide=operator.truediv,
    negative=operator.neg,
    absolute=abs,
    less=operator.lt,
    greater=operator.gt,
    square=lambda x: x * x,
    **{f.__name__: f for f in (minimum, maximum, power, sqrt)},
    exp=exp,
    expm1=expm1,
    log=log,
    log1p=log1p,
)
