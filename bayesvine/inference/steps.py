"""PyMC step methods: NUTS for the continuous coordinates, compounded with the indicators' steps."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
from pymc import NUTS
from pymc.model.core import ValueGradFunction
from pymc.step_methods.compound import CompoundStep
from pymc.step_methods.hmc.quadpotential import QuadPotential
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker
from scipy import linalg, special

from bayesvine.inference.graph import Total
from bayesvine.inference.indicators import IndicatorStep
from bayesvine.inference.leaps import LeapStep
from bayesvine.inference.target import Target
from bayesvine.vines import jumps

_FAR_ENOUGH = 2.0


class Curvature(QuadPotential):
    """A fixed mass matrix: the posterior's precision on some coordinates, and 1 on the rest."""

    dtype = "float64"

    def __init__(self, size: int, dense: np.ndarray, precision: np.ndarray) -> None:
        super().__init__()
        self.size, self.dense = size, dense
        self.root, self.covariance = np.linalg.cholesky(precision), np.linalg.inv(precision)

    def velocity(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.positive(x, out=out)
        out[self.dense] = self.covariance @ x[self.dense]
        return out

    def energy(self, x: np.ndarray, velocity: np.ndarray | None = None) -> float:
        return x @ (self.velocity(x) if velocity is None else velocity) / 2

    def velocity_energy(self, x: np.ndarray, v_out: np.ndarray) -> float:
        return self.energy(x, self.velocity(x, v_out))

    def random(self) -> np.ndarray:
        momentum = self.rng.standard_normal(self.size)
        momentum[self.dense] = self.root @ momentum[self.dense]
        return momentum


class ShortNUTS(NUTS):
    """NUTS that stops doubling once it has gone far enough for a whitened posterior.

    A U-turn takes half a period, but a little over a quarter already gives a fresh draw. The
    depth follows the step size, and so is fixed after warm-up.
    """

    def astep(self, q0: Any) -> Any:
        step_size = self.step_adapt.current(self.tune)
        depth = int(np.clip(np.ceil(np.log2(1 + _FAR_ENOUGH / step_size)), 2, 10))
        self.max_treedepth = self.early_max_treedepth = min(depth, 6) if self.tune else depth
        return super().astep(q0)


class Sampler:
    """Makes, for each chain, a compound step and a starting point. Chains share the gradient."""

    def __init__(self, model: Any, target: Target, target_accept: float) -> None:
        self.model, self.target, self.target_accept = model, target, target_accept
        self.continuous = model.continuous_value_vars
        self.mass = Curvature(len(target.mode), *target.precision)
        self.leaps = any([target.couplings, target.modes])  # found here, not by each worker
        point = target.point(target.codes, target.mode)
        # The graph is a handful of large ops. Compiling it would take seconds and gain nothing.
        mode = Mode(VMLinker(use_cloop=False, c_thunks=False, allow_gc=False), "fast_compile")
        with pytensor.config.change_flags(cxx=""):
            self.gradient = ValueGradFunction(
                [Total()(*model.replace_rvs_by_values(model.potentials))],
                self.continuous,
                {model.rvs_to_values[model["family"]]: point["family"]},
                dtype="float64",
                ravel_inputs=True,
                initial_point=point,
                mode=mode,
                trust_input=True,
            )

    @cached_property
    def _workspace(self) -> tuple[np.ndarray, np.ndarray]:
        return jumps.workspace(self.target.chart.network.wiring, *self.target.margins.scores.shape)

    def start(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A point more dispersed than the posterior, so that R-hat means something."""
        target = self.target
        shift = rng.uniform(-2, 2, len(target.mode))
        dense = self.mass.dense
        shift[dense] = linalg.solve_triangular(self.mass.root.T, shift[dense])
        flattened = special.softmax(target.chart.log_probabilities / 3, axis=1)
        return target.point(rng.multinomial(1, flattened).argmax(axis=1), target.mode + shift)

    def step(self) -> Any:
        target = self.target
        steps = [
            ShortNUTS(
                self.continuous,
                model=self.model,
                logp_dlogp_func=self.gradient,
                potential=copy(self.mass),
                initial_point=target.point(target.codes, target.mode),
                target_accept=self.target_accept,
                step_scale=1.0,
            )
        ]
        family, shared = [self.model["family"]], {"target": target, "model": self.model}
        if self.leaps:
            steps.insert(0, LeapStep(family, **shared))
        if len(target.chart.network.choices) > 1:
            steps.insert(0, IndicatorStep(family, workspace=self._workspace, **shared))
        return CompoundStep(steps)
