"""Directed graphs: their cycles, and the conditional independences that they imply.

Nodes are column numbers. The density of a pair-copula Bayesian network can be written without
integrals, for some order of each node's parents, if and only if the graph has no active cycle and
no interfering v-structures (Derumigny, Horsman and Kurowicka, 2025).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise
from typing import NamedTuple


class Interference(NamedTuple):
    """Interfering v-structures at a node.

    Each of the two `children` shares one of the node's `parents` that the other child does not.
    """

    node: int
    children: tuple[int, int]
    parents: tuple[int, int]


@dataclass(frozen=True)
class Graph:
    """A directed graph. `parents` holds each node's parents, in order."""

    parents: tuple[tuple[int, ...], ...]

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for child, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(child)
        return children

    def topological_order(self) -> list[int]:
        """Return the nodes with every parent before its children."""
        return list(TopologicalSorter(dict(enumerate(self.parents))).static_order())

    def directed_cycle(self) -> list[int] | None:
        """Return a path along the arcs that ends where it starts, if there is one."""
        try:
            self.topological_order()
        except CycleError as error:
            return error.args[1]
        return None

    def relevant(self, node: int, given: frozenset[int]) -> frozenset[int]:
        """Return the smallest subset of `given` that d-separates a node from the rest of `given`.

        The node has the same distribution given that subset as given the whole set. The subset
        holds the given nodes that an active trail from the node can reach. The Bayes-ball algorithm
        of Shachter (1998) follows those trails.
        """
        visits = {(node, True)}  # a node, and whether the trail enters it from a child
        waiting = list(visits)
        while waiting:
            current, is_from_child = waiting.pop()
            is_given = current in given
            steps = set() if is_given else {(child, False) for child in self.children[current]}
            # A given node blocks a trail, unless two arcs of the trail point at it.
            if is_from_child != is_given:
                steps |= {(parent, True) for parent in self.parents[current]}
            waiting += steps - visits
            visits |= steps
        return given & {current for current, _ in visits}

    def shared_parents(self, node: int) -> dict[int, frozenset[int]]:
        """Return, for each child of a node, the parents that the two have in common.

        Derumigny, Horsman and Kurowicka (2025) call these the node's B-sets.
        """
        of_node = frozenset(self.parents[node])
        return {child: of_node.intersection(self.parents[child]) for child in self.children[node]}

    def interference(self) -> Interference | None:
        """Return the first interfering v-structures, if any: two B-sets that are not nested."""
        for node in range(len(self.parents)):
            shared = self.shared_parents(node)
            by_size = sorted(shared, key=lambda child: len(shared[child]))
            for one, other in pairwise(by_size):
                if not shared[one] <= shared[other]:
                    parents = min(shared[one] - shared[other]), min(shared[other] - shared[one])
                    return Interference(node, (one, other), parents)
        return None

    def active_cycle(self) -> list[int] | None:
        """Return an active cycle, starting from the node at which its arcs meet, if there is one.

        In an active cycle, two parents of that node are not adjacent, but are joined by a trail on
        which no two arcs meet head to head. The cycle must also have no chord. The shortest such
        trail that avoids the node's other parents cannot have a chord, so only that trail is
        checked.
        """
        for node, parents in enumerate(self.parents):
            nonadjacent = [
                (one, other)
                for one, other in combinations(parents, 2)
                if one not in self.parents[other] and other not in self.parents[one]
            ]
            paths = {end: self._paths_up(end, parents) for end in set().union(*nonadjacent)}
            for one, other in nonadjacent:
                ancestors = (paths[one].keys() & paths[other].keys()) - (
                    set(parents) - {one, other}
                )
                trails = [
                    paths[one][ancestor] + paths[other][ancestor][-2::-1]
                    for ancestor in sorted(ancestors)
                ]
                if trails:
                    return [node, *min(trails, key=len)]
        return None

    def _paths_up(self, start: int, stops: tuple[int, ...]) -> dict[int, list[int]]:
        """Return the shortest path to each ancestor that does not pass through any of `stops`."""
        paths = {start: [start]}
        waiting = deque([start])
        while waiting:
            current = waiting.popleft()
            for parent in self.parents[current]:
                if parent not in paths:
                    paths[parent] = [*paths[current], parent]
                    if parent not in stops:
                        waiting.append(parent)
        return paths
