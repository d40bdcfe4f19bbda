"""The compiled kernel that runs GHK programs, and gives the exact gradient of their estimate.

`vines.cells.programs` describes the programs, and `vines.likelihood` the slots, tape and adjoints.
Each row is integrated over several points. The steps run forward on a block of points, the weights
of each row's points are summed, and the steps then run in reverse for the gradient.

In the workspace, every slot has a column of scores followed by a column of adjoints. The private
functions share two tuples:

- `vine` holds the tables of the likelihood's loops and of the h-functions' loops, each edge's
  family, each edge's constants for both tables, and the column of each edge's first shift.
- `block` holds the workspace, each slot's offset in it, room for the offsets of one loop's columns,
  and the length of a column.
"""

import numpy as np

from bayesvine.families import kernels as k
from bayesvine.numerics.jit import aligned, fill, jit
from bayesvine.numerics.tracing.assembly import TABLE, padded
from bayesvine.numerics.tracing.compiler import call
from bayesvine.vines.cells import truncation as t
from bayesvine.vines.cells.programs import (
    DENSITY,
    DRAW,
    LOAD_LOW,
    LOAD_UNIFORM,
    SOLVE_SECOND,
)
from bayesvine.vines.conditionals import run_step

_BLOCK = 128  # the most points in a block, unless a single row has more

# The columns of the workspace that come before the shifts and the slots.
_TOTAL = 0  # each point's log weight
_WEIGHT = 1  # each point's share of its row's weight
_ZEROS = 2
_ONES = 3
_UNREAD = 4  # receives unwanted outputs
_SLOPE = 5  # the derivative of an h-function that was inverted
_BRACKET = 6  # three columns for Newton's method
_TAPE = 9


