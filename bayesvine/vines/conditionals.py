"""Chains of h-functions and their inverses: the Rosenblatt transform and simulation.

A program is a list of steps `(edge, side, invert, given, source, result)`. The last three are
slots, numbered as in `likelihood`. Side 0 conditions on the edge's first variable.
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
from bayesvine.numerics.assembly import padded
from bayesvine.numerics.compiler import call
from bayesvine.numerics.jit import aligned, fill, jit

_BLOCK = 64  # small, because a block iterates until its slowest row has settled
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
    """Apply one h-function or its inverse. `unsettled` is working space."""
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
    codes: np.ndarray,
    params: np.ndarray,
    steps: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    scores: np.ndarray,
    shifts: np.ndarray,
) -> np.ndarray:
    """Put the rows of `scores` in the slots `inputs`, take the steps, and read `outputs`."""
    n, slots = scores.shape[1], len(inputs) + 2 * len(codes)
    first_shift = np.zeros(len(codes) + 1, np.int64)
    constants = np.empty((len(codes), most_constants(table)))
    for e, code in enumerate(codes):
        first_shift[e + 1] = first_shift[e] + table[code, SHIFTS]
        if table[code, SIZE]:
            prepare(table[code], params[e], constants[e])

    work, unsettled = aligned((slots + 3 + first_shift[-1]) * _BLOCK), np.zeros(1)
    place = np.empty(slots, np.int64)
    columns = np.empty((len(steps), SHIFT + params.shape[1]), np.int64)
    for slot in range(slots):
        place[slot] = (slot + 3) * _BLOCK
    for s in range(len(steps)):
        e, _, _, given, source, result = steps[s]
        if table[codes[e], SIZE] == 0:
            place[result] = place[source]
        columns[s, GIVEN], columns[s, SOURCE] = place[given], place[source]
        columns[s, RESULT] = place[result]
        columns[s, LOW], columns[s, HIGH], columns[s, MISS] = 0, _BLOCK, 2 * _BLOCK
        for k in range(table[codes[e], SHIFTS]):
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
            if table[codes[e], SIZE]:
                own = table[codes[e]]
                run_step(own, side, invert, constants[e], work, columns[s], rows, unsettled)
        for j, slot in enumerate(outputs):
            fill(results[j, start:stop], work[place[slot] :][: stop - start])
    return results
