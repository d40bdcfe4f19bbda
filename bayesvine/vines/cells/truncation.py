"""The compiled loops in which the GHK kernel weighs an interval, and draws a score inside it."""

from functools import cache

import numpy as np

from bayesvine.numerics.tracing.assembly import Loop
from bayesvine.numerics.tracing.compiler import compile_library
from bayesvine.numerics.tracing.expression import ZERO, column, jacobian
from bayesvine.numerics.truncated_normal import truncated

# The columns of the loops. LOW, HIGH and SCORE are each followed by a column for their adjoint.
LOW, HIGH, SCORE, UNIFORM, TOTAL, WEIGHT = 0, 2, 4, 6, 7, 8


@cache
def loops() -> tuple[np.ndarray, np.ndarray]:
    """Compile the loops of the operations DIVIDE, WEIGH and DRAW in `vines.cells.programs`.

    Return their addresses and their constants. The addresses have the shape (2, 3), with the
    forward loops in the first row and the backward loops in the second.
    """
    ends = [column(LOW), column(HIGH)]
    score, log_mass = truncated(column(LOW), column(HIGH), column(UNIFORM))
    of_score, of_mass = jacobian([score, log_mass], ends)
    forward, backward = [], []
    for sign, draws in [(-1, False), (1, False), (1, True)]:
        stores = {TOTAL: column(TOTAL) + sign * log_mass}
        forward.append(Loop(stores | {SCORE: score} if draws else stores))
        by_score = column(SCORE + 1) if draws else ZERO
        adjoints = {
            end + 1: column(end + 1) + sign * column(WEIGHT) * of_mass[k] + by_score * of_score[k]
            for k, end in enumerate((LOW, HIGH))
        }
        backward.append(Loop(adjoints))
    library = compile_library([*forward, *backward])
    return np.reshape(library.loops, (2, 3)), library.prepared(np.empty(0))
