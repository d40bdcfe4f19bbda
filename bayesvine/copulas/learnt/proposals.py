"""The proposal distributions for jumps between structures.

They start from the catalogue and the Laplace approximations, and are corrected by what the chains
visit during warm-up.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.copulas.learnt.candidate_edges import EdgeNumbers
from bayesvine.copulas.vine.whitening import Whitening
from bayesvine.model.blocks import Point
from bayesvine.numerics.sampling.importance import categories, shares_of

_TEMPER = 0.6  # flattens the catalogue's log probabilities, which can be off by a few units
_WIDTH = 1.1  # the sd of a new edge's whitened coordinates
_FLOOR = 0.01  # the share of proposals that is spread evenly over the families
_GUESS_WEIGHT = 6.0  # the Laplace approximations count as this many warm-up visits
_RELIST_EVERY = 20  # iterations between updates of the proposals


class Edges(NamedTuple):
    """A structure with its families and whitened coordinates."""

    numbers: EdgeNumbers
    families: np.ndarray
    xi: np.ndarray

    @classmethod
    def of(cls, point: Point) -> "Edges":
        return cls(tuple(point["structure"].tolist()), point["family"], point["xi"])

    def as_point(self) -> Point:
        return {"structure": np.array(self.numbers), "family": self.families, "xi": self.xi}


class Proposals:
    """The distributions from which a structure, its families and its xi are proposed.

    `first_tree` is the number of edges in a first tree. The best family of such an edge depends on
    the later trees, so its probabilities are learnt separately for each first tree.
    """

    def __init__(
        self, whitening: Whitening, catalogue: dict[EdgeNumbers, float], first_tree: int
    ) -> None:
        self._whitening = whitening
        self._catalogue = catalogue
        self._first_tree = first_tree
        self._xi_sums = np.zeros_like(whitening.centres)
        self._counts = np.zeros(whitening.log_weights.shape)
        self._counts_by_first_tree: dict[EdgeNumbers, np.ndarray] = {}
        self._visits = Counter[EdgeNumbers]()
        self.relist()

    def learn(self, state: Edges) -> None:
        """Count a visit, and update the proposals from time to time."""
        self.count(state)
        if not self._visits.total() % _RELIST_EVERY:
            self.relist()

    def count(self, state: Edges) -> None:
        """Add a visit to the counts of structures and families, and to the sums of xi."""
        numbers, families, xi = state
        first = self._first_tree
        self._visits[numbers] += 1
        self._xi_sums[numbers, families] += xi * self._whitening.used(families)
        self._counts[numbers, families] += 1
        none_yet = np.zeros_like(self._counts[:first])
        counts = self._counts_by_first_tree.setdefault(numbers[:first], none_yet)
        counts[np.arange(first), families[:first]] += 1

    def relist(self) -> None:
        """Update the proposal distributions from the counts.

        A third of the proposed structures follow the catalogue, and the rest follow the visits.
        """
        guesses = special.softmax(_TEMPER * np.array([*self._catalogue.values()]))
        chances = Counter(dict(zip(self._catalogue, guesses, strict=True)))
        total = self._visits.total()
        chances.update({numbers: 2 * count / total for numbers, count in self._visits.items()})
        shares = np.array([*chances.values()]) / chances.total()
        self._listed = list(chances)
        self._cumulative = shares.cumsum()[:-1]
        self.log_chances = dict(zip(chances, np.log(shares + 1e-300), strict=True))

        seen = self._counts + _GUESS_WEIGHT * np.exp(self._whitening.log_probabilities)
        allowed = np.isfinite(self._whitening.log_weights)
        self._families = (1 - _FLOOR) * shares_of(seen) + _FLOOR * shares_of(allowed)
        self._centres = self._xi_sums / (self._counts[..., None] + _GUESS_WEIGHT)

    def novelty(self, structure: EdgeNumbers) -> float:
        """Return a penalty on much-visited first trees, which makes warm-up explore the others."""
        seen = self._counts_by_first_tree.get(structure[: self._first_tree])
        return 0.0 if seen is None else -np.log1p(seen[0].sum())

    def structure(self, rng: np.random.Generator) -> EdgeNumbers:
        """Draw a structure from the list."""
        return self._listed[np.searchsorted(self._cumulative, rng.random())]

    def _family_chances(self, structure: EdgeNumbers) -> np.ndarray:
        """Return the probability of proposing each family, on each edge of this structure."""
        first = self._first_tree
        chances = self._families[list(structure)]
        if (counts := self._counts_by_first_tree.get(structure[:first])) is not None:
            chances[:first] = shares_of(counts + _GUESS_WEIGHT * chances[:first])
        return chances

    def edges_for(
        self, structure: EdgeNumbers, state: Edges, rng: np.random.Generator
    ) -> tuple[Edges, float]:
        """Propose families and xi for another structure. Also return the log Hastings ratio.

        An edge that both structures have usually keeps its family and xi. It is drawn anew with a
        probability that grows as the two structures disagree about its family. That probability is
        the same in both directions, so it cancels from the ratio.
        """
        here = self._family_chances(state.numbers)
        there = self._family_chances(structure)
        families = categories(there, rng.random((len(structure), 1)))[:, 0]
        widths = np.where(self._whitening.used(families), _WIDTH, 1.0)
        xi = self._centres[structure, families] + widths * rng.standard_normal(widths.shape)

        new, old = np.nonzero(np.equal.outer(structure, state.numbers))
        kept = rng.random(len(new)) >= 2 * np.abs(there[new] - here[old]).sum(axis=1) - 0.6
        new = new[kept]
        old = old[kept]
        families[new] = state.families[old]
        xi[new] = state.xi[old]
        trial = Edges(structure, families, xi)
        return trial, self._log_density(state, here, old) - self._log_density(trial, there, new)

    def _log_density(self, edges: Edges, chances: np.ndarray, kept: np.ndarray) -> float:
        """Return the log-density of proposing these edges, apart from those that are `kept`."""
        numbers, families, xi = edges
        widths = np.where(self._whitening.used(families), _WIDTH, 1.0)
        terms = np.square((xi - self._centres[numbers, families]) / widths) / 2 + np.log(widths)
        each = np.log(chances[np.arange(len(numbers)), families]) - terms.sum(axis=1)
        return each.sum() - each[kept].sum()
