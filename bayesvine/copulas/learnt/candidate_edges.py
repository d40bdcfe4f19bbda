"""Every edge that some vine has, each fitted once, so that any structure can be put together."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from bayesvine.classical.laplace import EdgeFit
from bayesvine.vines.edges import Pair, ordered, sorted_pairs, wire
from bayesvine.vines.shapes import flips, random_shape

EdgeNumbers: TypeAlias = tuple[int, ...]
"""A structure, as the sorted numbers of its edges among the candidates."""

_REMEMBERED_WIRINGS = 20_000


class CandidateEdges:
    """`log_prior` is by edge, and adds up to a structure's log prior. `evidence` includes it."""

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
        return tuple(sorted(self._numbers[ordered(pair)] for pair in pairs))

    def random(self, rng: np.random.Generator) -> EdgeNumbers:
        """Return a structure drawn uniformly, and truncated as the candidates are."""
        shape = random_shape(self.variables, rng)
        return self.numbers(pair for pair in shape if pair in self._numbers)

    def wiring(self, structure: EdgeNumbers) -> np.ndarray:
        return _wiring(self.variables, tuple(self.pairs[number] for number in structure))

    def neighbours(self, structure: EdgeNumbers) -> list[EdgeNumbers]:
        """Return the structures that are one flip away."""
        changes = flips(tuple(self.pairs[number] for number in structure))
        return [
            tuple(sorted({*structure} ^ {self._numbers[pair] for pair in removed + added}))
            for removed, added in changes
        ]


_wiring = lru_cache(_REMEMBERED_WIRINGS)(wire)
