"""PyMC step methods: NUTS for the continuous coordinates, and jumps between families."""

from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker
from pymc import NUTS
from pymc.model.core import ValueGradFunction
from pymc.step_methods.compound import BlockedStep, CompoundStep
from pymc.step_methods.hmc.quadpotential import QuadPotential
from scipy import linalg, special

from bayesvine.inference.target import Target
from bayesvine.vines import jumps

_TEMPER = 0.7  # proposals go by the posterior to this power, so rare families are visited briefly
_FLOOR = 0.03  # the share of proposals spread evenly, which keeps every family reachable
_GUESS_WEIGHT = 20  # Laplace's probabilities count as this many warm-up visits


class IndicatorStep(BlockedStep):
    """Metropolis-Hastings on each edge's family, at fixed xi and counting the later trees.

    Proposals do not depend on the current family, so an edge that is sure of its family costs
    almost nothing. They are learnt in warm-up only.
    """

    name = "indicators"
    default_blocked = True
    stats_dtypes_shapes: dict = {"jumps": (np.int64, [])}

    def __init__(self, vars: list, *, target: Target, model: Any, **_: Any) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.target, self.rng = target, np.random.default_rng()
        self._workspace = jumps.workspace(target.chart.network.wiring, *target.margins.scores.shape)
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.tune = True
        self._visits = _GUESS_WEIGHT * np.exp(self.target.chart.log_probabilities)
        self._learn()

    def _learn(self) -> None:
        allowed, tempered = np.isfinite(self.target.chart.log_weights), self._visits**_TEMPER
        self._proposal = (1 - _FLOOR) * _shares(tempered) + _FLOOR * _shares(allowed)
        self._cumulative = self._proposal.cumsum(axis=1)
        self._cumulative /= self._cumulative[:, -1:]

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        chart, margins, rng = self.target.chart, self.target.margins, self.rng
        codes, edges = point["family"], np.arange(len(point["family"]))
        scores = margins.forward(point["eta"])[0] if margins.size else margins.scores
        # A Gibbs draw of the coordinates that the current families leave unused.
        xi = np.where(chart.used(codes), point["xi"], rng.standard_normal(chart.shape))

        def weigh(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            params, _, log_prior, _ = chart.decode(codes, xi)
            log_weight = chart.log_weights[edges, codes] - np.log(self._proposal[edges, codes])
            return params, log_prior + log_weight

        proposed = (rng.random((len(edges), 1)) >= self._cumulative).sum(axis=1)
        (params, now), (new_params, then) = weigh(codes), weigh(proposed)
        accepted = jumps.sweep(
            *(chart.network.table, chart.network.wiring, *self._workspace, scores),
            *(codes, params, proposed, new_params, then - now),
            -rng.standard_exponential((len(edges), 2)),
        )
        codes = np.where(accepted, proposed, codes)
        if self.tune:
            self._visits[edges, codes] += 1
            self._learn()
        return point | {"family": codes, "xi": xi}, [{"jumps": accepted.sum()}]


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)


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


class Sampler:
    """Makes, for each chain, a compound step and a starting point. Chains share the gradient."""

    def __init__(self, model: Any, target: Target, target_accept: float) -> None:
        self.model, self.target, self.target_accept = model, target, target_accept
        self.continuous = model.continuous_value_vars
        self.dense, self.precision = target.precision
        point = self._point(target.codes, target.mode)
        # The graph is a handful of large ops. Compiling it would take seconds and gain nothing.
        mode = Mode(VMLinker(use_cloop=False, c_thunks=False, allow_gc=False), "fast_compile")
        with pytensor.config.change_flags(cxx=""):
            self.gradient = ValueGradFunction(
                [model.potentiallogp],
                self.continuous,
                {model.rvs_to_values[model["family"]]: point["family"]},
                dtype="float64",
                ravel_inputs=True,
                initial_point=point,
                mode=mode,
                trust_input=True,
            )

    def _point(self, codes: np.ndarray, position: np.ndarray) -> dict[str, np.ndarray]:
        xi, eta = self.target.split(position)
        return {"family": codes, "xi": xi} | ({"eta": eta} if len(eta) else {})

    def start(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A point more dispersed than the posterior, so that R-hat means something."""
        target = self.target
        shift = rng.uniform(-2, 2, len(target.mode))
        root = np.linalg.cholesky(self.precision)
        shift[self.dense] = linalg.solve_triangular(root.T, shift[self.dense])
        flattened = special.softmax(target.chart.log_probabilities / 3, axis=1)
        return self._point(rng.multinomial(1, flattened).argmax(axis=1), target.mode + shift)

    def step(self) -> Any:
        target, size = self.target, len(self.target.mode)
        steps = [
            NUTS(
                self.continuous,
                model=self.model,
                logp_dlogp_func=self.gradient,
                potential=Curvature(size, self.dense, self.precision),
                initial_point=self._point(target.codes, target.mode),
                target_accept=self.target_accept,
                step_scale=1.0,
            )
        ]
        if len(target.chart.network.choices) > 1:
            steps.insert(0, IndicatorStep([self.model["family"]], target=target, model=self.model))
        return CompoundStep(steps)
