"""One Markov chain on any `JointModel`.

Each iteration alternates the copula's own moves, such as jumps between families, with NUTS steps on
the continuous coordinates.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayesvine.mcmc.nuts import NutsTransition, StepSize, transition
from bayesvine.mcmc.surrogate import Surrogate, in_turn
from bayesvine.model.blocks import Move, Point
from bayesvine.model.joint import JointModel

_ATTEMPTS = 100  # at finding a starting point that a user's added terms allow

STATISTICS = NutsTransition._fields[1:]
"""The names of the statistics that are recorded for each NUTS step."""


class Metric(NamedTuple):
    """NUTS's mass matrix, as the linear map that whitens the posterior's normal approximation.

    `inverse_root` is the inverse of the Cholesky factor of the precision matrix of the coordinates
    `dense`. The map leaves all other coordinates as they are.
    """

    dense: np.ndarray
    inverse_root: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray, precision: np.ndarray) -> "Metric":
        root = np.linalg.cholesky(precision)
        return cls(dense, linalg.lapack.dtrtri(root, lower=1)[0] if len(root) else root)

    def offset(self, whitened: np.ndarray) -> np.ndarray:
        """Turn a displacement in whitened coordinates into one in the model's coordinates."""
        return self._times(self.inverse_root.T, whitened)

    def whitened_gradient(self, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient in the model's coordinates into one in whitened coordinates."""
        return self._times(self.inverse_root, gradient)

    def _times(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        product = vector.copy()
        product[self.dense] = matrix @ vector[self.dense]
        return product


class Sampler:
    """The model, metric and moves that all chains share, so that no worker repeats the set-up."""

    def __init__(self, model: JointModel, target_accept: float) -> None:
        self.model = model
        self.target_accept = target_accept
        self.metric = Metric.of(*model.mass_matrix)
        self.moves = model.moves()

    def start(self, rng: np.random.Generator) -> Point:
        """Draw a starting point that is overdispersed relative to the posterior, as R-hat needs."""
        model = self.model
        mode = model.position(model.mode)
        for _ in range(_ATTEMPTS):  # a user's terms may rule some points out
            position = mode + self.metric.offset(rng.uniform(-2, 2, len(mode)))
            point = model.origin | model.continuous(position) | model.dispersed(rng)
            if np.isfinite(model.added(point)[0]):
                return point
        return model.origin


class Chain:
    """One chain. `next(chain)` runs an iteration, and returns the values to record.

    The first `tune` iterations are warm-up.
    """

    def __init__(self, sampler: Sampler, seed: np.random.SeedSequence, tune: int) -> None:
        self._model = sampler.model
        self._rng = np.random.default_rng(seed)
        self._warm_up_left = tune
        self.point = sampler.start(self._rng)
        self._nuts = _Nuts(sampler)
        self._moves = [copy(move) for move in sampler.moves]
        for move in self._moves:
            move.reset()
        self._surrogate = Surrogate(self._model, self._rng)
        # One NUTS step gives a nearly independent draw, but the indicators mix more slowly. So the
        # long moves, such as NUTS, run only in every other sweep.
        self._schedule = [
            move
            for sweep in range(self._model.sweeps)
            for move in [*self._moves, self._nuts]
            if sweep % 2 == 0 or not move.is_long
        ]

    def learn_from(self, warm_up: Sequence[Point]) -> None:
        """Let the moves learn from the points that the other chains visited in their warm-up."""
        for move in self._moves:
            move.learn_from(warm_up)

    def __next__(self) -> Point:
        warming_up = self._warm_up_left > 0
        self._warm_up_left -= 1
        self.point = self.advanced(self._model.refreshed(self.point, self._rng), warming_up)
        return self._model.recordable(self.point, self._rng) | self.statistics()

    def advanced(self, point: Point, warming_up: bool) -> Point:
        """Return a point after one iteration's moves and NUTS steps."""
        for are_reversible, moves in groupby(self._schedule, lambda move: move.is_reversible):
            steps = [partial(move.step, rng=self._rng, warming_up=warming_up) for move in moves]
            if are_reversible:
                point = self._surrogate.run(steps, point, warming_up)
            else:
                point = in_turn(steps, point)
        return point

    def statistics(self) -> dict[str, Any]:
        """Return the latest NUTS step's statistics. `diverging` covers all since the last call."""
        return self._nuts.statistics()


class _Nuts(Move):
    """One chain's NUTS step, in coordinates that whiten the model's normal approximation."""

    is_long = True
    is_reversible = True

    def __init__(self, sampler: Sampler) -> None:
        self._model = sampler.model
        self._step_size = StepSize(sampler.target_accept)
        self._metric = sampler.metric
        self._places = sampler.metric.dense
        self._transitions: list[NutsTransition] = []

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        model = self._model
        metric = self._metric_at(point)
        start = model.position(point)

        def at(whitened: np.ndarray) -> Point:
            return point | model.continuous(start + metric.offset(whitened))

        def log_density(whitened: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = model.log_posterior(at(whitened), gradient=True)
            return value, metric.whitened_gradient(gradient)

        settings = self._step_size.value, rng, warming_up, model.geometry.has_walls
        result = transition(np.zeros(len(start)), log_density, *settings)
        self._transitions.append(result)
        if warming_up:
            self._step_size.update(result.acceptance_rate)
        return at(result.position)

    def statistics(self) -> dict[str, Any]:
        latest = self._transitions[-1]._replace(
            diverging=any(step.diverging for step in self._transitions)
        )
        self._transitions = [latest._replace(diverging=False)]
        return dict(zip(STATISTICS, latest[1:], strict=True))

    def _metric_at(self, point: Point) -> Metric:
        """Return the metric for this point's structure, which changes if the structure is learnt.

        The precision matrix was computed for the structure at the mode. Another structure has only
        some of those edges, and has them in other positions. The shared edges keep their precision,
        and the other edges get unit precision.
        """
        places = self._model.places(point)
        if places is not self._places and not np.array_equal(places, self._places):
            kept = places >= 0
            self._places = places
            self._metric = Metric.of(places[kept], self._model.mass_matrix[1][np.ix_(kept, kept)])
        return self._metric
