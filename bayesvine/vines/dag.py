"""`Dag`: the structure of a pair-copula Bayesian network."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.data.table import column_name
from bayesvine.messages import counted, listed, warn
from bayesvine.vines.edges import Pair, wire
from bayesvine.vines.graphs import Graph
from bayesvine.vines.parent_orders import with_workable_orders
from bayesvine.vines.structure import Structure, checked_truncation


class Dag(Structure):
    """A directed acyclic graph, as the structure of a pair-copula Bayesian network.

    Given its parents, a variable is independent of all others except its descendants. Each arc has
    a pair copula, which joins the child with that parent, given the parents listed before it. The
    order of the parents is therefore part of the model. A `Dag` can be used wherever a `Structure`
    can.

    Parameters
    ----------
    parents : mapping
        Maps each variable to the list of its parents, in order. A variable without parents may be
        left out, or have an empty list. In a fit, a column that the graph does not name at all is
        modelled as independent of the others, with a warning.

    Attributes
    ----------
    parents : dict
        Every variable's parents, in the order that the model uses.
    names : tuple of str
        The variables that appear only as parents, followed by the mapping's keys. In the result of
        a fit, they are in the order of the data's columns.
    edges : tuple of Edge
        A label for each arc, with the two variables in the order of `names`. Its attribute
        `conditioned` holds the child and then the parent. Its attribute `tree` is the parent's
        position among the child's parents, counted from 1.

    Raises
    ------
    ValueError
        If the graph has a cycle, or if its density needs numerical integration in every order of
        the parents. That happens if the graph has an active cycle or interfering v-structures,
        which the manual's page on Bayesian networks explains. The message names the nodes at fault,
        and a remedy.

    Warns
    -----
    UserWarning
        If the density needs integration in the given order of the parents, but not in another
        order. That other order is used.

    Examples
    --------
    >>> import bayesvine as bv
    >>> dag = bv.Dag({"c": ["a", "b"], "d": ["c"]})
    >>> dag
    Dag on 4 variables
      c <- a, b
      d <- c
    >>> dag.edges
    ('a,c', 'c,d', 'b,c|a')

    References
    ----------
    Bauer, A. and Czado, C. (2012). Pair-copula Bayesian networks. arXiv:1211.5620.

    Derumigny, A., Horsman, N. and Kurowicka, D. (2025). Restrictions of PCBNs for integration-free
    computations. arXiv:2510.03518.
    """

    _noun = "a Bayesian network"

    def __init__(self, parents: Mapping[Any, Any]) -> None:
        names, requested = _numbered(parents)
        _check_graph(requested, names)
        graph = with_workable_orders(requested)
        _warn_of_new_orders(requested, graph, names)
        pairs = [
            (child, parent, frozenset(ordered_parents[:place]))
            for child, ordered_parents in enumerate(graph.parents)
            for place, parent in enumerate(ordered_parents)
        ]
        # An arc's arguments come from arcs with smaller conditioning sets, so put those first.
        pairs.sort(key=lambda pair: len(pair[2]))
        super().__init__(names, tuple(reversed(graph.topological_order())), tuple(pairs))

    @cached_property
    def _graph(self) -> Graph:
        parents: list[list[int]] = [[] for _ in self.names]
        for child, parent, _ in self._pairs:
            parents[child].append(parent)
        return Graph(tuple(map(tuple, parents)))

    @property
    def parents(self) -> dict[str, tuple[str, ...]]:
        """Every variable's parents, in the order that the model uses."""
        return {
            name: tuple(self.names[parent] for parent in parents)
            for name, parents in zip(self.names, self._graph.parents, strict=True)
        }

    @property
    def matrix(self) -> np.ndarray:
        """Raise a ValueError, because only a regular vine has a structure matrix."""
        raise ValueError(
            "a Dag is not a regular vine, so it has no structure matrix and cannot be exported "
            "to a library that needs one, such as pyvinecopulib; `parents` describes it"
        )

    def truncate(self, trees: int) -> Dag:
        """Return the graph in which each variable keeps only its first parents.

        Parameters
        ----------
        trees : int
            The number of parents that each variable keeps, at least 1.

        Returns
        -------
        Dag
            The graph without the other arcs.

        Examples
        --------
        >>> import bayesvine as bv
        >>> bv.Dag({"c": ["a", "b"]}).truncate(1).edges
        ('a,c',)
        """
        kept = checked_truncation(trees, len(self.names))
        return Dag({name: parents[:kept] for name, parents in self.parents.items()})

    def _wired(self, pairs: Sequence[Pair]) -> np.ndarray:
        return wire(len(self.names), pairs, self._graph.relevant)

    def _in_order_of(self, names: Sequence[str]) -> Dag:
        """Return the same graph on the data's columns. One that it does not name gets no arcs."""
        parents = self.parents
        if absent := [name for name in self.names if name not in names]:
            raise ValueError(
                f"the graph names {listed(map(repr, absent))}, but the data's columns are "
                f"{list(names)}"
            )
        if unnamed := [name for name in names if name not in parents]:
            warn(
                f"the graph does not name {listed(map(repr, unnamed))}, and a column without arcs "
                "is modelled as independent of all others; drop it from the data, or list it with "
                "no parents if that is meant"
            )
        return Dag({name: parents.get(name, ()) for name in names})

    @property
    def _size_in_words(self) -> str:
        return counted(len(self.edges), "arc")

    @property
    def _isolated(self) -> list[str]:
        """The variables that have no arcs."""
        joined = {name for edge in self.edges for name in edge.conditioned}
        return [name for name in self.names if name not in joined]

    @property
    def _remarks(self) -> tuple[str, ...]:  # type: ignore[override]
        of_trees = (
            "Each edge is an arc of the graph. The first tree holds the arc from each variable's "
            "first parent, the second that from its second parent given the first, and so on."
        )
        of_isolated = (
            "A variable without arcs is taken as independent of all others. Here that means "
            f"{listed(map(repr, self._isolated))}."
        )
        return (of_trees, of_isolated) if self._isolated else (of_trees,)

    def __repr__(self) -> str:
        lines = [f"Dag on {len(self.names)} variables"]
        lines += [
            f"  {name} <- {', '.join(parents)}" for name, parents in self.parents.items() if parents
        ]
        if self._isolated:
            lines.append(f"  without arcs: {', '.join(self._isolated)}")
        return "\n".join(lines)


