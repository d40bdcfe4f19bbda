"""A short-memory margin from its prior's normal variables x to scores, and back, in one call each.

A tape holds the path of residuals and variances, the scores, and then the derivatives of the
score and of the log-density in the residual, the variance and the innovations' parameters.
"""

from functools import cache

import numpy as np
from numba.extending import register_jitable

from bayesvine.margins.innovations import Traced
from bayesvine.margins.process import Process
from bayesvine.margins.recursions import LAGS, RESIDUAL, VARIANCE, begin, recurse, reverse
from bayesvine.numerics.assembly import Loop, padded
from bayesvine.numerics.compiler import call, compile_library, compile_map
from bayesvine.numerics.elementary import log
from bayesvine.numerics.expression import ZERO, Expr, column, jacobian, scalar, sqrt
from bayesvine.numerics.jit import fill, jit, total
from bayesvine.numerics.quantiles import map_through

SCORE, _LOG_DENSITY, _SLOPES = 2, 3, 4
_MAP, _PREPARE, _LOOP, _CONSTANTS, _P, _Q, _SHAPES, _LOGARITHMIC = range(8)


def tape_shape(process: Process, n: int) -> tuple[int, int]:
    return _tape_shape(len(process.innovations.coordinates), n)


@register_jitable
def _tape_shape(shapes: int, n: int) -> tuple[int, int]:
    return _SLOPES + 2 * (2 + shapes), padded(n)


@cache
def kernel_of(process: Process, with_scores: bool = True) -> np.ndarray:
    """Addresses and sizes, for `forward` and `backward`. A margin alone needs no scores."""

    def coefficients(*coordinates: Expr) -> list:
        params = process.parameters(*coordinates)
        lags = [params[name] for names in process.mean.lag_names for name in names]
        return [*process.scalars(params), *lags, *process.shape(params)]

    law, shapes = process.innovations, len(process.innovations.coordinates)
    assert isinstance(law, Traced)
    inputs = [column(RESIDUAL), column(VARIANCE), *map(scalar, range(shapes))]
    score, log_density = law.terms(inputs[0] / sqrt(inputs[1]), *inputs[2:])
    outputs = [score if with_scores else ZERO, log_density - log(inputs[1]) / 2]
    by_score, by_density = jacobian(outputs, inputs)
    library = compile_library([Loop(dict(enumerate([*outputs, *by_score, *by_density], SCORE)))])
    addresses = compile_map(coefficients, len(process.coordinates) + 1), library.prepare
    sizes = library.constants, process.mean.p, process.mean.q, shapes
    return np.array([*addresses, *library.loops, *sizes, process.volatility.logarithmic], np.int64)


@jit
def _unpack(kernel: np.ndarray, tables: np.ndarray, x: np.ndarray) -> tuple:
    """The filter, the innovations' parameters, and the Jacobian of all these in x."""
    ar, ma = LAGS + kernel[_P], LAGS + kernel[_P] + kernel[_Q]
    c, slopes = np.empty(ma + kernel[_SHAPES]), np.empty((ma + kernel[_SHAPES], len(tables)))
    with_unit = np.empty(len(tables))  # the last table is the constant unit of scale
    fill(with_unit, x)
    map_through(kernel[_MAP], tables, with_unit, c, slopes)
    return (c[:LAGS], c[LAGS:ar], c[ar:ma], np.ones(1), kernel[_LOGARITHMIC] != 0), c[ma:], slopes


@jit
def forward(
    kernel: np.ndarray,
    tables: np.ndarray,
    values: np.ndarray,
    market: np.ndarray,
    x: np.ndarray,
    tape: np.ndarray,
) -> float:
    """Fill the tape, and give the log-likelihood."""
    filter, shape, _ = _unpack(kernel, tables, x)
    n, (columns, rows) = len(values), tape.shape
    recurse(filter, begin(filter, values, 0, market), values, np.bool_(False), tape)
    for t in range(n, rows):
        tape[RESIDUAL, t], tape[VARIANCE, t] = 0.0, 1.0
    constants = np.empty(kernel[_CONSTANTS])
    call(kernel[_PREPARE], shape, constants)
    call(kernel[_LOOP], constants, tape, np.arange(columns) * rows, rows, constants)
    return total(tape[_LOG_DENSITY, :n])


@jit
def backward(
    kernel: np.ndarray,
    tables: np.ndarray,
    values: np.ndarray,
    market: np.ndarray,
    x: np.ndarray,
    tape: np.ndarray,
    by_score: np.ndarray,
) -> np.ndarray:
    """The gradient in x of `by_score @ scores + loglik`. An empty `by_score` is all zeros."""
    filter, shape, slopes = _unpack(kernel, tables, x)
    inputs, n = 2 + len(shape), len(values)
    adjoint = np.empty((inputs, n))
    for k in range(inputs):
        own, of_score, of_density = adjoint[k], tape[_SLOPES + k], tape[_SLOPES + inputs + k]
        fill(own, of_density[:n])
        for t in range(len(by_score)):
            own[t] += by_score[t] * of_score[t]
    by_filter = reverse(filter, values, market, tape, adjoint)
    gradient = np.zeros(len(x))
    for i in range(len(slopes)):
        by_i = by_filter[i] if i < len(by_filter) else total(adjoint[2 + i - len(by_filter)])
        for j in range(len(x)):
            gradient[j] += by_i * slopes[i, j]
    return gradient


@jit
def loglik(
    kernel: np.ndarray, tables: np.ndarray, values: np.ndarray, market: np.ndarray, x: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log-likelihood and its gradient in x."""
    tape = np.empty(_tape_shape(kernel[_SHAPES], len(values)))
    value = forward(kernel, tables, values, market, x, tape)
    return value, backward(kernel, tables, values, market, x, tape, np.zeros(0))


@jit
def alone(
    kernel: np.ndarray, data: tuple, centre: np.ndarray, root: np.ndarray, eta: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log posterior of this column alone at centre + root @ eta, and its gradient."""
    x = centre.copy()
    for i in range(len(x)):
        for j in range(len(x)):
            x[i] += root[i, j] * eta[j]
    tables, values, market = data
    value, by_x = loglik(kernel, tables, values, market, x)
    by_eta = np.zeros(len(x))
    for i in range(len(x)):
        value -= x[i] * x[i] / 2
        for j in range(len(x)):
            by_eta[j] += (by_x[i] - x[i]) * root[i, j]
    return value, by_eta
