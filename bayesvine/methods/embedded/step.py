"""The step method with which `pymc.sample` updates a vine's indicators and coordinates.

Given the rest of the model, the normal scores that enter the vine are known. Each step is therefore
one iteration of the sampler behind `fit`, on those scores. That sampler's whitening is fitted again
a few times during tuning, as the margins settle, and is fixed afterwards.
"""

from __future__ import annotations

import multiprocessing
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesvine.backend.rows import copula_scores
from bayesvine.backend.tau_potentials import check_potentials
from bayesvine.backend.terms import Evaluator, LogDensitySum
from bayesvine.backend.versions import import_pymc
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.copulas.vine.whitening import Whitening
from bayesvine.edge_fits.links import Linker
from bayesvine.margins.collection import Margins
from bayesvine.margins.uniform import Uniform
from bayesvine.mcmc.sampler import Chain, Sampler
from bayesvine.messages import warn
from bayesvine.methods.embedded.definition import EmbeddedVine, vine_of
from bayesvine.model.blocks import Point
from bayesvine.model.extended import Additions, ExtendedModel
from bayesvine.model.joint import JointModel
from bayesvine.numerics import threads
from bayesvine.numerics.normal import clipped_scores, to_uniforms
from bayesvine.selection.sequential import fit_trees

pm = import_pymc()
_steps = pm.step_methods

# The tuning iterations at which the whitening is fitted. The vine does not move before the first,
# because margins that are still far from their posterior would mislead it.
_FIRST_FIT = 15
_LATER_FITS = (40, 80, 160, 320, 640)
_TARGET_ACCEPT = 0.8


class VineStep(_steps.compound.BlockedStep):  # type: ignore[name-defined]
    """Jumps between families, and NUTS, for every vine of `add_vine` that has indicators."""

    name = "vine"
    stats_dtypes_shapes: dict[str, Any] = {"vine_diverging": (bool, [])}

    def __init__(
        self, vars: Sequence[Any], *, model: Any = None, rng: Any = None, **_: Any
    ) -> None:
        graph = pm.modelcontext(model)
        self.vars = pm.util.get_value_vars_from_user_vars(vars, graph)
        self.var_names = [value.name for value in self.vars]
        self.rng = np.random.default_rng(rng)
        self.tune = True
        vines = dict.fromkeys(vine_of(graph.values_to_rvs[value]) for value in self.vars)
        self._updates = [_Update(vine, graph, self.var_names) for vine in vines if vine]
        with_zeros = [vine for vine in vines if vine and vine.may_be_independent]
        check_potentials(graph, {f"{vine.name}_tau": vine.family_name for vine in with_zeros})
        self._has_stepped = False

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        vine = vine_of(var)
        kinds = _steps.compound.Competence
        return kinds.IDEAL if vine and vine.has_indicators else kinds.INCOMPATIBLE

    def reset_tuning(self) -> None:
        """Start afresh. PyMC calls this before each chain that it runs with the same instance."""
        self.tune = True
        for update in self._updates:
            update.reset()

    def step(self, point: dict) -> tuple[dict, list[dict]]:
        if not self._has_stepped and _is_forked_on_macos():
            warn(
                "PyMC has forked this worker, and Apple's linear algebra library can crash or hang "
                "in a forked process. If that happens, call pymc.sample with mp_ctx='spawn'",
                UserWarning,
            )
        self._has_stepped = True
        with threads.using(1), np.errstate(all="ignore"):
            for update in self._updates:
                point = point | update.step(point, self.rng, self.tune)
        return point, [{"vine_diverging": any(update.has_diverged for update in self._updates)}]


def _is_forked_on_macos() -> bool:
    """Return whether this is a worker as PyMC 5 starts them by default on Apple silicon."""
    process = type(multiprocessing.current_process())
    return sys.platform == "darwin" and process.__name__ == "ForkProcess"


def register_step() -> None:
    """Put the step first in PyMC's list, because PyMC picks the first of the most competent."""
    if VineStep not in _steps.STEP_METHODS:
        _steps.STEP_METHODS.insert(0, VineStep)


