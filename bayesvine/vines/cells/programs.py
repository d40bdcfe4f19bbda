"""The steps of the GHK simulator (Geweke, Hajivassiliou and Keane), for one kind of row.

The variables are taken one at a time. An exact cell weighs the point by its conditional density. An
interval's ends go up through the h-functions, the mass between them weighs the point, and a score
is drawn between them and brought down again. Exact cells come first where the vine allows it, since
nothing need be simulated for a variable that no later one depends on.

Slots are numbered as in `vines.likelihood`. After those come the ones for ends and uniforms.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from bayesvine.vines.orders import Wiring

EXACT, NARROW, WIDE, MISSING = range(4)
"""The kinds of cell, in the order in which they are best taken."""

# A step is (operation, number, first, second, output, other output), and -1 is no slot.
# The first three take (low, high) and a uniform in place of the last output.
DIVIDE, WEIGH, DRAW = range(3)
# These put one of a variable's ends, or one dimension of the uniforms, in their output.
LOAD_LOW, LOAD_HIGH, LOAD_UNIFORM = range(3, 6)
# These take an edge's two arguments, and give the second given the first and the reverse. An
# inversion solves for one argument, from the output in which the other argument is given.
DENSITY, CONDITION, SOLVE_SECOND, SOLVE_FIRST = range(6, 10)


class Program(NamedTuple):
    """Its steps, the number of slots that they use, and how many scores each point draws."""

    steps: np.ndarray
    slots: int
    dimensions: int


@lru_cache(20_000)
def program(wiring: Wiring, kinds: tuple[int, ...], keeps_scores: bool) -> Program:
    """Return the program for rows with these kinds of cell.

    With `keeps_scores` it draws every score. Otherwise it draws those that the weight needs.
    """
    d = len(kinds)
    order = wiring.order_reaching(sorted(range(d), key=kinds.__getitem__), range(d))
    climbs = wiring.climbs(order)
    fresh = count(d + 2 * len(wiring.arguments))
    steps: list[list[int]] = []

    def edge_step(operation: int, e: int) -> list[int]:
        return [operation, e, *wiring.arguments[e], d + 2 * e, d + 2 * e + 1]

    def climbed(slot: int, j: int) -> int:
        for e, side in climbs[j]:
            step = [CONDITION, e, *wiring.arguments[e], -1, -1]
            step[3 - side] = slot
            step[4 + side] = slot = next(fresh)
            steps.append(step)
        return slot

    for j in reversed(order):
        if kinds[j] == EXACT:
            steps.append([LOAD_LOW, j, -1, -1, j, -1])
            steps += [edge_step(DENSITY, e) for e, _ in climbs[j]]
            continue
        low, high, uniform = next(fresh), next(fresh), next(fresh)
        steps.append([LOAD_LOW, j, -1, -1, low, -1])
        steps.append([LOAD_HIGH, j, -1, -1, high, -1])
        steps.append([LOAD_UNIFORM, -1, -1, -1, uniform, -1])
        if kinds[j] != MISSING:
            steps.append([DIVIDE, j, low, high, -1, -1])
            low, high = climbed(low, j), climbed(high, j)
        steps.append([DRAW, j, low, high, wiring.top(climbs[j], j), uniform])
        steps += [edge_step(SOLVE_SECOND + side, e) for e, side in reversed(climbs[j])]

    needed = _needed(steps, set(range(d)) if keeps_scores else set())
    uniforms = [step for step in needed if step[0] == LOAD_UNIFORM]
    for dimension, step in enumerate(uniforms):
        step[1] = dimension
    return Program(np.array(needed, np.int64).reshape(-1, 6), next(fresh), len(uniforms))


def _needed(steps: list[list[int]], wanted: set[int]) -> list[list[int]]:
    """Leave out the steps and the outputs that nothing reads, going back from the last."""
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
