"""The compiled scores, log-likelihood and gradient of a short-memory `Margin`.

`forward` goes in one call from x, the variables that are standard normal under the prior, to the
scores and the log-likelihood. `backward` gives the gradient in x, also in one call.

They share a tape, which is an array with one column a day. Its rows are, in order:

- the residual, the conditional variance, the score and the log-density;
- the score's derivatives in the residual, the variance and each parameter of the innovations;
- the log-density's derivatives in the same quantities.
"""

from functools import cache

import numpy as np
from numba.extending import register_jitable

from bayesvine.margins.filters.innovations import TracedInnovations
from bayesvine.margins.filters.process import Process
from bayesvine.margins.filters.recursions import LAGS, RESIDUAL, VARIANCE, begin, recurse, reverse
from bayesvine.numerics.jit import fill, jit
from bayesvine.numerics.quantiles import map_through
from bayesvine.numerics.sums import total
from bayesvine.numerics.tracing.assembly import Loop, padded
from bayesvine.numerics.tracing.compiler import call, compile_library, compile_map
from bayesvine.numerics.tracing.elementary import log
from bayesvine.numerics.tracing.expression import ZERO, Expr, column, jacobian, scalar, sqrt

# The rows of a tape that follow RESIDUAL and VARIANCE. The derivatives start at _SLOPES.
SCORE, _LOG_DENSITY, _SLOPES = 2, 3, 4
# The entries of the array that `kernel_of` returns.
_MAP, _PREPARE, _LOOP, _CONSTANTS, _P, _Q, _SHAPES, _LOGARITHMIC = range(8)


def tape_shape(process: Process, n: int) -> tuple[int, int]:
    return _tape_shape(len(process.innovations.coordinates), n)


@register_jitable
def _tape_shape(shapes: int, n: int) -> tuple[int, int]:
    return _SLOPES + 2 * (2 + shapes), padded(n)


@cache
def kernel_of(process: Process, with_scores: bool = True) -> np.ndarray:
    """Compile a process, and return the addresses and sizes that `forward` and `backward` need.

    Without the copula, the scores are not needed, and `with_scores=False` saves their cost.
    """

    def coefficients(*coordinates: Expr) -> list:
        params = process.parameters(*coordinates)
        lags = [params[name] for names in process.mean.lag_names for name in names]
        return [*process.scalars(params), *lags, *process.shape(params)]

    law = process.innovations
    shapes = len(law.coordinates)
    assert isinstance(law, TracedInnovations)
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
    """Return the filter at x, the innovations' parameters, and the Jacobian of both in x."""
    ar_end = LAGS + kernel[_P]
    ma_end = ar_end + kernel[_Q]
    coefficients = np.empty(ma_end + kernel[_SHAPES])
    slopes = np.empty((len(coefficients), len(tables)))
    with_unit = np.empty(len(tables))  # the last table is the constant unit of scale
    fill(with_unit, x)
    map_through(kernel[_MAP], tables, with_unit, coefficients, slopes)
    ar = coefficients[LAGS:ar_end]
    ma = coefficients[ar_end:ma_end]
    filter = coefficients[:LAGS], ar, ma, np.ones(1), kernel[_LOGARITHMIC] != 0
    return filter, coefficients[ma_end:], slopes


@jit
def forward(
    kernel: np.ndarray,
    tables: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    market: np.ndarray,
    x: np.ndarray,
    tape: np.ndarray,
) -> float:
    """Fill the tape, and return the log-likelihood."""
    filter, shape, _ = _unpack(kernel, tables, x)
    n = len(values)
    quantities, padded_days = tape.shape
    recurse(filter, begin(filter, values, 0, market), values, np.bool_(False), tape)
    for t in range(n, padded_days):  # the vectorised loop also reads the padding
        tape[RESIDUAL, t] = 0.0
        tape[VARIANCE, t] = 1.0
    constants = np.empty(kernel[_CONSTANTS])
    call(kernel[_PREPARE], shape, constants)
    call(
        kernel[_LOOP], constants, tape, np.arange(quantities) * padded_days, padded_days, constants
    )
    log_density = tape[_LOG_DENSITY]
    for t in range(n):
        log_density[t] *= weights[t]
    return total(log_density[:n])


@jit
def backward(
    kernel: np.ndarray,
    tables: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    market: np.ndarray,
    x: np.ndarray,
    tape: np.ndarray,
    by_score: np.ndarray,
) -> np.ndarray:
    """Return the gradient in x of `by_score @ scores + loglik`. An empty `by_score` means 0."""
    filter, shape, slopes = _unpack(kernel, tables, x)
    inputs = 2 + len(shape)  # the residual, the variance and the innovations' parameters
    n = len(values)
    adjoint = np.empty((inputs, n))
    for k in range(inputs):
        by_input = adjoint[k]
        of_score = tape[_SLOPES + k]
        of_density = tape[_SLOPES + inputs + k]
        for t in range(n):
            by_input[t] = weights[t] * of_density[t]
        for t in range(len(by_score)):
            by_input[t] += by_score[t] * of_score[t]
    by_filter = reverse(filter, values, market, tape, adjoint)
    gradient = np.zeros(len(x))
    for i in range(len(slopes)):
        by_i = by_filter[i] if i < len(by_filter) else total(adjoint[2 + i - len(by_filter)])
        for j in range(len(x)):
            gradient[j] += by_i * slopes[i, j]
    return gradient


@jit
def loglik(
    kernel: np.ndarray,
    tables: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    market: np.ndarray,
    x: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Return the log-likelihood and its gradient in x."""
    tape = np.empty(_tape_shape(kernel[_SHAPES], len(values)))
    value = forward(kernel, tables, values, weights, market, x, tape)
    return value, backward(kernel, tables, values, weights, market, x, tape, np.zeros(0))


@jit
def alone(
    kernel: np.ndarray, data: tuple, centre: np.ndarray, root: np.ndarray, eta: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log posterior of this column alone at centre + root @ eta, and its gradient."""
    x = centre.copy()
    for i in range(len(x)):
        for j in range(len(x)):
            x[i] += root[i, j] * eta[j]
    tables, values, weights, market = data
    value, by_x = loglik(kernel, tables, values, weights, market, x)
    by_eta = np.zeros(len(x))
    for i in range(len(x)):
        value -= x[i] * x[i] / 2
        for j in range(len(x)):
            by_eta[j] += (by_x[i] - x[i]) * root[i, j]
    return value, by_eta
