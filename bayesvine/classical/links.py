"""One edge on its two columns of scores, fitted when it is first asked about."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from bayesvine.classical.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.families.rotation import Rotated
from bayesvine.vines.edges import Pair, edge_label
from bayesvine.vines.network import ONE_EDGE, Network, condition

Known = dict[tuple[int, frozenset[int]], np.ndarray]
"""Scores by variable and by what it is conditioned on."""


def kendall_tau(one: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Two rows count by the product of their weights."""
    if weights is None or not np.ptp(weights):
        return np.nan_to_num(stats.kendalltau(one, other)[0])
    rows = np.arange(len(weights))
    return np.nan_to_num(stats.weightedtau(one, other, rows, weights.item, additive=False)[0])


class Linker:
    """Makes the links of one table. With `remember`, vines that share lower trees share fits.

    `rule` fits a link; by default, with a Laplace approximation under each family.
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
    ) -> None:
        self.names, self.prior, self.network = names, prior, Network(ONE_EDGE, tuple(choices))
        self.weights, self.rule = np.ones(scores.shape[1]) if weights is None else weights, rule
        self.variables: Known = {(j, frozenset()): column for j, column in enumerate(scores)}
        self._made: dict[tuple, Link] | None = {} if remember else None

    def link(self, known: Known, pair: Pair) -> Link:
        first, second, given = pair
        new = Link(self, pair, (known[first, given], known[second, given]))
        return new if self._made is None else self._made.setdefault(tuple(map(id, new.inputs)), new)


class Link:
    """Python 3.11's `cached_property` would let only one thread fit at a time."""

    def __init__(self, linker: Linker, pair: Pair, inputs: tuple[np.ndarray, np.ndarray]) -> None:
        self.linker, self.pair, self.inputs = linker, pair, inputs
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
                else fit_edge(linker.network, self.prior, scores, linker.weights)
            )
        return self._fit

    @property
    def handed_on(self) -> Known:
        """What the likeliest family, at its mode, gives the next tree."""
        if not self._handed_on:
            (first, second, given), network, best = self.pair, self.linker.network, self.fit.best
            copula = (
                network.choices[best],
                self.fit.parameters(network, best),
                np.stack(self.inputs),
            )
            self._handed_on = {
                (second, given | {first}): condition(*copula, side=0),
                (first, given | {second}): condition(*copula, side=1),
            }
        return self._handed_on