@jit
def evaluate(
    table: np.ndarray,
    family_indices: np.ndarray,
    params: np.ndarray,
    shifts: np.ndarray,
    cells: tuple,
    gradient: bool | np.bool_,
    picks: np.ndarray,
) -> tuple:
    """Return the weighted log-likelihood, each row's term, three gradients, and picked scores.

    `cells` comes from `VineWiring.packed`. The gradients are in the parameters, in the ends and in
    the shifts. `picks` is empty, or holds a uniform for each row. In that case one of each row's
    points is drawn by its weight, and its scores are returned.
    """
    conditionals, (loops, loop_constants), plan, ends, weights = cells
    steps, groups, starts, uniforms, log_weights, slots = plan
    d, _, n = ends.shape
    edges, width = params.shape
    most = max(k.most_constants(table), k.most_constants(conditionals))
    constants = np.empty((2, edges, most))
    first_shift = np.zeros(edges + 1, np.int64)
    for e, code in enumerate(family_indices):
        first_shift[e + 1] = first_shift[e] + table[code, k.SHIFTS]
        if table[code, k.SIZE]:
            _prepare_both(
                table[code], conditionals[code], params[e], constants[0, e], constants[1, e]
            )
    longest = _BLOCK
    for row in range(n):
        longest = max(longest, starts[row + 1] - starts[row])
    shift_column = _TAPE + k.tape_end(width) - k.TAPE
    slot_column = shift_column + 2 * first_shift[-1]
    work = aligned((slot_column + 2 * slots) * padded(longest))
    place = np.empty(slots, np.int64)
    columns = np.empty(k.tape_end(width) + 2 * width, np.int64)
    vine = table, conditionals, family_indices, constants, shift_column + 2 * first_shift

    by_row = np.empty(n)
    sums, first_sum = k.cleared_sums(table, family_indices)
    unread = sums[first_sum[edges] :]
    by_end = np.zeros((d, 2, n if gradient else 0))
    by_shift = np.zeros(shifts.shape)
    picked = np.empty((d, len(picks)))
    for first_step, last_step, row, last_row in groups:
        program = steps[first_step:last_step]
        while row < last_row:
            # Take as many rows as fit in a block, and reset the columns before the slots.
            stop = row + 1
            while stop < last_row and starts[stop + 1] - starts[row] <= _BLOCK:
                stop += 1
            bounds = starts[row : stop + 1] - starts[row]
            size = padded(bounds[-1])
            block = work, place, columns, size
            fill(work[: _ONES * size], log_weights[starts[row] : starts[stop]])
            fill(work[_ONES * size : slot_column * size], log_weights[:0])
            for i in range(size):
                work[_ONES * size + i] = 1.0
            for s in range(len(shifts)):
                _spread(work[(shift_column + 2 * s) * size :][:size], shifts[s, row:stop], bounds)

            # The forward pass.
            end = slot_column * size
            for step in program:
                operation, number, result = step[0], step[1], step[4]
                end = _placed(step, vine, block, end, gradient)
                if operation <= DRAW:
                    _truncate(loops[0, operation], loop_constants, step, block)
                elif operation < LOAD_UNIFORM:
                    row_values = ends[number, operation - LOAD_LOW, row:stop]
                    _spread(work[place[result] :][:size], row_values, bounds)
                elif operation == LOAD_UNIFORM:
                    fill(work[place[result] :][:size], uniforms[number, starts[row] : starts[stop]])
                elif table[family_indices[number], k.SIZE]:
                    _forward(step, vine, block, unread)
            _sum_points(work, size, bounds, weights[row:stop], by_row[row:stop])
            for r in range(row, stop if len(picks) else row):
                point = _pick(work[_WEIGHT * size :], bounds[r - row :], picks[r] * weights[r])
                for j in range(d):
                    picked[j, r] = work[place[j] + point]

            # The backward pass.
            for s in range(len(program) if gradient else 0):
                step = program[len(program) - 1 - s]
                operation, number, result = step[0], step[1], step[4]
                if operation <= DRAW:
                    _truncate(loops[1, operation], loop_constants, step, block)
                elif operation < LOAD_UNIFORM:
                    row_values = by_end[number, operation - LOAD_LOW, row:stop]
                    _gather(work[place[result] + size :], row_values, bounds)
                elif operation >= DENSITY and table[family_indices[number], k.SIZE]:
                    _backward(step, vine, block, sums[first_sum[number] :], unread)
            for s in range(len(shifts) if gradient else 0):
                _gather(work[(shift_column + 2 * s + 1) * size :], by_shift[s, row:stop], bounds)
            row = stop

    loglik = 0.0
    by_param = np.zeros(params.shape)
    for row in range(n):
        loglik += weights[row] * by_row[row]
    for e in range(edges if gradient else 0):
        k.write_gradient(
            table[family_indices[e]], constants[0, e], sums[first_sum[e] :], by_param[e]
        )
    return loglik, by_row, by_param, by_end, by_shift, picked


@jit
def _prepare_both(
    likelihood: np.ndarray,
    conditional: np.ndarray,
    params: np.ndarray,
    of_likelihood: np.ndarray,
    of_conditional: np.ndarray,
) -> None:
    """Compute one edge's constants for its likelihood's loops and for its h-functions' loops."""
    k.prepare(likelihood, params, of_likelihood)
    if conditional[k.FILL_TABLE]:  # both look up the same spline table, which is slow to fill
        fill(of_conditional[TABLE:], of_likelihood[TABLE:])
        conditional = conditional.copy()
        conditional[k.FILL_TABLE] = 0
    k.prepare(conditional, params, of_conditional)


@jit
def _spread(points: np.ndarray, by_row: np.ndarray, bounds: np.ndarray) -> None:
    """Copy each row's value to all its points. `bounds` gives where each row's points start."""
    for row, value in enumerate(by_row):
        for i in range(bounds[row], bounds[row + 1]):
            points[i] = value
    for i in range(bounds[-1], len(points)):
        points[i] = by_row[-1]


@jit
def _gather(points: np.ndarray, by_row: np.ndarray, bounds: np.ndarray) -> None:
    """Add the sum over each row's points to `by_row`."""
    for row in range(len(by_row)):
        total = 0.0
        for i in range(bounds[row], bounds[row + 1]):
            total += points[i]
        by_row[row] += total


