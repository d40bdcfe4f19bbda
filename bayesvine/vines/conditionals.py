"""Running chains of h-functions and their inverses, for the Rosenblatt transform and simulation.

A program is a list of steps `(edge, side, invert, given, source, result)`. A step applies one of
the edge's h-functions, or with `invert` its inverse, to the scores in `source`. It conditions on
the scores in `given`, and writes to `result`. Those three are slots, numbered as in
`vines.likelihood`. Side 0 conditions on the edge's first variable, and side 1 on its second.
"""

import numpy as np

from bayesvine.families.kernels import (
    CONDITION,
    GIVEN,
    HIGH,
    LOW,
    MISS,
    REFINE,
    RESULT,
    SHIFT,
    SHIFTS,
    SIZE,
    SOURCE,
    START,
    SWAP,
    load_shift,
    most_constants,
    prepare,
)
from bayesvine.numerics.jit import aligned, fill, jit
from bayesvine.numerics.tracing.assembly import padded
from bayesvine.numerics.tracing.compiler import call

_BLOCK = 64  # rows; few, because a block iterates until its slowest row has converged
_MOST_ITERATIONS = 200


@jit
def run_step(
    kernel: np.ndarray,
    side: int,
    invert: int | np.int64,
    constants: np.ndarray,
    work: np.ndarray,
    columns: np.ndarray,
    rows: int,
    unsettled: np.ndarray,
) -> None:
    """Apply one h-function or its inverse to a block of rows.

    An inverse without a closed form is refined by Newton's method. Each iteration counts the rows
    that have not converged in `unsettled`, which is working space of length 1.
    """
    side ^= kernel[SWAP]
    call(kernel[(START if invert else CONDITION) + side], constants, work, columns, rows, unsettled)
    refine = kernel[REFINE + side]
    for _ in range(_MOST_ITERATIONS if invert and refine else 0):
        unsettled[0] = 0.0
        call(refine, constants, work, columns, rows, unsettled)
        if unsettled[0] == 0.0:
            break


@jit
def run(
    table: np.ndarray,
    family_indices: np.ndarray,
    params: np.ndarray,
    steps: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    scores: np.ndarray,
    shifts: np.ndarray,
) -> np.ndarray:
    """Run a program: put `scores` in the slots `inputs`, take the steps, and return `outputs`."""
    n = scores.shape[1]
    slots = len(inputs) + 2 * len(family_indices)
    first_shift = np.zeros(len(family_indices) + 1, np.int64)
    constants = np.empty((len(family_indices), most_constants(table)))
    for e, code in enumerate(family_indices):
        first_shift[e + 1] = first_shift[e] + table[code, SHIFTS]
        if table[code, SIZE]:
            prepare(table[code], params[e], constants[e])

    # The workspace has three columns for Newton's method, one for each slot and one for each shift.
    work = aligned((slots + 3 + first_shift[-1]) * _BLOCK)
    unsettled = np.zeros(1)
    place = np.empty(slots, np.int64)
    columns = np.empty((len(steps), SHIFT + params.shape[1]), np.int64)
    for slot in range(slots):
        place[slot] = (slot + 3) * _BLOCK
    for s in range(len(steps)):
        e, _, _, given, source, result = steps[s]
        if table[family_indices[e], SIZE] == 0:  # the independence copula leaves a score as it is
            place[result] = place[source]
        columns[s, GIVEN] = place[given]
        columns[s, SOURCE] = place[source]
        columns[s, RESULT] = place[result]
        columns[s, LOW], columns[s, HIGH], columns[s, MISS] = 0, _BLOCK, 2 * _BLOCK
        for k in range(table[family_indices[e], SHIFTS]):
            columns[s, SHIFT + k] = (slots + 3 + first_shift[e] + k) * _BLOCK

    results = np.empty((len(outputs), n))
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        rows = padded(stop - start)
        for j, slot in enumerate(inputs):
            fill(work[place[slot] :][:rows], scores[j, start:stop])
        for k in range(first_shift[-1]):
            load_shift(work[(slots + 3 + k) * _BLOCK :][:rows], shifts, k, start, stop)
        for s in range(len(steps)):
            e, side, invert = steps[s, 0], steps[s, 1], steps[s, 2]
            if table[family_indices[e], SIZE]:
                kernel = table[family_indices[e]]
                run_step(kernel, side, invert, constants[e], work, columns[s], rows, unsettled)
        for j, slot in enumerate(outputs):
            fill(results[j, start:stop], work[place[slot] :][: stop - start])
    return results