class _Update:
    """One chain's update of one vine, given the rest of a PyMC model."""

    def __init__(self, vine: EmbeddedVine, graph: Any, assigned: Sequence[str]) -> None:
        names = vine.family_name, vine.coordinates_name
        if not set(names) <= set(assigned):
            raise ValueError(
                f"{names[0]!r} and {names[1]!r} must be updated together; do not assign a step "
                "method to either of them"
            )
        self._vine = vine
        self._scores = Evaluator([copula_scores(graph, vine.name)], graph.value_vars)
        # Find the other terms that depend on the vine. Searching the graph of the log-density finds
        # them all, even one that depends on it only through a variable's transform.
        values = {graph.rvs_to_values[graph[name]] for name in names}
        factors = [
            factor
            for factor in graph.basic_RVs + graph.potentials
            if factor.name not in (*names, vine.name)
        ]
        terms = graph.logp(vars=factors, sum=False) if factors else []
        others = [
            factor
            for factor, term in zip(factors, terms, strict=True)
            if values & {*ancestors([term])}
        ]
        self._terms = LogDensitySum(graph, others, [vine.coordinates_name]) if others else None
        self.reset()

    def reset(self) -> None:
        self._iterations = 0
        self._chain: Chain | None = None
        self.has_diverged = False

    def step(self, values: dict, rng: np.random.Generator, is_tuning: bool) -> dict:
        """Return the vine's new values by name, given the values of all the model's variables."""
        self._iterations += 1
        if is_tuning and self._scores.reads and self._iterations < _FIRST_FIT:
            return {}
        vine = self._vine
        given: Point = {"scores": clipped_scores(self._scores(values)[0]), "others": values}  # type: ignore[dict-item]
        is_first = self._chain is None
        can_change = bool(self._scores.reads or self._terms)
        if self._chain is None or (is_tuning and can_change and self._iterations in _LATER_FITS):
            self._chain = self._fitted_chain(given, rng)
        if is_first:  # start from an overdispersed point, as the chains of `fit` do
            point = self._chain.point
        else:
            family = values[vine.family_name]
            x = values[vine.coordinates_name]
            point = self._chain.point | {
                "family": family,
                "xi": self._whitening.whitened(family, x),
            }
        point = self._chain.advanced(point | given, is_tuning)
        self.has_diverged = self._chain.statistics()["diverging"]
        new = _in_pymc(vine, self._whitening, point)
        return {name: value.astype(values[name].dtype) for name, value in new.items()}

    def _fitted_chain(self, given: Point, rng: np.random.Generator) -> Chain:
        """Whiten the vine around its mode for the current scores, and return a new chain on it."""
        vine = self._vine
        scores = given["scores"]
        linker = Linker(scores, vine.structure.names, vine.wiring.choices, vine.edge_prior)
        fits = fit_trees(linker, vine.structure, vine.structure.truncation)[1]
        margins = Margins([Uniform(column) for column in to_uniforms(scores)])
        block = VineBlock(vine.structure, vine.wiring, fits)
        at_mode = JointModel.of(margins, block).at_posterior_mode()
        # Drop the allowance for skewness, which the gradient of `_Rest` does not account for.
        unskewed = replace(cast(VineBlock, at_mode.copula), bends=None)
        self._whitening = unskewed.whitening
        rest = _Rest(vine, self._whitening, self._terms)
        model = _Conditional.around(at_mode.joined(unskewed), rest, **given)
        seed = np.random.SeedSequence(rng.integers(2**63))
        return Chain(Sampler(model, _TARGET_ACCEPT), seed, 0)


def _in_pymc(vine: EmbeddedVine, whitening: Whitening, point: Point) -> Point:
    """Return a point's indicators and coordinates under PyMC's names, and on the prior's scale."""
    family = point["family"]
    x = whitening.decode(family, point["xi"], np.arange(len(family))).x
    return {vine.family_name: family, vine.coordinates_name: x}


class _Conditional(ExtendedModel):
    """A vine's posterior, given the rest of the PyMC model.

    A point carries the normal scores under "scores", and PyMC's values under "others".
    """

    def _forward(self, point: Point) -> tuple[np.ndarray, float, Any]:
        return point["scores"], 0.0, {}


@dataclass(frozen=True)
class _Rest(Additions):
    """The terms of the PyMC model, other than the vine's own, that depend on the vine."""

    vine: EmbeddedVine
    whitening: Whitening
    terms: LogDensitySum | None

    variables = {}

    @property
    def reads(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("family", "xi") if self.terms else ()

    def log_density(self, point: Point, gradient: bool) -> tuple[float, Point]:
        if self.terms is None:
            return 0.0, {}
        values = point["others"] | _in_pymc(self.vine, self.whitening, point)  # type: ignore[operator]
        value, slopes = self.terms(values, gradient)
        if not slopes:
            return value, {}
        jacobians = self.whitening.jacobians(point["family"], point["xi"])
        return value, {"xi": (slopes[self.vine.coordinates_name][:, None] @ jacobians)[:, 0]}