@jit
def _sum_points(
    work: np.ndarray, size: int, bounds: np.ndarray, weights: np.ndarray, by_row: np.ndarray
) -> None:
    """Write the log of each row's summed weights, and divide the row's weight among its points."""
    logs = work[_TOTAL * size :]
    shares = work[_WEIGHT * size :]
    for row in range(len(by_row)):
        largest = -np.inf
        total = 0.0
        for i in range(bounds[row], bounds[row + 1]):
            largest = max(largest, logs[i])
        for i in range(bounds[row], bounds[row + 1]):
            shares[i] = np.exp(logs[i] - largest)
            total += shares[i]
        for i in range(bounds[row], bounds[row + 1]):
            shares[i] *= weights[row] / total
        by_row[row] = largest + np.log(total)


@jit
def _pick(shares: np.ndarray, bounds: np.ndarray, target: float) -> int:
    """Return the first point of a row at which the cumulative share reaches `target`."""
    point = bounds[0]
    while point < bounds[1] - 1 and target > shares[point]:
        target -= shares[point]
        point += 1
    return point


@jit
def _placed(
    step: np.ndarray, vine: tuple, block: tuple, end: int, gradient: bool | np.bool_
) -> int:
    """Allocate the slots that a step writes from `end` on, and return the new end.

    An independence edge needs no room, since its outputs are its inputs.
    """
    table, _, family_indices, _, _ = vine
    work, place, _, size = block
    operation = step[0]
    is_independent = operation >= DENSITY and table[family_indices[step[1]], k.SIZE] == 0
    for side in range(1 if operation < DENSITY else 2):
        source = step[3 - side]
        result = step[4 + side]
        if operation == SOLVE_SECOND + side:
            source, result = result, source
        if result >= 0 and is_independent:
            place[result] = place[source]
        elif result >= 0:
            place[result] = end
            if gradient:
                fill(work[end + size :][:size], work[:0])
            end += 2 * size
    return end


@jit
def _truncate(loop: int, constants: np.ndarray, step: np.ndarray, block: tuple) -> None:
    """Run one of the loops of `truncation.loops` on a step's slots."""
    work, place, columns, size = block
    for slot, at in ((step[2], t.LOW), (step[3], t.HIGH), (step[4], t.SCORE)):
        columns[at] = place[slot] if slot >= 0 else _UNREAD * size
        columns[at + 1] = columns[at] + size
    columns[t.UNIFORM] = place[step[5]] if step[5] >= 0 else _ZEROS * size
    columns[t.TOTAL], columns[t.WEIGHT] = _TOTAL * size, _WEIGHT * size
    call(loop, constants, work, columns, size, work)


@jit
def _edge_columns(step: np.ndarray, vine: tuple, block: tuple) -> int:
    """Set the columns of an edge's likelihood loops, and return a bit mask of its h-functions."""
    table, _, family_indices, _, first_shift = vine
    _, place, columns, size = block
    kernel = table[family_indices[step[1]]]
    sides = 0
    for side in range(2):
        step_side = side ^ kernel[k.SWAP]
        output = step[4 + step_side]
        columns[k.X + side] = place[step[2 + step_side]]
        columns[k.X_ADJOINT + side] = columns[k.X + side] + size
        columns[k.OUT + side] = place[output] if output >= 0 else _UNREAD * size
        sides += (output >= 0) << side
    columns[k.TOTAL] = _TOTAL * size
    columns[k.WEIGHT] = (_WEIGHT if step[0] == DENSITY else _ZEROS) * size
    tape_end = k.tape_end(kernel[k.SIZE])
    for i in range(k.TAPE, tape_end):
        columns[i] = (_TAPE + i - k.TAPE) * size
    for i in range(2 * kernel[k.SHIFTS]):
        columns[tape_end + i] = (first_shift[step[1]] + i) * size
    return sides


