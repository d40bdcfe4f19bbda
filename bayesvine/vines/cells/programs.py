"""The steps of the GHK simulator, for one kind of row.

The simulator is named after Geweke (1989), Hajivassiliou, McFadden and Ruud (1996) and Keane
(1994). It takes the variables one at a time, and gives each integration point a weight.

- An exact cell multiplies the weight by its conditional density.
- For an interval, both ends are passed through the h-functions, which conditions them on the
  earlier variables. The probability between them multiplies the weight. A score is then drawn
  between them, and passed back through the inverse h-functions.

Exact cells come first where the vine allows it. That saves simulation, because a score need not be
drawn if no later variable depends on it.

Slots are numbered as in `vines.likelihood`. Slots for the ends and the uniforms come after those.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from bayesvine.vines.orders import Wiring

EXACT, NARROW, WIDE, MISSING = range(4)
"""The kinds of cell, in the order in which they are best taken."""

# A step is (operation, number, first, second, output, other output). `number` is that of a
# variable, an edge or a dimension of the uniforms. The last four entries are slots, or -1 for none.

# These read an interval's ends from `first` and `second`. DIVIDE divides the weight by the
# interval's normal probability, and WEIGH multiplies the weight by it. DRAW multiplies too, and
# draws a score into `output`, using the uniform in the last slot.
DIVIDE, WEIGH, DRAW = range(3)
# These put one of a variable's ends, or one dimension of the uniforms, in `output`.
LOAD_LOW, LOAD_HIGH, LOAD_UNIFORM = range(3, 6)
# These work on an edge, whose arguments are `first` and `second`. The outputs are its h-functions:
# the second argument given the first, and the first given the second. CONDITION computes those,
# and DENSITY also multiplies the weight by the edge's density. The last two invert an h-function,
# to find one argument from the other argument and the output that is conditioned on it.
DENSITY, CONDITION, SOLVE_SECOND, SOLVE_FIRST = range(6, 10)


class Program(NamedTuple):
    """A program's steps, the number of slots that they use, and the number of scores drawn."""

    steps: np.ndarray
    slots: int
    dimensions: int


@lru_cache(20_000)
def program(connections: Wiring, kinds: tuple[int, ...], keeps_scores: bool) -> Program:
    """Return the program for rows with these kinds of cell.

    With `keeps_scores` it draws every score. Otherwise it draws those that the weight needs.
    """
    d = len(kinds)
    order = connections.order_reaching(sorted(range(d), key=kinds.__getitem__), range(d))
    conditioning_chains = connections.conditioning_chains(order)
    new_slots = count(d + 2 * len(connections.arguments))
    steps: list[list[int]] = []

    def edge_step(operation: int, e: int) -> list[int]:
        return [operation, e, *connections.arguments[e], d + 2 * e, d + 2 * e + 1]

    def conditioned_end(slot: int, j: int) -> int:
        """Add the steps that condition one end of variable j, and return the result's slot."""
        for e, side in conditioning_chains[j]:
            step = [CONDITION, e, *connections.arguments[e], -1, -1]
            step[3 - side] = slot
            step[4 + side] = slot = next(new_slots)
            steps.append(step)
        return slot

    for j in reversed(order):
        if kinds[j] == EXACT:
            steps.append([LOAD_LOW, j, -1, -1, j, -1])
            steps += [edge_step(DENSITY, e) for e, _ in conditioning_chains[j]]
            continue
        low, high, uniform = next(new_slots), next(new_slots), next(new_slots)
        steps.append([LOAD_LOW, j, -1, -1, low, -1])
        steps.append([LOAD_HIGH, j, -1, -1, high, -1])
        steps.append([LOAD_UNIFORM, -1, -1, -1, uniform, -1])
        if kinds[j] != MISSING:
            steps.append([DIVIDE, j, low, high, -1, -1])
            low, high = conditioned_end(low, j), conditioned_end(high, j)
        steps.append([DRAW, j, low, high, connections.top(conditioning_chains[j], j), uniform])
        steps += [edge_step(SOLVE_SECOND + side, e) for e, side in reversed(conditioning_chains[j])]

    needed = _needed(steps, set(range(d)) if keeps_scores else set())
    uniforms = [step for step in needed if step[0] == LOAD_UNIFORM]
    for dimension, step in enumerate(uniforms):
        step[1] = dimension
    return Program(np.array(needed, np.int64).reshape(-1, 6), next(new_slots), len(uniforms))


def _needed(steps: list[list[int]], wanted: set[int]) -> list[list[int]]:
    """Return the steps without those, and without the outputs, that nothing reads.

    `wanted` holds the slots that must be computed. The steps are examined from the last to the
    first.
    """
    kept = []
    for operation, number, first, second, output, other in reversed(steps):
        if operation == DRAW and output not in wanted:
            operation, output, other = WEIGH, -1, -1
        is_read = [output in wanted, other in wanted]
        if operation in (SOLVE_SECOND, SOLVE_FIRST):
            side = operation - SOLVE_SECOND
            if not (is_read[1 - side] or (second, first)[side] in wanted):
                continue
            is_read[side] = True
        elif operation == DRAW:
            is_read = [True, True]
        elif operation not in (DIVIDE, WEIGH, DENSITY) and not any(is_read):
            continue
        outputs = [
            slot if read else -1 for slot, read in zip((output, other), is_read, strict=True)
        ]
        wanted |= {first, second, *outputs} - {-1}
        kept.append([operation, number, first, second, *outputs])
    return kept[::-1]
