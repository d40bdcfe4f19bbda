"""The compiled log-likelihood of a vine, and its gradient.

The vine works on normal scores, which it keeps in numbered slots. The first d slots hold the
variables. Edge e reads its two arguments from the slots `connections[e]`. It writes its second
argument given its first (`hfunc1`) to slot d + 2e, and its first given its second (`hfunc2`) to
slot d + 2e + 1. The connections and the families are ordinary arrays, so one compiled function
serves every vine.

The gradient is found by reverse-mode differentiation. The forward pass records the derivatives of
the h-functions, and that record is the tape. The backward pass uses the tape to accumulate each
slot's adjoint, which is the derivative of the log-likelihood in that slot's scores. A name such as
`by_param` means the gradient in the parameters.

Some parameters may differ from row to row. `shifts` has one row for each of those parameters, edge
after edge, and one column for each row of the data. It is added to their values in `params`.
"""

import numpy as np

from bayesvine.families.kernels import (
    BACKWARD,
    CONSTANTS,
    FORWARD,
    OUT,
    OUT_ADJOINT,
    SHIFTS,
    SIZE,
    SUMS,
    SWAP,
    TAPE,
    TOTAL,
    VALUE,
    WEIGHT,
    X_ADJOINT,
    Y_ADJOINT,
    X,
    Y,
    cleared_sums,
    load_shift,
    most_constants,
    prepare,
    tape_end,
    write_gradient,
)
from bayesvine.numerics.jit import aligned, fill, jit
from bayesvine.numerics.tracing.assembly import padded
from bayesvine.numerics.tracing.compiler import call

BLOCK = 112
"""The number of rows that go through the whole vine together, so that the tape stays in cache."""


