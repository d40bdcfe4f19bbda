"""One Markov chain on any `JointModel`: the copula's own moves, and then NUTS, again and again."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayesvine.mcmc.nuts import StepSize, Transition, transition
from bayesvine.model.blocks import Point
from bayesvine.model.joint import JointModel

STATISTICS = Transition._fields[1:]
"""What is kept of each NUTS step."""


class Metric(NamedTuple):
    """The posterior's precision `root @ root.T` on the coordinates `dense`, and 1 on the rest."""

    dense: np.ndarray
    root: np.ndarray
    inverse_root: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray, precision: np.ndarray) -> "Metric":
        root = np.linalg.cholesky(precision)
        return cls(dense, root, linalg.lapack.dtrtri(root, lower=1)[0] if len(root) else root)

    def whitened(self, offset: np.ndarray) -> np.ndarray:
        return self._times(self.root.T, offset)

    def offset(self, whitened: np.ndarray) -> np.ndarray:
        return self._times(self.inverse_root.T, whitened)

    def whitened_gradient(self, gradient: np.ndarray) -> np.ndarray:
        return self._times(self.inverse_root, gradient)

    def _times(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        product = vector.copy()
        product[self.dense] = matrix @ vector[self.dense]
        return product


class Sampler:
    """What a fit's chains share. It is made once, so that no worker repeats the set-up."""

    def __init__(self, model: JointModel, target_accept: float) -> None:
        self.model = model
        self.target_accept = target_accept
        self.metric = Metric.of(*model.precision)
        self.moves = model.copula.moves(model)

    def start(self, rng: np.random.Generator) -> Point:
        """Return a point more dispersed than the posterior, so that R-hat means something."""
        mode = self.model.position(self.model.mode)
        position = mode + self.metric.offset(rng.uniform(-2, 2, len(mode)))
        return self.model.origin | self.model.continuous(position) | self.model.dispersed(rng)


class Chain:
    """An iterator over what one chain records, of which the first `tune` iterations warm it up."""

    def __init__(self, sampler: Sampler, seed: np.random.SeedSequence, tune: int) -> None:
        self._model = sampler.model
        self._rng = np.random.default_rng(seed)
        self._warm_up_left = tune
        self._point = sampler.start(self._rng)
        self._moves = [copy(move) for move in sampler.moves]
        *self._streams, nuts_stream = self._rng.spawn(len(self._moves) + 1)
        for move in self._moves:
            move.reset()
        self._nuts = _Nuts(sampler, nuts_stream)

    def learn_from(self, warm_up: Sequence[Point]) -> None:
        """Let the moves learn from the points that the other chains visited in their warm-up."""
        for move in self._moves:
            move.learn_from(warm_up)

    def __next__(self) -> Point:
        warming_up = self._warm_up_left > 0
        self._warm_up_left -= 1
        point = self._model.refreshed(self._point, self._rng)
        has_diverged = False
        for sweep in range(self._model.sweeps):
            is_whole = sweep % 2 == 0  # one NUTS step is a fresh draw, but the indicators lag
            for move, stream in zip(self._moves, self._streams, strict=True):
                if is_whole or not move.is_long:
                    point = move.step(point, stream, warming_up)
            if is_whole:
                point, made = self._nuts.step(point, warming_up)
                has_diverged |= made.diverging
        self._point = point
        statistics: dict[str, Any] = dict(zip(STATISTICS, made[1:], strict=True))
        statistics["diverging"] = has_diverged
        return self._model.recordable(point, self._rng) | statistics


class _Nuts:
    """One chain's NUTS step, in coordinates that whiten the model's normal approximation.

    Warm-up tunes the step size, and moves that approximation from the mode to the mean.
    """

    def __init__(self, sampler: Sampler, rng: np.random.Generator) -> None:
        self._model = sampler.model
        self._rng = rng
        self._step_size = StepSize(sampler.target_accept)
        self._metric = sampler.metric
        self._places = sampler.metric.dense
        self._mean = np.zeros(len(self._places))

    def step(self, point: Point, warming_up: bool) -> tuple[Point, Transition]:
        model = self._model
        metric = self._metric_at(point)
        is_placed = self._places >= 0
        centre = model.centre(point)
        centre[metric.dense] += self._mean[is_placed]
        pulls = []

        def at(whitened: np.ndarray) -> Point:
            return point | model.continuous(centre + metric.offset(whitened))

        def log_density(whitened: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = model.log_posterior(at(whitened), gradient=True)
            gradient = metric.whitened_gradient(gradient)
            pulls.append(gradient + whitened)
            return value, gradient

        start = metric.whitened(model.position(point) - centre)
        made = transition(start, log_density, self._step_size.value, self._rng, warming_up)
        if warming_up:
            self._step_size.update(made.acceptance_rate)
            # For a normal law, the gradient plus the position is the mean, wherever it is taken.
            if self._step_size.updates > 10:
                pull = metric.offset(np.clip(pulls[0], -2, 2))[metric.dense]
                self._mean[is_placed] += pull / (self._step_size.updates - 5)
        return at(made.position), made

    def _metric_at(self, point: Point) -> Metric:
        """If the copula's coordinates have changed places, keep the precision of those left."""
        places = self._model.places(point)
        if places is not self._places and not np.array_equal(places, self._places):
            kept = places >= 0
            self._places = places
            self._metric = Metric.of(places[kept], self._model.precision[1][np.ix_(kept, kept)])
        return self._metric
