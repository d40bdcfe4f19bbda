"""One edge on its two columns of scores, fitted when it is first asked about."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesvine.classical.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.edges import Pair, edge_label
from bayesvine.vines.network import ONE_EDGE, Network, condition


class Argument(NamedTuple):
    """A column of scores, and their ends if some are only a guess within an interval."""

    scores: np.ndarray
    ends: np.ndarray | None = None


Known = dict[tuple[int, frozenset[int]], Argument]
"""By variable and by what it is conditioned on."""


def kendall_tau(one: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Two rows count by the product of their weights."""
    if weights is None or not np.ptp(weights):
        return np.nan_to_num(stats.kendalltau(one, other)[0])
    rows = np.arange(len(weights))
    return np.nan_to_num(stats.weightedtau(one, other, rows, weights.item, additive=False)[0])


class Linker:
    """Makes the links of one table. With `remember`, vines that share lower trees share fits.

    `rule` fits a link; by default, with a Laplace approximation under each family.

    With `intervals`, a link integrates over those of its own two variables. The variables that it
    is conditioned on are held at their guessed scores, so fits past the first tree are rough.
    """

    def __init__(
        self,
        scores: np.ndarray,
        names: tuple[str, ...],
        choices: Sequence[Rotated],
        prior: Callable[[str, int], EdgePrior],
        remember: bool = False,
        weights: np.ndarray | None = None,
        rule: Callable[[Link], EdgeFit] | None = None,
        intervals: Intervals | None = None,
    ) -> None:
        self.names, self.prior, self.network = names, prior, Network(ONE_EDGE, tuple(choices))
        self.weights, self.rule = np.ones(scores.shape[1]) if weights is None else weights, rule
        ends = [None] * len(scores) if intervals is None else intervals.ends
        columns = map(Argument, scores, ends)
        self.variables: Known = {(j, frozenset()): own for j, own in enumerate(columns)}
        self._made: dict[tuple, Link] | None = {} if remember else None

    def link(self, known: Known, pair: Pair) -> Link:
        first, second, given = pair
        arguments = known[first, given], known[second, given]
        new = Link(self, pair, arguments)
        return new if self._made is None else self._made.setdefault(tuple(map(id, arguments)), new)


class Link:
    """Python 3.11's `cached_property` would let only one thread fit at a time."""

    def __init__(self, linker: Linker, pair: Pair, arguments: tuple[Argument, Argument]) -> None:
        self.linker = linker
        self.pair = pair
        self.arguments = arguments
        self.inputs = arguments[0].scores, arguments[1].scores
        ends = [own.ends for own in arguments if own.ends is not None]
        self.intervals = Intervals.of(np.stack(ends)) if ends else None
        self._prior: EdgePrior | None = None
        self._fit: EdgeFit | None = None
        self._handed_on: Known = {}

    @property
    def prior(self) -> EdgePrior:
        if self._prior is None:
            label = edge_label(self.pair, self.linker.names)
            self._prior = self.linker.prior(label, len(self.pair[2]) + 1)
        return self._prior

    @property
    def tau(self) -> float:
        return kendall_tau(*self.inputs, self.linker.weights)

    @property
    def fit(self) -> EdgeFit:
        if self._fit is None:
            linker, scores = self.linker, np.stack(self.inputs)
            self._fit = (
                linker.rule(self)
                if linker.rule
                else fit_edge(linker.network, self.prior, scores, linker.weights, self.intervals)
            )
        return self._fit

    @property
    def handed_on(self) -> Known:
        """What the likeliest family, at its mode, gives the next tree."""
        if not self._handed_on:
            first, second, given = self.pair
            self._handed_on = {
                (second, given | {first}): self._conditioned(0),
                (first, given | {second}): self._conditioned(1),
            }
        return self._handed_on

    def _conditioned(self, side: int) -> Argument:
        network, best = self.linker.network, self.fit.best
        copula = network.choices[best], self.fit.parameters(network, best)

        def given_side(scores: np.ndarray) -> np.ndarray:
            return condition(*copula, np.stack([self.inputs[side], scores][:: 1 - 2 * side]), side)

        scores, ends = self.arguments[1 - side]
        if ends is not None:
            ends = np.where(np.abs(ends) < MAX_SCORE, list(map(given_side, ends)), ends)
        return Argument(given_side(scores), ends)