@jit
def _forward(step: np.ndarray, vine: tuple, block: tuple, unread: np.ndarray) -> None:
    """Run an edge's step: its density, its h-functions, or the inverse of one of them."""
    table, conditionals, family_indices, constants, first_shift = vine
    work, place, columns, size = block
    operation, e = step[0], step[1]
    if operation == DENSITY:
        sides = _edge_columns(step, vine, block)
        call(
            table[family_indices[e], k.VALUE + sides], constants[0, e], work, columns, size, unread
        )
        return
    for i in range(3):
        columns[k.LOW + i] = (_BRACKET + i) * size
    for i in range(table[family_indices[e], k.SHIFTS]):
        columns[k.SHIFT + i] = (first_shift[e] + 2 * i) * size
    first = max(operation - SOLVE_SECOND, 0)  # an inversion comes before the other h-function
    for side in (first, 1 - first):
        if step[4 + side] >= 0:
            invert = operation == SOLVE_SECOND + side
            below, above = place[step[3 - side]], place[step[4 + side]]
            columns[k.GIVEN] = place[step[2 + side]]
            columns[k.SOURCE], columns[k.RESULT] = (above, below) if invert else (below, above)
            kernel = conditionals[family_indices[e]]
            run_step(kernel, side, np.int64(invert), constants[1, e], work, columns, size, unread)


@jit
def _backward(
    step: np.ndarray, vine: tuple, block: tuple, sums: np.ndarray, unread: np.ndarray
) -> None:
    """Record an edge's derivatives at the forward pass's scores, and propagate its adjoints."""
    work, _, columns, size = block
    table, _, family_indices, all_constants, _ = vine
    kernel = table[family_indices[step[1]]]
    constants = all_constants[0, step[1]]
    sides = _edge_columns(step, vine, block)
    adjoints = columns[k.OUT] + size, columns[k.OUT + 1] + size
    for at in (k.TOTAL, k.OUT, k.OUT + 1, k.OUT_ADJOINT, k.OUT_ADJOINT + 1):
        columns[at] = _UNREAD * size
    call(kernel[k.FORWARD + sides], constants, work, columns, size, sums)
    columns[k.OUT_ADJOINT], columns[k.OUT_ADJOINT + 1] = adjoints
    backward_loop = kernel[k.BACKWARD + sides]
    if step[0] < SOLVE_SECOND:
        if sides:
            call(backward_loop, constants, work, columns, size, sums)
        return

    side = (step[0] - SOLVE_SECOND) ^ kernel[k.SWAP]
    if sides == 3:
        columns[k.OUT_ADJOINT + side] = _ZEROS * size
        call(backward_loop, constants, work, columns, size, sums)
    # This step inverted an h-function. By the implicit function theorem, the solved score's adjoint
    # is divided by the h-function's slope before it is passed on. Running the backward loop with
    # an adjoint of 1 gives that slope.
    columns[k.OUT_ADJOINT + 1 - side] = _ZEROS * size
    probe = columns.copy()
    probe[k.OUT_ADJOINT + side] = _ONES * size
    probe[k.X_ADJOINT + side] = _UNREAD * size
    probe[k.Y_ADJOINT - side] = _SLOPE * size
    for i in range(kernel[k.SHIFTS]):
        probe[k.tape_end(kernel[k.SIZE]) + 2 * i + 1] = _UNREAD * size
    slopes = work[_SLOPE * size :][:size]
    fill(slopes, work[:0])
    call(backward_loop, constants, work, probe, size, unread)
    of_solved = work[columns[k.Y_ADJOINT - side] :]
    of_source = work[adjoints[side] :]
    for i in range(size):
        passed = of_solved[i] / slopes[i] if slopes[i] > 1e-100 else 0.0
        of_source[i] += passed
        slopes[i] = -passed
    columns[k.OUT_ADJOINT + side] = _SLOPE * size
    columns[k.Y_ADJOINT - side] = _UNREAD * size
    call(backward_loop, constants, work, columns, size, sums)
