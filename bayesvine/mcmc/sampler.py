"""One Markov chain on any `JointModel`: the copula's own moves, and then NUTS, again and again."""

import operator
from collections.abc import Iterator
from copy import copy
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
import pytensor
from pymc.model.core import ValueGradFunction
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker
from scipy import linalg

from bayesvine.backend.graph import initial_point
from bayesvine.backend.versions import start_chain
from bayesvine.mcmc.nuts import MassMatrix, ShortNUTS
from bayesvine.model.blocks import Point
from bayesvine.model.joint import JointModel

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "tree_size",
    "acceptance_rate": "mean_tree_accept",
    "lp": "model_logp",
}
"""What is kept of each NUTS step: ArviZ's name for it, and PyMC's."""


class Sampler:
    """What a fit's chains share. It is made once, so that no worker repeats the set-up."""

    def __init__(self, model: JointModel, graph: Any, target_accept: float) -> None:
        self.model = model
        self.graph = graph
        self.target_accept = target_accept
        self.origin = initial_point(model)
        self.mass = MassMatrix(len(model.position(model.mode)), *model.precision)
        self.moves = model.copula.moves(model)
        self.unrecorded = {name for name, own in model.variables.items() if not own.is_recorded}
        # The graph is one large op. Compiling it would take seconds and gain nothing.
        mode = Mode(VMLinker(use_cloop=False, c_thunks=False, allow_gc=False), "fast_compile")
        with pytensor.config.change_flags(cxx=""):
            self.gradient = ValueGradFunction(
                [reduce(operator.add, graph.replace_rvs_by_values(graph.potentials))],
                graph.continuous_value_vars,
                {variable: self.origin[variable.name] for variable in graph.discrete_value_vars},
                dtype="float64",
                ravel_inputs=True,
                initial_point=self.origin,
                mode=mode,
                trust_input=True,
            )

    def start(self, rng: np.random.Generator) -> Point:
        """Return a point more dispersed than the posterior, so that R-hat means something."""
        shift = rng.uniform(-2, 2, self.mass.size)
        shift[self.mass.dense] = linalg.solve_triangular(self.mass.root.T, shift[self.mass.dense])
        position = self.model.position(self.model.mode) + shift
        return self.origin | self.model.continuous(position) | self.model.copula.dispersed(rng)

    def iterations(self, rng: np.random.Generator, tune: int) -> Iterator[Point]:
        """Yield what one chain records at each iteration, of which the first `tune` warm it up."""
        point = self.start(rng)
        moves = [copy(move) for move in self.moves]
        *streams, nuts_stream = rng.spawn(len(moves) + 1)
        for move in moves:
            move.reset()
        nuts = self._nuts()
        start_chain(nuts, nuts_stream, tune)
        for done in count():
            if done == tune:
                nuts.stop_tuning()
            for move, stream in zip(moves, streams, strict=True):
                point = move.step(point, stream, warming_up=done < tune)
            self._follow(point, nuts.potential)
            point, (statistics,) = nuts.step(point)
            yield (
                {name: value for name, value in point.items() if name not in self.unrecorded}
                | self.model.copula.by_products(point, self.model, rng)
                | {name: statistics[theirs] for name, theirs in STATISTICS.items()}
            )

    def _nuts(self) -> ShortNUTS:
        return ShortNUTS(
            self.graph.continuous_value_vars,
            model=self.graph,
            logp_dlogp_func=self.gradient,
            potential=copy(self.mass),
            initial_point=self.origin,
            target_accept=self.target_accept,
            step_scale=1.0,
        )

    def _follow(self, point: Point, mass: MassMatrix) -> None:
        """If the copula's coordinates have changed places, keep the mode's mass on those left."""
        if (of_copula := self.model.copula.places(point)) is not None:
            dense, precision = self.model.precision
            places = np.append(of_copula, np.arange(len(of_copula), mass.size))[dense]
            mass.assign(places[places >= 0], precision[np.ix_(places >= 0, places >= 0)])
