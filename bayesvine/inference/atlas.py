"""All structures at once: a chart of every possible edge, and a catalogue of likely vines.

A structure is held as `rows`, the sorted numbers of its edges in the chart.
"""

import heapq
from collections.abc import Callable, Iterable
from functools import cached_property
from math import comb

import numpy as np

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.chart import Chart
from bayesvine.inference.target import Target
from bayesvine.margins.collection import Margins
from bayesvine.vines.edges import Pair, ordered, sorted_pairs, wire
from bayesvine.vines.network import Network
from bayesvine.vines.shapes import flips, random_shape

Rows = tuple[int, ...]

_STARTS, _SEARCHED, _SCORED, _LISTED = 12, 1200, 2500, 1000
_REMEMBERED = 20_000


def possible_edges(d: int, trees: int) -> int:
    return comb(d, 2) * sum(comb(d - 2, depth) for depth in range(trees))


class Atlas:
    """`log_prior` is by edge, and adds up to a structure's. `first` is a good structure."""

    def __init__(
        self,
        fits: dict[Pair, EdgeFit],
        log_prior: Callable[[Pair], float],
        first: Iterable[Pair],
        network: Network,
        margins: Margins,
        eta: np.ndarray,
    ) -> None:
        self.pairs, self.margins, self.eta = sorted_pairs(fits), margins, eta
        self._numbers = {pair: row for row, pair in enumerate(self.pairs)}
        self._wirings: dict[Rows, np.ndarray] = {}
        self._first, self._d = self.rows(first), len(margins.models)
        edges = [fits[pair] for pair in self.pairs]
        self.chart = Chart.from_fits(network, edges)
        self.log_prior = np.array(list(map(log_prior, self.pairs)))
        self._evidence = self.log_prior + [fit.evidence for fit in edges]
        self._heights = np.array([fit.heights[fit.best] for fit in edges])

    def rows(self, pairs: Iterable[Pair]) -> Rows:
        return tuple(sorted(self._numbers[ordered(pair)] for pair in pairs))

    def random(self, rng: np.random.Generator) -> Rows:
        return self.rows(pair for pair in random_shape(self._d, rng) if pair in self._numbers)

    def wiring(self, rows: Rows) -> np.ndarray:
        if rows not in self._wirings:
            if len(self._wirings) > _REMEMBERED:
                self._wirings.clear()
            self._wirings[rows] = wire(self._d, [self.pairs[row] for row in rows])
        return self._wirings[rows]

    def layout(self, point: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        return point["structure"], self.wiring(tuple(point["structure"].tolist()))

    def neighbours(self, rows: Rows) -> list[Rows]:
        moves = flips(tuple(self.pairs[row] for row in rows))
        return [
            tuple(sorted({*rows} ^ {self._numbers[p] for p in out + into})) for out, into in moves
        ]

    def target(self, rows: Rows) -> Target:
        network = self.chart.network.rewired(self.wiring(rows))
        return Target(self.chart.of(list(rows), network), self.margins, self.eta)

    @cached_property
    def catalogue(self) -> dict[Rows, float]:
        """The likeliest structures found, best first, with a guess at their log probability."""
        rng, found = np.random.default_rng(0), dict[Rows, float]()
        for start in [self._first, *(self.random(rng) for _ in range(_STARTS))]:
            found |= self._explore([start], self._rough_score, _SEARCHED)
        best = [self._first, *sorted(found, key=found.__getitem__, reverse=True)[:_LISTED]]
        scored = self._explore(best, self._score, _SCORED)
        return dict(sorted(scored.items(), key=lambda item: -item[1])[:_LISTED])

    @property
    def best(self) -> Rows:
        return next(iter(self.catalogue))

    def _explore(
        self, starts: list[Rows], score: Callable[[Rows], float], most: int
    ) -> dict[Rows, float]:
        """Score the neighbours of the best structure not yet opened, again and again."""
        scored, waiting, new = dict[Rows, float](), list[tuple[float, Rows]](), starts
        while len(scored) < most:
            for rows in new:
                if rows not in scored:
                    scored[rows] = score(rows)
                    heapq.heappush(waiting, (-scored[rows], rows))
            if not waiting:
                break
            new = self.neighbours(heapq.heappop(waiting)[1])
        return scored

    def _rough_score(self, rows: Rows) -> float:
        return self._evidence[list(rows)].sum()

    def _score(self, rows: Rows) -> float:
        """With the edges' real arguments in place of those that they were fitted to."""
        target = self.target(rows)
        chart, codes = target.chart, target.codes
        params, slopes, _, by_xi = chart.decode(codes, np.zeros(chart.shape))
        vine = chart.network.evaluate(codes, params, self._scores, self.margins.weights, True)
        by_xi += (vine.by_param[:, None] @ slopes)[:, 0]
        height = vine.loglik - (chart.centres[np.arange(len(rows)), codes] ** 2).sum() / 2
        gain = np.minimum(np.square(by_xi).sum(axis=1) / 2, 3).sum()  # of a short Newton step
        return self._rough_score(rows) + height - self._heights[list(rows)].sum() + gain

    @cached_property
    def _scores(self) -> np.ndarray:
        return self.margins.forward(self.eta)[0]
