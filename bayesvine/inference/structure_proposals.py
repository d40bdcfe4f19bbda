"""What to propose when the structure changes: the atlas's guesses, corrected in warm-up."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.inference.atlas import Atlas, Rows
from bayesvine.numerics.importance import categories, shares_of

_TEMPER = 0.6  # the catalogue's guesses are off by a few units of log probability
_WIDTH = 1.1  # of a new edge's whitened coordinates
_FLOOR = 0.01  # the share of families proposed evenly
_GUESS_WEIGHT = 6.0  # a guess counts as so many visits
_RELIST_EVERY = 20


class Edges(NamedTuple):
    """A structure with its families and whitened coordinates."""

    rows: Rows
    codes: np.ndarray
    xi: np.ndarray


class Proposals:
    """The later trees can overturn a family of the first, so those are learnt by first tree."""

    def __init__(self, atlas: Atlas) -> None:
        self.atlas, self.chart, self._first = atlas, atlas.chart, len(atlas.margins.models) - 1
        self._sums = np.zeros_like(self.chart.centres)
        self._counts = np.zeros(self.chart.log_weights.shape)
        self._by_first_tree: dict[Rows, np.ndarray] = {}
        self._visits = Counter[Rows]()
        self._relist()

    def learn(self, state: Edges) -> None:
        rows, codes, first = state.rows, state.codes, self._first
        self._visits[rows] += 1
        self._sums[rows, codes] += state.xi * self.chart.used(codes)
        self._counts[rows, codes] += 1
        own = self._by_first_tree.setdefault(rows[:first], np.zeros_like(self._counts[:first]))
        own[np.arange(first), codes[:first]] += 1
        if not self._visits.total() % _RELIST_EVERY:
            self._relist()

    def _relist(self) -> None:
        """Structures go a third by the catalogue, and the rest by visits."""
        catalogue, total = self.atlas.catalogue, self._visits.total()
        guesses = special.softmax(_TEMPER * np.array([*catalogue.values()]))
        chances = Counter(dict(zip(catalogue, guesses, strict=True)))
        chances.update({rows: 2 * count / total for rows, count in self._visits.items()})
        self._listed, shares = list(chances), np.array([*chances.values()]) / chances.total()
        self.log_chances = dict(zip(chances, np.log(shares + 1e-300), strict=True))
        self._cumulative = shares.cumsum()[:-1]

        families = self._counts + _GUESS_WEIGHT * np.exp(self.chart.log_probabilities)
        even = np.isfinite(self.chart.log_weights)
        self._families = (1 - _FLOOR) * shares_of(families) + _FLOOR * shares_of(even)
        self._centres = self._sums / (self._counts[..., None] + _GUESS_WEIGHT)

    def novelty(self, rows: Rows) -> float:
        """A term that makes warm-up seek out the first trees that it has seldom seen."""
        seen = self._by_first_tree.get(rows[: self._first])
        return 0.0 if seen is None else -np.log1p(seen[0].sum())

    def structure(self, rng: np.random.Generator) -> Rows:
        return self._listed[np.searchsorted(self._cumulative, rng.random())]

    def _family_chances(self, rows: Rows) -> np.ndarray:
        chances, first = self._families[list(rows)], self._first
        if rows[:first] in self._by_first_tree:
            own = self._by_first_tree[rows[:first]]
            chances[:first] = shares_of(own + _GUESS_WEIGHT * chances[:first])
        return chances

    def filled(self, state: Edges, rows: Rows, rng: np.random.Generator) -> tuple[Edges, float]:
        """Edges for another structure, and the log of the reverse proposal's density over theirs.

        A shared edge is kept, unless the two structures differ on its family; then it is drawn
        anew with a chance that is the same in both directions.
        """
        here, there = self._family_chances(state.rows), self._family_chances(rows)
        codes = categories(there, rng.random((len(rows), 1)))[:, 0]
        widths = np.where(self.chart.used(codes), _WIDTH, 1.0)
        xi = self._centres[rows, codes] + widths * rng.standard_normal(widths.shape)

        new, old = np.nonzero(np.equal.outer(rows, state.rows))
        kept = rng.random(len(new)) >= 2 * np.abs(there[new] - here[old]).sum(axis=1) - 0.6
        new, old = new[kept], old[kept]
        codes[new], xi[new] = state.codes[old], state.xi[old]
        trial = Edges(rows, codes, xi)
        return trial, self._log_density(state, here, old) - self._log_density(trial, there, new)

    def _log_density(self, edges: Edges, chances: np.ndarray, kept: np.ndarray) -> float:
        rows, codes, xi = edges
        widths = np.where(self.chart.used(codes), _WIDTH, 1.0)
        terms = np.square((xi - self._centres[rows, codes]) / widths) / 2 + np.log(widths)
        each = np.log(chances[np.arange(len(rows)), codes]) - terms.sum(axis=1)
        return each.sum() - each[kept].sum()
