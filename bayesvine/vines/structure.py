"""Regular-vine structures: which pairs of variables are joined, and given which others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.arguments import count
from bayesvine.messages import counted
from bayesvine.pickling import PickledWithoutCaches
from bayesvine.vines.edges import (
    Edge,
    Pair,
    edge_key,
    edge_label,
    make_edge,
    no_such_edge,
    parse_label,
    wire,
)
from bayesvine.vines.shapes import every_shape, random_shape


@dataclass(frozen=True, repr=False)
class Structure(PickledWithoutCaches):
    """The structure of a regular vine: which pairs of variables are joined, given which others.

    A regular vine on d variables is a sequence of d - 1 trees. The first tree joins pairs of
    variables. Each later tree joins pairs given one more variable than the tree before it. An edge
    is labelled like "a,c|b", which stands for the copula of a and c given b.

    Do not call the class itself. Build a structure with `dvine`, `cvine`, `from_matrix` or
    `random`, and pass it to `fit` or to `Vine`. A structure is immutable.

    Attributes
    ----------
    names : tuple of str
        The variables, in the order of the data's columns.
    edges : tuple of Edge
        The edges' labels, tree by tree, and within a tree in the order of the matrix's columns.
        Trees past the truncation are left out. Each label is a string with three attributes:
        `tree`, counted from 1; `conditioned`, the two variables that it joins; and `conditioning`,
        the variables that are given.

    See Also
    --------
    Dag : A structure given by a directed graph.
    Selection : A rule that selects the structure from the data.

    Examples
    --------
    >>> import bayesvine as bv
    >>> structure = bv.Structure.dvine(["a", "b", "c"])
    >>> structure
    Structure on 3 variables
      tree 1: a,b  b,c
      tree 2: a,c|b
    >>> structure.edges[-1].conditioning
    ('b',)

    References
    ----------
    Bedford, T. and Cooke, R. M. (2002). Vines - a new graphical model for dependent random
    variables. Annals of Statistics 30, 1031-1068.

    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.
    """

    names: tuple[str, ...]
    _order: tuple[int, ...]
    _pairs: tuple[Pair, ...]
    edges: tuple[Edge, ...] = field(init=False, compare=False)
    _connections: np.ndarray = field(init=False, compare=False)

    _noun: ClassVar[str] = "a vine"
    _remarks: ClassVar[tuple[str, ...]] = ()  # sentences that explain this structure in a report

    def __post_init__(self) -> None:
        connections = self._wired(self._pairs)
        if (connections < 0).any():
            pair = self._pairs[(connections < 0).any(axis=1).argmax()]
            raise ValueError(
                f"edge {edge_label(pair, self.names)!r} breaks the proximity condition: it does "
                f"not join two neighbouring edges of tree {len(pair[2])}"
            )
        object.__setattr__(self, "_connections", connections)
        object.__setattr__(
            self, "edges", tuple(make_edge(pair, self.names) for pair in self._pairs)
        )

    @classmethod
    def dvine(cls, names: Iterable[str], truncation: int | None = None) -> Structure:
        """Return the D-vine whose first tree is the path through the variables.

        Parameters
        ----------
        names : iterable of str
            The variables, in their order along the path.
        truncation : int, optional
            The number of trees to keep. By default, all are kept.

        Returns
        -------
        Structure
            The D-vine.
        """
        names = checked_names(names)
        d = len(names)
        trees = [[e + t + 1 for e in range(d - 1 - t)] for t in range(d - 1)]
        return cls._from_rows(names, range(d), trees[: checked_truncation(truncation, d)])

    @classmethod
    def cvine(cls, names: Iterable[str], truncation: int | None = None) -> Structure:
        """Return the C-vine whose roots are the variables in the given order.

        Each tree of a C-vine is a star. It joins its root to every remaining variable, given the
        roots of the earlier trees.

        Parameters
        ----------
        names : iterable of str
            The variables. The first is the root of tree 1, the second that of tree 2, and so on.
        truncation : int, optional
            The number of trees to keep. By default, all are kept.

        Returns
        -------
        Structure
            The C-vine.

        Examples
        --------
        >>> import bayesvine as bv
        >>> bv.Structure.cvine(["market", "a", "b"])
        Structure on 3 variables
          tree 1: market,b  market,a
          tree 2: a,b|market
        """
        names = checked_names(names)
        d = len(names)
        trees = [[t] * (d - 1 - t) for t in range(checked_truncation(truncation, d))]
        return cls._from_rows(names, range(d)[::-1], trees)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike, names: Iterable[str] | None = None) -> Structure:
        """Return the structure that a matrix in pyvinecopulib's layout describes.

        The entries are the numbers 1 to d, in the upper-left triangle. Count edges and trees from
        0. Then edge `e` of tree `t` joins the anti-diagonal entry of column `e` with `matrix[t,
        e]`, given `matrix[:t, e]`. Rows of zeros above the anti-diagonal truncate the vine.

        Parameters
        ----------
        matrix : array_like of shape (d, d)
            The structure matrix. For a matrix from R's VineCopula, reverse the rows first.
        names : iterable of str, optional
            The names of the variables 1 to d. The default is "x0", "x1", and so on.

        Returns
        -------
        Structure
            The regular vine.

        Raises
        ------
        ValueError
            If the matrix does not describe a regular vine. The message names any entry or edge at
            fault.

        Examples
        --------
        >>> import bayesvine as bv
        >>> matrix = [[2, 1, 1], [1, 2, 0], [3, 0, 0]]
        >>> bv.Structure.from_matrix(matrix, ["a", "b", "c"]).edges
        ('b,c', 'a,b', 'a,c|b')
        """
        entries = np.asarray(matrix)
        d = len(entries) if entries.ndim else 0
        if entries.shape != (d, d) or d < 2 or not np.isin(entries, np.arange(d + 1)).all():
            raise ValueError("a structure matrix is d by d, with d >= 2, of whole numbers 0 to d")
        names = checked_names(default_names(d) if names is None else names)
        if len(names) != d:
            raise ValueError(f"the matrix has {d} variables, but {len(names)} names were given")
        entries = entries.astype(int) - 1
        order = np.flipud(entries).diagonal().tolist()
        if sorted(order) != list(range(d)) or (np.triu(np.flipud(entries) + 1, 1) != 0).any():
            raise ValueError(
                "a structure matrix has each of 1 to d once on its anti-diagonal and zeros below "
                "it; for a matrix from R's VineCopula, reverse the rows first"
            )
        trees = [entries[t, : d - 1 - t].tolist() for t in range(d - 1)]
        while trees and max(trees[-1]) < 0:
            trees.pop()
        return cls._from_rows(names, order, trees)

    @classmethod
    def all(cls, names: Iterable[str]) -> Iterator[Structure]:
        """Return an iterator over every regular vine on these variables.

        Their number grows very fast. There are 3, 24, 480 and 23,040 vines on three, four, five and
        six variables.

        Parameters
        ----------
        names : iterable of str
            The variables.

        Returns
        -------
        iterator of Structure
            Each vine once, without truncation.

        Examples
        --------
        >>> import bayesvine as bv
        >>> len(list(bv.Structure.all(["a", "b", "c", "d"])))
        24

        References
        ----------
        Morales-Nápoles, O. (2010). Counting vines. In Dependence Modeling: Vine Copula Handbook,
        189-218. World Scientific.
        """
        known = checked_names(names)
        shapes = every_shape(frozenset(range(len(known))))
        return (cls._from_pairs(known, shape) for shape in shapes)

    @classmethod
    def random(
        cls, names: Iterable[str], *, seed: int | np.random.Generator | None = None
    ) -> Structure:
        """Draw a structure uniformly from all regular vines on these variables.

        Parameters
        ----------
        names : iterable of str
            The variables.
        seed : int or numpy.random.Generator, optional
            Makes the draw reproducible.

        Returns
        -------
        Structure
            A vine without truncation.
        """
        names = checked_names(names)
        return cls._from_pairs(names, random_shape(len(names), np.random.default_rng(seed)))

    @classmethod
    def _from_rows(
        cls, names: tuple[str, ...], order: Sequence[int], trees: list[list[int]]
    ) -> Structure:
        """Return the vine whose matrix has the anti-diagonal `order` and the rows `trees`.

        Variables are numbered from 0 here.
        """
        pairs = []
        for t, partners in enumerate(trees):
            for e, partner in enumerate(partners):
                given = frozenset(trees[s][e] for s in range(t))
                if partner in given or partner not in order[e + 1 :]:
                    raise ValueError(
                        f"entry [{t}, {e}] of the structure matrix is {partner + 1}: it must be "
                        "new to its column, and on the anti-diagonal of a later column"
                    )
                pairs.append((order[e], partner, given))
        return Structure(names, tuple(order), tuple(pairs))

    @classmethod
    def _from_pairs(cls, names: tuple[str, ...], pairs: Iterable[Pair]) -> Structure:
        """Return the vine with these edges, which may come in any order.

        The matrix is built column by column. Each column takes the edges of a variable that is a
        leaf of the remaining vine: no remaining edge conditions on it, and it has at most one edge
        in each tree.
        """
        remaining = sorted(pairs, key=lambda pair: len(pair[2]))
        trees: list[list[int]] = [[] for _ in range(len(remaining[-1][2]) + 1 if remaining else 0)]
        order: list[int] = []
        while remaining:
            degree = Counter((j, len(given)) for *ends, given in remaining for j in ends)
            inner = {j for (j, _), links in degree.items() if links > 1}
            leaf = min({j for j, _ in degree} - inner.union(*(pair[2] for pair in remaining)))
            for first, second, given in remaining:
                if leaf in (first, second):
                    trees[len(given)].append(first + second - leaf)
            remaining = [pair for pair in remaining if leaf not in pair[:2]]
            order.append(leaf)
        return cls._from_rows(names, order + sorted(set(range(len(names))) - set(order)), trees)

    @property
    def truncation(self) -> int:
        """The number of trees. All pair copulas of later trees are the independence copula."""
        return self.edges[-1].tree if self.edges else 0

    @property
    def matrix(self) -> np.ndarray:
        """The structure matrix, of shape (d, d), in the layout that `from_matrix` describes."""
        matrix = np.flipud(np.diag(np.add(self._order, 1)))
        position = np.argsort(self._order)
        for first, second, given in self._pairs:
            matrix[len(given), position[first]] = second + 1
        return matrix.copy()

    def truncate(self, trees: int) -> Structure:
        """Return the structure with only its first trees.

        Parameters
        ----------
        trees : int
            The number of trees to keep, at least 1.

        Returns
        -------
        Structure
            The truncated vine. If it has no more than `trees` trees, it is unchanged.
        """
        kept = checked_truncation(trees, len(self.names))
        return Structure(self.names, self._order, tuple(p for p in self._pairs if len(p[2]) < kept))

    def _wired(self, pairs: Sequence[Pair]) -> np.ndarray:
        """Return the two slots that each edge reads, in the order of its two variables."""
        return wire(len(self.names), pairs)

    @property
    def _size_in_words(self) -> str:
        return f"{counted(len(self.edges), 'edge')} in {counted(self.truncation, 'tree')}"

    def _in_order_of(self, names: Sequence[str]) -> Structure:
        """Return the same vine for data whose columns come in another order."""
        if set(names) != set(self.names):
            raise ValueError(
                f"the structure is on {list(self.names)}, but the data's columns are {list(names)}"
            )
        numbers = np.array([0, *(list(names).index(name) + 1 for name in self.names)])
        return Structure.from_matrix(numbers[self.matrix], names)

    @cached_property
    def _positions(self) -> dict[tuple, int]:
        return {edge_key(edge): e for e, edge in enumerate(self.edges)}

    def _locate(self, label: str) -> tuple[int, bool]:
        """Return an edge's position, and whether `label` reverses the edge's `conditioned`."""
        e = self._positions.get(edge_key(label))
        if e is not None:
            return e, parse_label(label)[0][0] != self.edges[e].conditioned[0]
        raise no_such_edge(self.edges, label)

    def __repr__(self) -> str:
        lines = [f"Structure on {len(self.names)} variables"]
        for tree in range(1, self.truncation + 1):
            lines.append(f"  tree {tree}: " + "  ".join(e for e in self.edges if e.tree == tree))
        return "\n".join(lines)


def default_names(d: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(d))


def checked_names(names: Iterable[Any]) -> tuple[str, ...]:
    """Return the names as strings, after checking that there are two or more, all different."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a sequence of variable names, not {names!r}")
    names = tuple(map(str, names))
    if len(names) < 2:
        raise ValueError(f"a vine needs at least two variables, not {list(names)}")
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise ValueError(f"the name {name!r} appears {times} times; names must differ")
    return names


def checked_truncation(truncation: int | str | None, d: int) -> int:
    """Return the number of trees to keep in a vine on d variables. None keeps them all."""
    return d - 1 if truncation is None else min(count(truncation, "truncation"), d - 1)
