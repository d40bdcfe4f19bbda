"""Links: candidate edges with their two columns of scores, each fitted on first use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesvine.design.sample_design import in_proportion
from bayesvine.edge_fits.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.edges import Pair, edge_label
from bayesvine.vines.wiring import ONE_EDGE, VineWiring, condition


class Argument(NamedTuple):
    """One argument of a pair copula: a column of normal scores.

    If some cells are intervals, `ends` holds their ends, and `scores` holds a guess within each.
    """

    scores: np.ndarray
    ends: np.ndarray | None = None


Known = dict[tuple[int, frozenset[int]], Argument]
"""The arguments that are available, by their variable and the set that it is conditioned on."""


def kendall_tau(one: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return Kendall's tau, in which a pair of rows counts by the product of their weights."""
    if weights is None or not np.ptp(weights):
        return np.nan_to_num(stats.kendalltau(one, other)[0])
    rows = np.arange(len(weights))
    return np.nan_to_num(stats.weightedtau(one, other, rows, weights.item, additive=False)[0])


class Linker:
    """A factory of the links of one table.

    Parameters
    ----------
    scores : ndarray
        The normal scores, with shape (variables, rows).
    names : tuple of str
        The variables' names.
    choices : sequence of Rotated
        The families that an edge may take.
    prior : callable
        Maps an edge's label and tree to its prior.
    remember : bool
        Whether to keep every link, so that vines that share their lower trees share those fits.
    weights : ndarray, optional
        The rows' weights.
    rule : callable, optional
        Fits a link. The default makes a Laplace approximation under each family.
    intervals : Intervals, optional
        The cells that are intervals. A link integrates over those of its own two variables. The
        conditioning variables stay at their guessed scores, so fits past the first tree are rough.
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
        self.names = names
        self.prior = prior
        self.wiring = VineWiring(ONE_EDGE, tuple(choices))
        self.weights = np.ones(scores.shape[1]) if weights is None else weights
        self.rule = rule
        ends = [None] * len(scores) if intervals is None else intervals.ends
        columns = map(Argument, scores, ends)
        self.variables: Known = {(j, frozenset()): column for j, column in enumerate(columns)}
        self._made: dict[tuple, Link] | None = {} if remember else None

    def link(self, known: Known, pair: Pair) -> Link:
        """Return the link of `pair`, whose two arguments must be in `known`."""
        first, second, given = pair
        arguments = known[first, given], known[second, given]
        new = Link(self, pair, arguments)
        return new if self._made is None else self._made.setdefault(tuple(map(id, arguments)), new)


class Link:
    """A candidate edge with its two arguments. It is fitted when its `fit` is first read.

    Results are cached by hand, because Python 3.11's `cached_property` holds a lock that would let
    only one thread fit at a time.
    """

    def __init__(self, linker: Linker, pair: Pair, arguments: tuple[Argument, Argument]) -> None:
        self.linker = linker
        self.pair = pair
        self.arguments = arguments
        self.inputs = arguments[0].scores, arguments[1].scores
        ends = [argument.ends for argument in arguments if argument.ends is not None]
        self.intervals = Intervals.of(np.stack(ends)) if ends else None
        self._prior: EdgePrior | None = None
        self._fit: EdgeFit | None = None
        self._outputs: Known = {}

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
    def representative_inputs(self) -> np.ndarray:
        """The `inputs`, with each row repeated in proportion to its weight."""
        return np.array(self.inputs)[:, in_proportion(self.linker.weights)]

    @property
    def fit(self) -> EdgeFit:
        if self._fit is None:
            linker, scores = self.linker, np.stack(self.inputs)
            self._fit = (
                linker.rule(self)
                if linker.rule
                else fit_edge(linker.wiring, self.prior, scores, linker.weights, self.intervals)
            )
        return self._fit

    @property
    def outputs(self) -> Known:
        """The two arguments for the next tree, under the likeliest family at its mode."""
        if not self._outputs:
            first, second, given = self.pair
            self._outputs = {
                (second, given | {first}): self._conditioned(0),
                (first, given | {second}): self._conditioned(1),
            }
        return self._outputs

    def _conditioned(self, side: int) -> Argument:
        """Return the other argument conditioned on the argument `side`, by the h-function."""
        wiring = self.linker.wiring
        best = self.fit.best
        copula = wiring.choices[best], self.fit.parameters(wiring, best)

        def given_side(scores: np.ndarray) -> np.ndarray:
            pair = [self.inputs[0], scores] if side == 0 else [scores, self.inputs[1]]
            return condition(*copula, np.stack(pair), side)

        scores, ends = self.arguments[1 - side]
        if ends is not None:
            ends = np.where(np.abs(ends) < MAX_SCORE, list(map(given_side, ends)), ends)
        return Argument(given_side(scores), ends)
