"""The orders in which a vine's variables can be drawn, each given those drawn before it.

To condition a variable on those drawn before it, its score is passed through one h-function in each
tree, from the first tree upwards. That sequence of edges is called its conditioning chain.
Simulation goes down the same edges, through the inverse h-functions.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

ConditioningChain: TypeAlias = list[tuple[int, int]]
"""The edges that condition a variable on those drawn before it, from the first tree upwards.

Each entry is an edge's number, and which of its two arguments is the given one.
"""


@dataclass(frozen=True)
class Wiring:
    """The two slots that each edge reads, in a form that can be hashed.

    Slots are explained in `vines.likelihood`. An `order` lists the variables backwards, so it ends
    with the one that is drawn first.
    """

    variables: int
    arguments: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, variables: int, connections: np.ndarray) -> Wiring:
        return cls(variables, tuple(map(tuple, connections.tolist())))

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        """The two variables of each edge."""
        owners = list(range(self.variables))  # the variable whose score each slot holds
        for first, second in self.arguments:
            owners += [owners[second], owners[first]]
        return [(owners[first], owners[second]) for first, second in self.arguments]

    @cached_property
    def _spans(self) -> list[set[int]]:
        """The variables that each edge depends on: the two that it joins, and those given."""
        spans = [{j} for j in range(self.variables)]
        for first, second in self.arguments:
            spans += [spans[first] | spans[second]] * 2
        return spans[self.variables :: 2]

    def conditioning_chains(self, order: Sequence[int]) -> list[ConditioningChain]:
        """Return each variable's conditioning chain, if the variables are drawn in this order."""
        rank = np.argsort(order)
        conditioning_chains: list[ConditioningChain] = [[] for _ in order]
        for e, pair in enumerate(self._pairs):
            side = int(rank[pair[0]] < rank[pair[1]])
            conditioning_chains[pair[1 - side]].append((e, side))
        return conditioning_chains

    def top(self, chain: ConditioningChain, variable: int) -> int:
        """Return the slot that holds a variable's score given all those drawn before it."""
        return self.variables + 2 * chain[-1][0] + chain[-1][1] if chain else variable

    def rosenblatt_programs(
        self, order: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the steps of the Rosenblatt transform, those of its inverse, and its slots.

        The steps are as in `vines.conditionals`. The slots hold each variable's score given the
        variables after it in `order`.
        """
        d = self.variables
        chains = self.conditioning_chains(order)
        used = {slot for slots in self.arguments for slot in slots}

        def step(e: int, side: int, invert: bool = False) -> tuple[int, ...]:
            given = self.arguments[e][side]
            below = self.arguments[e][1 - side]  # the h-function's argument
            above = d + 2 * e + side  # its result
            return (e, side, invert, given, *((above, below) if invert else (below, above)))

        forward, inverse = [], []
        for j in reversed(order):
            # An edge's other h-function is computed only if a later edge reads it.
            others = [step(e, 1 - side) for e, side in chains[j] if d + 2 * e + 1 - side in used]
            forward += [step(e, side) for e, side in chains[j]] + others
            inverse += [step(e, side, invert=True) for e, side in reversed(chains[j])] + others
        tops = [self.top(chain, j) for j, chain in enumerate(chains)]
        forward_steps, inverse_steps = (
            np.array(steps, np.int64).reshape(-1, 6) for steps in (forward, inverse)
        )
        return forward_steps, inverse_steps, np.array(tops, np.int64)

    def order_reaching(self, wanted: Sequence[int], otherwise: Iterable[int]) -> tuple[int, ...]:
        """Return an order that draws `wanted` as early as the vine allows, the first one first.

        The order is built by repeatedly removing a variable that can be drawn last. That is one
        whose edges form a single chain, on which no other edge builds. Variables that are not
        wanted are tried first, in the order of `otherwise`.
        """
        waiting = [j for j in otherwise if j not in wanted] + list(wanted[::-1])
        remaining = dict(enumerate(self._spans))
        order: list[int] = []
        while waiting:
            order.append(next(j for j in waiting if self._is_leaf(j, remaining)))
            waiting.remove(order[-1])
            remaining = {e: span for e, span in remaining.items() if order[-1] not in span}
        return tuple(order)

    def _is_leaf(self, j: int, spans: dict[int, set[int]]) -> bool:
        """Return whether variable j can be drawn last, among the edges in `spans`.

        It can if every edge that depends on j reads j's score from the previous such edge.
        """
        slot = j
        for e, span in spans.items():
            if j in span:
                if slot not in self.arguments[e]:
                    return False
                slot = self.variables + 2 * e + (slot == self.arguments[e][0])
        return True
