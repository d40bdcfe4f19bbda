"""Edges and their labels."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

Pair: TypeAlias = tuple[int, int, frozenset[int]]
"""An edge in column numbers: its two variables, and those it conditions on."""

_NAME = re.compile(r'(?:"((?:[^"]|"")*)"|([^,|]*))(,|\||\Z)')


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',|"') else name


def joined(names: Iterable[str]) -> str:
    return ",".join(map(_quoted, names))


def edge_label(pair: Pair, names: Sequence[str]) -> str:
    groups = [sorted(pair[:2]), sorted(pair[2])]
    return "|".join(joined(names[j] for j in group) for group in groups if group)


class Edge(str):
    """An edge's label, such as "SMI,FTSE|DAX,CAC", that also knows its parts.

    Attributes
    ----------
    tree : int
        Counted from 1.
    conditioned : tuple of str
        The two variables, as the structure matrix orders them. The label has them in column
        order instead.
    conditioning : tuple of str
    """

    tree: int
    conditioned: tuple[str, str]
    conditioning: tuple[str, ...]


def make_edge(pair: Pair, names: Sequence[str]) -> Edge:
    edge = Edge(edge_label(pair, names))
    edge.tree, edge.conditioned = len(pair[2]) + 1, (names[pair[0]], names[pair[1]])
    edge.conditioning = tuple(names[j] for j in sorted(pair[2]))
    return edge


def parse_label(label: str) -> tuple[list[str], list[str]]:
    """The conditioned and the conditioning names."""
    groups: tuple[list[str], list[str]] = ([], [])
    side = 0
    for quoted, bare, separator in _NAME.findall(str(label)):
        groups[side].append(bare or quoted.replace('""', '"'))
        side = max(side, separator == "|")
        if not separator:
            break
    return groups


def edge_key(label: str) -> tuple[frozenset[str], ...]:
    """The same for every way of writing one edge."""
    return tuple(map(frozenset, parse_label(label)))