@jit
def _plan(
    table: np.ndarray, connections: np.ndarray, family_indices: np.ndarray, d: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Lay out the workspace for a vine with these families.

    Return the edges that are not independence copulas, a bit mask of the h-functions that each must
    compute, the offsets of each one's columns in the workspace, and the workspace's size.

    The workspace starts with the rows' log-densities and their weights. Then come each variable's
    scores and adjoints. Every slot's adjoints directly follow its scores. An independence edge
    needs no room, since its outputs are its inputs.
    """
    edges = len(connections)
    origin = np.empty(d + 2 * edges, np.int64)  # the slot in which each slot's scores are computed
    wanted = np.zeros(d + 2 * edges, np.int64)
    active = np.empty(edges, np.int64)
    count = 0
    for slot in range(d + 2 * edges):
        origin[slot] = slot
    for e in range(edges):
        first, second = origin[connections[e, 0]], origin[connections[e, 1]]
        if table[family_indices[e], SIZE] == 0:
            origin[d + 2 * e], origin[d + 2 * e + 1] = second, first
        else:
            wanted[first] = wanted[second] = 1
            active[count] = e
            count += 1

    place = np.empty(d + 2 * edges, np.int64)
    for j in range(d):
        place[j] = (2 + 2 * j) * BLOCK
    sides = np.zeros(count, np.int64)
    offsets = np.empty((count, tape_end(width) + 2 * width), np.int64)
    end = (2 + 2 * d) * BLOCK
    for a in range(count):
        e = active[a]
        columns = offsets[a]
        swap = table[family_indices[e], SWAP]
        columns[TOTAL] = 0
        columns[WEIGHT] = BLOCK
        columns[X], columns[Y] = (
            place[origin[connections[e, swap]]],
            place[origin[connections[e, 1 - swap]]],
        )
        columns[X_ADJOINT], columns[Y_ADJOINT] = columns[X] + BLOCK, columns[Y] + BLOCK
        taped = TAPE
        for side in range(2):
            slot = d + 2 * e + (side ^ swap)
            if wanted[slot]:
                sides[a] += 1 << side
                place[slot] = end
                columns[OUT + side] = end
                columns[OUT_ADJOINT + side] = end + BLOCK
                end += 2 * BLOCK
                for _ in range(2 + table[family_indices[e], SIZE]):
                    columns[taped] = end
                    taped += 1
                    end += BLOCK
        for k in range(2 * table[family_indices[e], SHIFTS]):
            columns[tape_end(table[family_indices[e], SIZE]) + k] = end
            end += BLOCK
    return active[:count], sides, offsets, end


@jit
def evaluate(
    table: np.ndarray,
    connections: np.ndarray,
    family_indices: np.ndarray,
    params: np.ndarray,
    scores: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    gradient: bool | np.bool_,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the weighted log-likelihood, each row's log-density, and three gradients.

    `family_indices` gives each edge's family, as a row of `table`. `params` has the shape (edges,
    width), and `scores` has the shape (variables, rows).

    The gradients are those of the log-likelihood in `params`, `scores` and `shifts`, and have the
    same shapes as those. They are computed only if `gradient` is true.
    """
    d, n = scores.shape
    width = params.shape[1]
    active, sides, offsets, size = _plan(table, connections, family_indices, d, width)
    work = aligned(size)
    sums, starts = cleared_sums(table, family_indices)
    constants = np.empty((len(active), most_constants(table)))
    shift_places = np.empty(len(active) * width, np.int64)
    shift_count = 0
    for a, e in enumerate(active):
        prepare(table[family_indices[e]], params[e], constants[a])
        for k in range(table[family_indices[e], SHIFTS]):
            shift_places[shift_count] = offsets[a, tape_end(table[family_indices[e], SIZE]) + 2 * k]
            shift_count += 1

    log_density = np.empty(n)
    by_score = np.empty((d, n if gradient else 0))
    by_shift = np.empty(shifts.shape)
    first_loop = FORWARD if gradient else VALUE
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        rows = padded(stop - start)
        fill(work[:BLOCK], weights[:0])
        fill(work[BLOCK : 2 * BLOCK], weights[start:stop])
        for j in range(d):
            fill(work[(2 + 2 * j) * BLOCK : (4 + 2 * j) * BLOCK], scores[j, start:stop])
        for k in range(shift_count):
            load_shift(work[shift_places[k] :][:BLOCK], shifts, k, start, stop)
            fill(work[shift_places[k] + BLOCK :][:BLOCK], weights[:0])
        for a, e in enumerate(active):
            loop = table[family_indices[e], first_loop + sides[a]]
            call(loop, constants[a], work, offsets[a], rows, sums[starts[e] :])
        fill(log_density[start:stop], work[: stop - start])
        if gradient:
            for a in range(len(active) - 1, -1, -1):
                if sides[a]:
                    loop = table[family_indices[active[a]], BACKWARD + sides[a]]
                    call(loop, constants[a], work, offsets[a], rows, sums[starts[active[a]] :])
            for j in range(d):
                fill(by_score[j, start:stop], work[(3 + 2 * j) * BLOCK :][: stop - start])
            for k in range(len(shifts)):
                fill(by_shift[k, start:stop], work[shift_places[k] + BLOCK :][: stop - start])

    loglik = 0.0
    by_param = np.zeros(params.shape)
    for a, e in enumerate(active):
        loglik += sums[starts[e]]
        if gradient:
            write_gradient(table[family_indices[e]], constants[a], sums[starts[e] :], by_param[e])
    return loglik, log_density, by_param, by_score, by_shift


@jit
def evaluate_pair(
    kernel: np.ndarray, params: np.ndarray, scores: np.ndarray, adjoints: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evaluate one pair copula, other than independence, on scores of shape (2, rows).

    The first result has three rows: the log-density, and the normal scores of `hfunc1` and
    `hfunc2`. `adjoints` has the same shape, and weights those terms. The other two results are the
    gradients of the weighted sum, in the parameters and in the scores.
    """
    n = scores.shape[1]
    swap = kernel[SWAP]
    rows = padded(n)
    column_count = tape_end(kernel[SIZE])
    work = np.zeros((column_count, rows))
    columns = np.arange(column_count) * rows
    constants = np.empty(kernel[CONSTANTS])
    sums = np.zeros(kernel[SUMS])
    prepare(kernel, params, constants)
    fill(work[WEIGHT], adjoints[0])
    for side in range(2):
        fill(work[X + side], scores[side ^ swap])
    call(kernel[FORWARD + 3], constants, work, columns, rows, sums)
    for side in range(2):
        fill(work[OUT_ADJOINT + side], adjoints[1 + (side ^ swap)])
    call(kernel[BACKWARD + 3], constants, work, columns, rows, sums)

    terms = np.empty((3, n))
    by_score = np.empty((2, n))
    fill(terms[0], work[TOTAL, :n])
    for side in range(2):
        fill(terms[1 + (side ^ swap)], work[OUT + side, :n])
        fill(by_score[side ^ swap], work[X_ADJOINT + side, :n])
    by_param = np.empty(kernel[SIZE])
    write_gradient(kernel, constants, sums, by_param)
    return terms, by_param, by_score
