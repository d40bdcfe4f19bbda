"""exp, log and their relatives as expressions, accurate to a few units in the last place.

They are polynomials and bit operations, because a call into libm would stop a loop over rows
from running in vector registers.
"""

import math
import operator

import numpy as np
from scipy import special

from bayesvine.numerics.expression import (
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
from bayesvine.numerics.polynomials import Grid, polynomial

_LOG2_HEAD, _LOG2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves the nearest integer, biased, in the low bits
_EXP_LIMIT = 700.0
SERIES_BELOW = 1e-3
_LINEAR_BEYOND = 600.0  # log(1 + w e^t) is log w + t from here on, for any w above 1e-240


def _power_series(grid: Grid, values: np.ndarray) -> list[float]:
    domain = [grid.low, grid.high]
    series = np.polynomial.Polynomial(grid.coefficients(values), domain).convert()
    return np.real(series.coef).astype(float).tolist()


_R, _S2 = Grid(-0.35, 0.35, 10), Grid(0.0, 0.0295, 6)
_EXPREL = [1.0, *_power_series(_R, special.hyp1f1(1, 3, _R.points) / 2)]
_ARTANH = [2.0, *_power_series(_S2, special.hyp2f1(1, 1.5, 2.5, _S2.points) * 2 / 3)]


def _exp_parts(x: Expr) -> tuple[Expr, Expr]:
    """2^k and e^r - 1, where x = k log 2 + r."""
    x = clip(x, -_EXP_LIMIT, _EXP_LIMIT)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG2_HEAD - k * _LOG2_TAIL
    return Expr("low_bits_to_exponent", rounded), r * polynomial(r, _EXPREL)


@with_slope(lambda x, y: y)
def exp(x: Expr) -> Expr:
    """Saturates at e^±700 instead of overflowing."""
    scale, growth = _exp_parts(x)
    return scale * growth + scale


@with_slope(lambda x, y: exp(x))
def expm1(x: Expr) -> Expr:
    scale, growth = _exp_parts(x)
    return scale * growth + (scale - 1)


@with_slope(lambda x, y: 1 / x)
def log(x: Expr) -> Expr:
    """log(2^k m) = k log 2 + 2 artanh((m - 1) / (m + 1)). The log of zero is -709."""
    mantissa = Expr("mantissa", x)
    s = (mantissa - 1) / (mantissa + 1)
    value = Expr("exponent", x) * math.log(2) + s * polynomial(s * s, _ARTANH)
    return where(x > -5e-324, value, math.nan)


@with_slope(lambda x, y: 1 / (1 + x))
def log1p(x: Expr) -> Expr:
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


def log_given_complement(p: Expr, complement: Expr) -> Expr:
    """log p, precise near p = 1 because 1 - p is known too. Callers supply the derivative."""
    near_one = complement < 0.5
    rounded = where(near_one, 1 - complement, p)
    # What rounding 1 - complement lost, divided by it to first order.
    return log(rounded) + where(near_one, ((1 - rounded) - complement) * (1 + complement), 0)


@with_slope(lambda x, y: exp(x) / expm1(x))
def log1mexp(x: Expr) -> Expr:
    """log(1 - e^x) for x < 0."""
    return log_given_complement(-expm1(x), exp(x))


def log_expm1(x: Expr) -> Expr:
    """log(e^x - 1) for x > 0."""
    return x + log1mexp(-x)


def log1p_exp(t: Expr, weight: Real = 1.0) -> Expr:
    """log(1 + weight e^t), without overflow."""
    capped = minimum(t, _LINEAR_BEYOND)
    return log1p(exp(capped) * weight) + (t - capped)


def log1p_expm1(t: Expr, weight: Real) -> Expr:
    """log(1 + weight (e^t - 1)), without overflow."""
    capped = minimum(t, _LINEAR_BEYOND)
    return log1p(expm1(capped) * weight) + (t - capped)


def mean_decay(t: Expr) -> Expr:
    """(1 - e^-t) / t for t >= 0, with its value and derivative right at 0."""
    return where(t < SERIES_BELOW, mean_decay_series(t), -expm1(-t) / t)


def mean_decay_series(t: Expr) -> Expr:
    return polynomial(-t, [1 / math.factorial(k + 1) for k in range(5)])


def power(base: Expr, exponent: Real) -> Expr:
    """A small whole exponent allows a negative base."""
    if isinstance(exponent, Expr) and exponent.op == "constant":
        exponent = exponent.detail
    if isinstance(exponent, Expr) or exponent not in range(-8, 9):
        return exp(log(base) * exponent)
    product = math.prod([base] * int(abs(exponent)), start=ONE)
    return product if exponent >= 0 else 1 / product


# So that users write their own families with NumPy's functions.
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
