"""Newton's method for one edge, in coordinates that are standard normal under its prior.

The edge is part of a wiring. Any other edges are held fixed, and count through their likelihood.

The compiled functions pass their data in two tuples. `vine` holds the wiring's arrays, the number
of the edge and the data, in the order that `vine_loglik` unpacks. `problem` holds `vine`, the
packed intervals or None, the family's prior tables and the weight of the prior.
"""

import numpy as np

from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import SIZE
from bayesvine.numerics.curvature import made_positive
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.cells.kernel import evaluate as integrated
from bayesvine.vines.likelihood import evaluate
from bayesvine.vines.serial import evaluate_lags

_MOST_STEPS = 40
_LONGEST_STEP = 1.5  # in any one coordinate
_NUDGE = 1e-4  # the finite-difference step for the Hessian
_SETTLED = 0.02  # the search ends at this squared distance from the mode, in standard deviations
_LEAST_CURVATURE = 0.5  # the prior alone gives 1
_DEEP_FALL = 4.5  # a drop in the log posterior, beyond which `drops_from_mode` extrapolates


@jit
def vine_loglik(vine: tuple, cells: tuple | None, gradient: np.bool_) -> tuple[float, np.ndarray]:
    """Return the vine's log-likelihood and, if asked, its gradient in every edge's parameters.

    If `cells` is None, Numba does not compile the branch for intervals.
    """
    table, connections, family_indices, params, _, scores, shifts, weights, lagged = vine
    if cells is not None:
        found = integrated(table, family_indices, params, shifts, cells, gradient, np.empty(0))
        return found[0], found[2]
    if lagged:
        value, _, by_param, _ = evaluate_lags(table, family_indices, params, scores, gradient)
    else:
        value, _, by_param, _, _ = evaluate(
            table, connections, family_indices, params, scores, shifts, weights, gradient
        )
    return value, by_param


@jit
def _objective(problem: tuple, x: np.ndarray, gradient: np.ndarray) -> float:
    """Return the penalised log-likelihood at x, and write its `gradient` unless that is empty."""
    vine, cells, tables, penalty = problem
    table, _, family_indices, params, edge = vine[:5]
    size = len(x)
    slopes = np.empty((size, size))
    to_parameters(table[family_indices[edge]], tables, x, params[edge], slopes)
    value, by_param = vine_loglik(vine, cells, np.bool_(len(gradient) > 0))
    for j in range(size):
        value -= penalty * x[j] * x[j] / 2
    for j in range(len(gradient)):
        gradient[j] = -penalty * x[j]
        for i in range(size):
            gradient[j] += by_param[edge, i] * slopes[i, j]
    return value


@jit
def _curvature(problem: tuple, x: np.ndarray, gradient: np.ndarray, factor: np.ndarray) -> None:
    """Write the Cholesky factor of minus the Hessian, with its pivots forced to be positive."""
    size = len(x)
    nudged = np.empty(size)
    least = _LEAST_CURVATURE * problem[-1] + 1e-7
    for j in range(size):
        x[j] += _NUDGE
        _objective(problem, x, nudged)
        x[j] -= _NUDGE
        for i in range(j, size):
            entry = (gradient[i] - nudged[i]) / _NUDGE
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            entry = entry if np.isfinite(entry) else 0.0
            factor[i, j] = entry / factor[j, j] if i > j else made_positive(entry, least) ** 0.5


@jit
def _solve(factor: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> float:
    """Write the Newton step, and return its squared length in standard deviations."""
    size = len(step)
    length = 0.0
    for i in range(size):
        step[i] = gradient[i]
        for k in range(i):
            step[i] -= factor[i, k] * step[k]
        step[i] /= factor[i, i]
        length += step[i] * step[i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return length


@jit
def _maximise(problem: tuple, x: np.ndarray, factor: np.ndarray) -> float:
    """Move x to the maximum in place, write the curvature's factor, and return the maximum.

    A step that does not raise the objective is shortened until it does.
    """
    size = len(x)
    gradient = np.empty(size)
    step = np.empty(size)
    trial = np.empty(size)
    value = _objective(problem, x, gradient)
    for _ in range(_MOST_STEPS):
        _curvature(problem, x, gradient, factor)
        length = _solve(factor, gradient, step)
        if length < _SETTLED * problem[-1] + 1e-7:
            for j in range(size):
                x[j] += min(max(step[j], -_LONGEST_STEP), _LONGEST_STEP)
            return value + length / 2
        fraction = 1.0
        for j in range(size):
            fraction = min(fraction, _LONGEST_STEP / abs(step[j]))
        for _ in range(20):
            for j in range(size):
                trial[j] = x[j] + fraction * step[j]
            reached = _objective(problem, trial, gradient)
            if reached > value:
                break
            fraction /= 3
        else:
            break
        value = reached
        fill(x, trial)
    return value


@jit
def find_modes(
    vine: tuple,
    cells: tuple | None,
    penalty: float,
    tables: np.ndarray,
    candidates: np.ndarray,
    modes: np.ndarray,
    factors: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Move `modes[code]` to the mode in place, for each code in `candidates`.

    The objective is the log-likelihood less `penalty` times |x|^2 / 2. A penalty of 1 gives the
    posterior mode, and 0 gives the maximum of the likelihood. The objective's maximum is written to
    `heights`, and the Cholesky factor of its curvature to `factors`.

    The edge's code and parameters in `vine` are overwritten.
    """
    table, _, family_indices, _, edge = vine[:5]
    for code in candidates:
        family_indices[edge] = code
        size = table[code, SIZE]
        if size:
            problem = vine, cells, tables[code], penalty
            heights[code] = _maximise(problem, modes[code, :size], factors[code])
        else:
            heights[code] = vine_loglik(vine, cells, np.bool_(False))[0]


@jit
def drops_from_mode(
    vine: tuple, tables: np.ndarray, mode: np.ndarray, root: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """Return how far the log posterior falls from the mode, along each column of `root`.

    The result has shape (columns, 2, distances), with the negative direction first. Once the fall
    is deep, it is extrapolated quadratically, as for a normal posterior.
    """
    size = len(mode)
    falls = np.empty((size, 2, len(distances)))
    x = np.empty(size)
    problem = vine, None, tables, 1.0
    no_gradient = np.empty(0)
    top = _objective(problem, mode, no_gradient)
    for j in range(size):
        for side in range(2):
            for k, distance in enumerate(distances):
                if k and falls[j, side, k - 1] > _DEEP_FALL:
                    falls[j, side, k] = falls[j, side, k - 1] * (distance / distances[k - 1]) ** 2
                    continue
                for i in range(size):
                    x[i] = mode[i] + (2 * side - 1) * distance * root[i, j]
                fall = top - _objective(problem, x, no_gradient)
                falls[j, side, k] = fall if np.isfinite(fall) else np.inf
    return falls
