"""PyMC step methods: NUTS for the continuous coordinates, compounded with the indicators' steps."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any

import numpy as np
import pytensor
import xarray as xr
from pymc import NUTS
from pymc.model.core import ValueGradFunction
from pymc.step_methods.compound import CompoundStep
from pymc.step_methods.hmc.quadpotential import QuadPotential
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker
from scipy import linalg, special

from bayesvine.inference.dynamic.recording import dynamic_draws
from bayesvine.inference.dynamic.target import DynamicTarget
from bayesvine.inference.graph import Total
from bayesvine.inference.indicators import IndicatorStep, OutlierStep, WholeIndicatorStep
from bayesvine.inference.leaps import LeapStep
from bayesvine.inference.recording import Labelled
from bayesvine.inference.target import Point, Target

_FAR_ENOUGH = 2.0


class Curvature(QuadPotential):
    """A fixed mass matrix: the posterior's precision on some coordinates, and 1 on the rest."""

    dtype = "float64"

    def __init__(self, size: int, dense: np.ndarray, precision: np.ndarray) -> None:
        super().__init__()
        self.size = size
        self.assign(dense, precision)

    def assign(self, dense: np.ndarray, precision: np.ndarray) -> None:
        self.dense = dense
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


class Sampler(ABC):
    """Makes, for each chain, a compound step and a starting point. Chains share the gradient."""

    statistics: tuple[str, ...] = (
        "diverging",
        "energy",
        "step_size",
        "tree_size",
        "mean_tree_accept",
        "model_logp",
    )

    def __init__(self, model: Any, target: Any, target_accept: float) -> None:
        self.model, self.target, self.target_accept = model, target, target_accept
        self.mass = Curvature(len(target.mode), *target.precision)
        # The graph is a handful of large ops. Compiling it would take seconds and gain nothing.
        mode = Mode(VMLinker(use_cloop=False, c_thunks=False, allow_gc=False), "fast_compile")
        with pytensor.config.change_flags(cxx=""):
            self.gradient = ValueGradFunction(
                [Total()(*model.replace_rvs_by_values(model.potentials))],
                model.continuous_value_vars,
                {variable: self.origin[variable.name] for variable in model.discrete_value_vars},
                dtype="float64",
                ravel_inputs=True,
                initial_point=self.origin,
                mode=mode,
                trust_input=True,
            )

    @property
    @abstractmethod
    def origin(self) -> Point: ...

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Point: ...

    @abstractmethod
    def step(self) -> Any: ...

    @abstractmethod
    def record(self, trace: dict[str, np.ndarray], seed: np.random.SeedSequence) -> xr.Dataset: ...

    def _scattered(self, rng: np.random.Generator) -> np.ndarray:
        """A position more dispersed than the posterior, so that R-hat means something."""
        shift, dense = rng.uniform(-2, 2, len(self.target.mode)), self.mass.dense
        shift[dense] = linalg.solve_triangular(self.mass.root.T, shift[dense])
        return self.target.mode + shift

    def _nuts(self, kind: type = ShortNUTS) -> Any:
        return kind(
            self.model.continuous_value_vars,
            model=self.model,
            logp_dlogp_func=self.gradient,
            potential=copy(self.mass),
            initial_point=self.origin,
            target_accept=self.target_accept,
            step_scale=1.0,
        )

    @staticmethod
    def _eta(trace: dict[str, np.ndarray]) -> np.ndarray:
        return trace.get("eta", np.empty((*trace["xi"].shape[:2], 0)))


class RivalSampler(Sampler):
    @property
    def origin(self) -> Point:
        return self.target.point(None, self.target.mode)

    def start(self, rng: np.random.Generator) -> Point:
        return self.target.point(None, self._scattered(rng))

    def step(self) -> Any:
        return self._nuts()

    def record(self, trace: dict[str, np.ndarray], seed: np.random.SeedSequence) -> xr.Dataset:
        return self.target.record(np.concatenate([trace["xi"], self._eta(trace)], axis=2), seed)


class VineSampler(Sampler):
    indicator_step = IndicatorStep

    def __init__(
        self,
        model: Any,
        target: Target,
        labels: Labelled,
        target_accept: float,
        outliers: float = 0.0,
    ) -> None:
        self.labels, self.outliers = labels, outliers
        self.statistics += ("outlier_share",) * bool(outliers)
        super().__init__(model, target, target_accept)
        self._prepare()

    def _prepare(self) -> None:
        """Find the leaps here, so that each worker need not."""
        self.leaps = any([self.target.couplings, self.target.modes])

    @property
    def origin(self) -> Point:
        clean = (
            {"clean": self.target.margins.weights.round().astype(np.int64)} if self.outliers else {}
        )
        return self.target.point(self.target.codes, self.target.mode) | clean

    def start(self, rng: np.random.Generator) -> Point:
        return self._dispersed(self.target, rng)

    def _dispersed(self, target: Target, rng: np.random.Generator) -> Point:
        position = self._scattered(rng)
        flattened = special.softmax(target.chart.log_probabilities / 3, axis=1)
        return self.origin | target.point(rng.multinomial(1, flattened).argmax(axis=1), position)

    def _outlier_steps(self, space: Any) -> list:
        options = {"space": space, "prior": self.outliers, "model": self.model}
        return [OutlierStep([self.model["clean"]], **options)] if self.outliers else []

    def step(self) -> Any:
        family, steps = [self.model["family"]], self._outlier_steps(self.target)
        if len(self.target.chart.network.choices) > 1:
            steps.append(self.indicator_step(family, space=self.target, model=self.model))
        if self.leaps:
            steps.append(LeapStep(family, target=self.target, model=self.model))
        return CompoundStep([*steps, self._nuts()])

    def record(self, trace: dict[str, np.ndarray], seed: np.random.SeedSequence) -> xr.Dataset:
        return self.target.record(self.labels, trace["family"], trace["xi"], self._eta(trace), seed)


class SerialSampler(VineSampler):
    indicator_step = WholeIndicatorStep


class DynamicSampler(SerialSampler):
    target: DynamicTarget

    def record(self, trace: dict[str, np.ndarray], seed: np.random.SeedSequence) -> xr.Dataset:
        draws = trace["family"], trace["xi"], self._eta(trace), trace["zeta"]
        return dynamic_draws(self.target, self.labels, *draws, seed)
