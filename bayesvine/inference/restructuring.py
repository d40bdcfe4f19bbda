"""Reversible jumps between structures, and the sampler that makes them."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pymc.step_methods.compound import BlockedStep, CompoundStep

from bayesvine.inference.atlas import Atlas, Rows
from bayesvine.inference.indicators import IndicatorStep, Point
from bayesvine.inference.recording import over_visited_edges
from bayesvine.inference.steps import Sampler, ShortNUTS, VineSampler
from bayesvine.inference.structure_proposals import Edges, Proposals
from bayesvine.vines.structure import Structure


class StructureStep(BlockedStep):
    """Metropolis-Hastings on the structure. Proposals learn in warm-up only.

    Flips can reach every vine, and draws from a list of good ones cross the valleys between them.
    """

    name = "structure"
    default_blocked = True
    stats_dtypes_shapes: dict = {"log_likelihood": (np.float64, [])}

    def __init__(self, vars: list, *, atlas: Atlas, model: Any, **_: Any) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.atlas, self.proposals = atlas, Proposals(atlas)
        self.rng, self.tune = np.random.default_rng(), True
        self._neighbours = lru_cache(2048)(atlas.neighbours)

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        margins = self.atlas.margins
        data = (
            margins.forward(point.get("eta", self.atlas.eta))[0],
            point.get("clean", margins.weights),
        )
        state = Edges(tuple(point["structure"].tolist()), point["family"], point["xi"])
        loglik, log_prior = self._weighed(state, *data)
        for k in range(3 * len(state.rows) // 2 + 1):
            rows, log_ratio = self._flipped(state.rows) if k % 3 == 1 else self._drawn(state.rows)
            if rows == state.rows or log_ratio == -np.inf:
                continue
            trial, of_edges = self.proposals.filled(state, rows, self.rng)
            weighed = self._weighed(trial, *data)
            if (
                -self.rng.standard_exponential()
                < sum(weighed) - loglik - log_prior + log_ratio + of_edges
            ):
                state, (loglik, log_prior) = trial, weighed
        if self.tune:
            self.proposals.learn(state)
        moved = {"structure": np.array(state.rows), "family": state.codes, "xi": state.xi}
        return point | moved, [{"log_likelihood": loglik}]

    def _flipped(self, rows: Rows) -> tuple[Rows, float]:
        around = self._neighbours(rows) or [rows]
        new = around[self.rng.integers(len(around))]
        return new, np.log(len(around) / len(self._neighbours(new) or [new]))

    def _drawn(self, rows: Rows) -> tuple[Rows, float]:
        """There is no way back to a structure that is not listed; warm-up may leave it anyway."""
        new, log_chances = self.proposals.structure(self.rng), self.proposals.log_chances
        back = log_chances.get(rows, log_chances[new] if self.tune else -np.inf)
        return new, back - log_chances[new]

    def _weighed(
        self, edges: Edges, scores: np.ndarray, weights: np.ndarray
    ) -> tuple[float, float]:
        """The log-likelihood and the log prior."""
        atlas, chart, rows = self.atlas, self.atlas.chart, np.array(edges.rows)
        params, _, log_prior, _ = chart.decode(edges.codes, edges.xi, rows)
        log_prior += chart.log_weights[rows, edges.codes] + atlas.log_prior[rows]
        vine = chart.network.rewired(atlas.wiring(edges.rows)).evaluate(
            edges.codes, params, scores, weights
        )
        return vine.loglik, log_prior.sum() + self.tune * self.proposals.novelty(edges.rows)


class _RoamingNUTS(ShortNUTS):
    """Its mass matrix is the best structure's, on the edges that the current one shares with it."""

    sampler: "StructureSampler"

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        target, width = self.sampler.target, point["xi"].shape[1]
        best, here = np.nonzero(np.equal.outer(self.sampler.atlas.best, point["structure"]))
        places = np.arange(len(target.mode))
        edges = places[: point["xi"].size].reshape(-1, width)  # a view
        edges[:] = -1
        edges[best] = here[:, None] * width + np.arange(width)
        dense, precision = target.precision
        shared = places[dense] >= 0
        self.potential.assign(places[dense][shared], precision[np.ix_(shared, shared)])
        return super().step(point)


class StructureSampler(VineSampler):
    """Chains start from structures drawn uniformly."""

    statistics: tuple[str, ...] = (*Sampler.statistics[:-1], "log_likelihood")

    def __init__(
        self,
        model: Any,
        atlas: Atlas,
        names: tuple[str, ...],
        target_accept: float,
        outliers: float,
    ) -> None:
        self.atlas = atlas
        best = Structure._from_pairs(names, [atlas.pairs[row] for row in atlas.best])
        super().__init__(model, atlas.target(atlas.best), best, target_accept, outliers)

    @property
    def origin(self) -> Point:
        return super().origin | {"structure": np.array(self.atlas.best)}

    def _prepare(self) -> None:
        """Leaps belong to one structure."""

    def start(self, rng: np.random.Generator) -> Point:
        rows = self.atlas.random(rng)
        return self._dispersed(self.atlas.target(rows), rng) | {"structure": np.array(rows)}

    def step(self) -> Any:
        atlas, model = self.atlas, self.model
        indicators = IndicatorStep([model["family"]], space=atlas, model=model)
        nuts = self._nuts(_RoamingNUTS)
        nuts.sampler = self
        moves = StructureStep([model["structure"]], atlas=atlas, model=model)
        return CompoundStep([*self._outlier_steps(atlas), indicators, nuts, moves])

    def record(self, trace: dict[str, np.ndarray], seed: np.random.SeedSequence) -> xr.Dataset:
        charted, rows = replace(self.target, chart=self.atlas.chart), trace["structure"]
        draws = charted.record(
            self.labels, trace["family"], trace["xi"], self._eta(trace), seed, rows
        )
        return over_visited_edges(draws, rows, self.atlas.pairs)
