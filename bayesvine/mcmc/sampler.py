"""One Markov chain on any `JointModel`: the copula's own moves, and then NUTS, again and again."""

import operator
from collections.abc import Iterator
from copy import copy
from functools import reduce
from itertools import count

import numpy as np
import pytensor
from pymc.model.core import ValueGradFunction
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker
from scipy import linalg

from bayesvine.backend.graph import initial_point, pymc_model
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

    def __init__(self, model: JointModel, target_accept: float) -> None:
        self.model = model
        self.graph = graph = pymc_model(model)
        self.target_accept = target_accept
        self.origin = initial_point(model)
        self.mass = MassMatrix(len(model.position(model.mode)), *model.precision)
        self.moves = model.copula.moves(model)
        self.moved = [variable for variable in graph.value_vars if variable.name in model.slices]
        held = [variable for variable in graph.value_vars if variable.name not in model.slices]
        # The graph is one large op. Compiling it would take seconds and gain nothing.
        mode = Mode(VMLinker(use_cloop=False, c_thunks=False, allow_gc=False), "fast_compile")
        with pytensor.config.change_flags(cxx="", floatX="float64"):
            self.gradient = ValueGradFunction(
                [reduce(operator.add, graph.replace_rvs_by_values(graph.potentials))],
                self.moved,
                {variable: self.origin[variable.name] for variable in held},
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
        return self.origin | self.model.continuous(position) | self.model.dispersed(rng)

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
            point = self.model.refreshed(point, rng)
            has_diverged = False
            for _ in range(self.model.sweeps):
                for move, stream in zip(moves, streams, strict=True):
                    point = move.step(point, stream, warming_up=done < tune)
                self._follow(point, nuts.potential)
                point, (statistics,) = nuts.step(point)
                has_diverged |= statistics["diverging"]
            kept = {name: statistics[theirs] for name, theirs in STATISTICS.items()}
            yield self.model.recordable(point, rng) | kept | {"diverging": np.array(has_diverged)}

    def _nuts(self) -> ShortNUTS:
        return ShortNUTS(
            self.moved,
            model=self.graph,
            logp_dlogp_func=self.gradient,
            potential=copy(self.mass),
            initial_point=self.origin,
            target_accept=self.target_accept,
            step_scale=1.0,
            dtype="float64",
        )

    def _follow(self, point: Point, mass: MassMatrix) -> None:
        """If the copula's coordinates have changed places, keep the mode's mass on those left."""
        dense, precision = self.model.precision
        if (places := self.model.places(point)) is not dense:
            mass.assign(places[places >= 0], precision[np.ix_(places >= 0, places >= 0)])
