"""Edges and their labels."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

Pair: TypeAlias = tuple[int, int, frozenset[int]]
"""An edge in column numbers: the two variables that it joins, and the set that is given."""

# One name in a label, quoted or bare, followed by its separator.
_NAME = re.compile(r'(?:"((?:[^"]|"")*)"|([^,|]*))(,|\||\Z)')


def ordered(pair: Pair) -> Pair:
    """Return the edge with its two variables in column order, as in its label."""
    first, second, given = pair
    return (first, second, given) if first < second else (second, first, given)


def sorted_pairs(pairs: Iterable[Pair]) -> tuple[Pair, ...]:
    """Return the edges tree by tree, and within a tree sorted by their variables."""
    return tuple(sorted(pairs, key=lambda p: (len(p[2]), p[0], p[1], sorted(p[2]))))


def wire(
    d: int,
    pairs: Sequence[Pair],
    relevant: Callable[[int, frozenset[int]], frozenset[int]] = lambda variable, given: given,
) -> np.ndarray:
    """Return the two slots that each edge reads, or -1 where no earlier edge writes the score.

    Slots are explained in `vines.likelihood`. `relevant(variable, given)` returns the subset of
    `given` on which the variable depends. A score that is conditioned on that subset can be used in
    place of one that is conditioned on the whole set.
    """
    slots = {(j, frozenset[int]()): j for j in range(d)}

    def slot(variable: int, given: frozenset[int]) -> int:
        given = given if (variable, given) in slots else relevant(variable, given)
        return slots.get((variable, given), -1)

    connections = []
    for e, (first, second, given) in enumerate(pairs):
        connections.append([slot(first, given), slot(second, given)])
        slots[second, given | {first}] = d + 2 * e
        slots[first, given | {second}] = d + 2 * e + 1
    return np.array(connections, np.int64).reshape(-1, 2)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',|"') else name


def joined(names: Iterable[str]) -> str:
    """Return the names separated by commas, with awkward ones quoted as in a CSV file."""
    return ",".join(_quoted(str(name)) for name in names)


def edge_label(pair: Pair, names: Sequence[str]) -> str:
    groups = [sorted(pair[:2]), sorted(pair[2])]
    return "|".join(joined(names[j] for j in group) for group in groups if group)


class Edge(str):
    """An edge's label, such as "SMI,FTSE|DAX,CAC", with its parts as attributes.

    Attributes
    ----------
    tree : int
        The number of the edge's tree, counted from 1.
    conditioned : tuple of str
        The two variables that the edge joins, in the order of the structure matrix. In a `Dag`,
        they are the child and then its parent. The label has them in column order instead.
    conditioning : tuple of str
        The variables that are given, in column order.
    """

    tree: int
    conditioned: tuple[str, str]
    conditioning: tuple[str, ...]


def make_edge(pair: Pair, names: Sequence[str]) -> Edge:
    edge = Edge(edge_label(pair, names))
    first, second, given = pair
    edge.tree = len(given) + 1
    edge.conditioned = names[first], names[second]
    edge.conditioning = tuple(names[j] for j in sorted(given))
    return edge


def parse_label(label: str) -> tuple[list[str], list[str]]:
    """Return the names before the bar in a label, and the names after it."""
    groups: tuple[list[str], list[str]] = ([], [])
    side = 0
    for quoted, bare, separator in _NAME.findall(str(label)):
        groups[side].append(bare or quoted.replace('""', '"'))
        side = max(side, separator == "|")
        if not separator:
            break
    return groups


def pair_of(label: str, names: Sequence[str]) -> Pair:
    """Return the column numbers in a label, with its two variables in the label's order."""
    ends, given = parse_label(label)
    if len(ends) != 2 or len(set(names).intersection(ends + given)) < len(ends + given):
        raise ValueError(f"{label!r} is not an edge such as 'a,b' or 'a,b|c' on {list(names)}")
    return names.index(ends[0]), names.index(ends[1]), frozenset(map(names.index, given))


def edge_among(edges: Sequence[Edge], label: str) -> Edge:
    """Return the edge that `label` refers to, whatever the order of the names in it."""
    key = edge_key(label)
    for edge in edges:
        if edge_key(edge) == key:
            return edge
    raise no_such_edge(edges, label)


def no_such_edge(edges: Sequence[Edge], label: str) -> ValueError:
    shown = ", ".join(map(repr, edges[:12])) + (", ..." if len(edges) > 12 else "")
    return ValueError(f"there is no edge {label!r}; the edges are {shown}")


def edge_key(label: str) -> tuple[frozenset[str], ...]:
    """Return a key that is equal for all ways of writing one edge's label."""
    return tuple(map(frozenset, parse_label(label)))
