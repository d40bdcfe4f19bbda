"""Every edge that a vine on these variables can have, from which any structure is put together."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.vines.edges import Pair, ordered, sorted_pairs, wire
from bayesvine.vines.shapes import flips, random_shape

EdgeNumbers: TypeAlias = tuple[int, ...]
"""A structure, as the sorted numbers of its edges among the candidates."""

_REMEMBERED_WIRINGS = 20_000


class CandidateEdges:
    """All possible edges, each fitted once, and numbered tree by tree.

    Attributes
    ----------
    variables : int
        The number of variables.
    pairs, fits : list
        Each edge in column numbers, and the Laplace approximations of its families.
    log_prior : ndarray
        Each edge's term in the log prior of a structure.
    evidence : ndarray
        Each edge's log marginal likelihood, plus that term.
    """

    def __init__(
        self, variables: int, fits: dict[Pair, EdgeFit], log_prior: Callable[[Pair], float]
    ) -> None:
        self.variables = variables
        self.pairs = sorted_pairs(fits)
        self.fits = [fits[pair] for pair in self.pairs]
        self.log_prior = np.array(list(map(log_prior, self.pairs)))
        self.evidence = self.log_prior + [fit.evidence for fit in self.fits]
        self._numbers = {pair: number for number, pair in enumerate(self.pairs)}

    def numbers(self, pairs: Iterable[Pair]) -> EdgeNumbers:
        """Return the structure that has these edges."""
        return tuple(sorted(self._numbers[ordered(pair)] for pair in pairs))

    def random(self, rng: np.random.Generator) -> EdgeNumbers:
        """Return a structure drawn uniformly, and truncated as the candidates are."""
        shape = random_shape(self.variables, rng)
        return self.numbers(pair for pair in shape if pair in self._numbers)

    def connections(self, structure: EdgeNumbers) -> np.ndarray:
        """Return the array that tells a `VineWiring` which scores each of the edges reads."""
        return _connections(self.variables, tuple(self.pairs[number] for number in structure))

    def neighbours(self, structure: EdgeNumbers) -> list[EdgeNumbers]:
        """Return the structures that are one flip away. See `vines.shapes.flips`."""
        changes = flips(tuple(self.pairs[number] for number in structure))
        return [
            tuple(sorted({*structure} ^ {self._numbers[pair] for pair in removed + added}))
            for removed, added in changes
        ]


_connections = lru_cache(_REMEMBERED_WIRINGS)(wire)