def _numbered(parents: Any) -> tuple[tuple[str, ...], Graph]:
    """Return the variables' names, and the graph whose nodes are the positions of those names."""
    if not isinstance(parents, Mapping):
        raise TypeError(
            "a Dag takes a mapping from each variable to its parents, such as "
            f"{{'c': ['a', 'b']}}, not {parents!r}"
        )
    _check_distinct(list(map(column_name, parents)), "the graph's keys")
    by_name = {
        column_name(child): _parent_names(child, of_child) for child, of_child in parents.items()
    }
    if not any(by_name.values()):
        raise ValueError("the graph has no arcs; give at least one variable a parent")
    roots = [name for of_child in by_name.values() for name in of_child if name not in by_name]
    names = tuple(dict.fromkeys([*roots, *by_name]))
    return names, Graph(tuple(tuple(map(names.index, by_name.get(name, ()))) for name in names))


def _parent_names(child: Any, parents: Any) -> list[str]:
    if parents is None or isinstance(parents, Set | Mapping):
        raise TypeError(
            f"the parents of {child!r} must be a list, since their order is part of the model, "
            f"not {parents!r}"
        )
    is_one = isinstance(parents, str) or not isinstance(parents, Iterable)
    names = list(map(column_name, [parents] if is_one else parents))
    _check_distinct(names, f"the parents of {child!r}")
    return names


def _check_distinct(names: list[str], where: str) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise ValueError(f"{name!r} appears {times} times among {where}")


def _check_graph(graph: Graph, names: tuple[str, ...]) -> None:
    """Refuse a graph that has a cycle or needs integration, and name the nodes at fault."""
    shown = list(map(repr, names))
    if cycle := graph.directed_cycle():
        path = " -> ".join(shown[node] for node in cycle)
        raise ValueError(f"the graph has the cycle {path}; remove or reverse one of those arcs")
    if cycle := graph.active_cycle():
        child, first, *between, last = (shown[node] for node in cycle)
        raise ValueError(
            f"the graph has an active cycle, so its density needs integration: the parents {first} "
            f"and {last} of {child} have no arc between them, but depend on each other through "
            f"{listed(between, len(between))}. Make {listed(between, len(between))} "
            f"{'parents' if between[1:] else 'a parent'} of {child} too, or remove an arc of the "
            "cycle"
        )
    if found := graph.interference():
        node = shown[found.node]
        one, other = (shown[child] for child in found.children)
        first, second = (shown[parent] for parent in found.parents)
        raise ValueError(
            f"the graph has interfering v-structures, so its density needs integration: {node} "
            f"shares the parent {first} with its child {one}, and the parent {second} with its "
            f"child {other}, and each of those parents would have to come before the other. Make "
            f"{first} a parent of {other} too, or {second} a parent of {one}"
        )


def _warn_of_new_orders(requested: Graph, used: Graph, names: tuple[str, ...]) -> None:
    changes = [
        f"those of {name!r} are taken as {[names[parent] for parent in new]}"
        for name, old, new in zip(names, requested.parents, used.parents, strict=True)
        if old != new
    ]
    if changes:
        warn(
            "in the given order of the parents the density needs integration, so "
            f"{listed(changes, len(changes))}; the arcs are the same, but their copulas are "
            "conditioned on other parents",
            UserWarning,
        )
