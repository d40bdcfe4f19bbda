"""The block of a vine: an indicator `family` and whitened coordinates `xi` for each edge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayesvine.copulas.vine.family_jumps import FamilyJumps, LocalFamilyJumps
from bayesvine.copulas.vine.mode_jumps import ModeJumps
from bayesvine.copulas.vine.mode_search import highest_mode
from bayesvine.copulas.vine.skewness import Bends
from bayesvine.copulas.vine.whitening import EdgeParameters, Whitening
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.model.blocks import (
    ROUGH,
    CopulaBlock,
    Density,
    Groups,
    Join,
    Move,
    PairCopulas,
    Point,
    Rows,
    Trace,
    Variable,
)
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import edge_draws
from bayesvine.model.specification import Specification
from bayesvine.numerics.tracing.assembly import SINGLE
from bayesvine.selection.sequential import fit_trees
from bayesvine.vines.jumps import NO_EDGES, load_shifts, workspace
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import NO_SHIFTS, VineWiring

_SMALL = 10  # the most edges in a vine that counts as small
_WORTH_ROUGHNESS = 20_000  # rows times dependent edges, from which single precision saves time
START_TEMPER = 3  # chains draw their first families by the probabilities to the power 1 / this


@dataclass(frozen=True, eq=False)
class VineBlock(CopulaBlock):
    """A vine whose coordinates are whitened by a Laplace approximation of each family on each edge.

    Attributes
    ----------
    structure : Structure
        The variables and the edges.
    wiring : VineWiring
        The compiled likelihood of that structure, with the candidate families.
    fits : sequence of EdgeFit
        For each edge, the Laplace approximation of every candidate family's posterior.
    other_modes : tuple of Point
        Local modes at which the posterior is nearly as high as at the main one, where xi is 0.
    bends : Bends, optional
        Corrections for the skewness that the Laplace approximations miss.
    """

    structure: Structure
    wiring: VineWiring
    fits: Sequence[EdgeFit]
    other_modes: tuple[Point, ...] = ()
    bends: Bends | None = None

    is_whitened = True
    warm_up = 50
    takes_intervals = True
    kind: ClassVar[str] = "vine"
    family_jumps: ClassVar[type[FamilyJumps]] = LocalFamilyJumps

    @classmethod
    def fitted(cls, spec: Specification, rows: Rows) -> Self:
        """Select the structure, and fit its edges tree by tree."""
        by_evidence = "automatic truncation" in spec.features
        structure, fits = fit_trees(
            spec.linker(rows), spec.rule, spec.trees, by_evidence, spec.conditioning
        )
        for label in spec.priors.edges if "learn" not in spec.features else ():
            structure._locate(label)  # raises an error if the vine lacks the prior's edge
        return cls(structure, VineWiring.as_labelled(structure, spec.choices), fits)

    @cached_property
    def whitening(self) -> Whitening:
        """The map from the coordinates xi to each edge's parameters."""
        linear = Whitening.from_fits(self.wiring, self.fits)
        return linear if self.bends is None else linear.with_bends(self.bends)

    @property
    def first_tree_size(self) -> int:
        """The number of the whitening's edges that belong to the first tree. They come first."""
        return len(self.structure.names) - 1

    def is_small(self, model: JointModel) -> bool:
        """Return whether the vine is small enough for a wide search over its families."""
        return len(self.fits) <= (1 if model.has_intervals else _SMALL)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        likeliest = self.whitening.log_probabilities.argmax(axis=1)
        return {
            "family": Variable(likeliest, ("edge",), np.exp(self.whitening.log_weights)),
            "xi": Variable(np.zeros((len(likeliest), self.wiring.width)), ("edge", "param")),
        }

    @property
    def saved_as(self) -> dict[str, Any]:
        return {"kind": self.kind}

    def edge_numbers(self, point: Trace) -> np.ndarray:
        """Return the index in the whitening of each edge of a point, or of a trace.

        With a fixed structure these are all the edges. A learnt structure uses only some of them.
        """
        return np.arange(len(self.fits))

    def wiring_at(self, point: Point) -> VineWiring:
        """Return the wiring that evaluates this point, in single precision if it is `ROUGH`."""
        return self._rough_wiring if ROUGH.keys() <= point.keys() else self.wiring

    @cached_property
    def _rough_wiring(self) -> VineWiring:
        return replace(self.wiring, precision=SINGLE)

    @property
    def has_spline(self) -> bool:
        """Whether a nonparametric family is among the candidates."""
        return any(choice.is_nonparametric for choice in self.wiring.choices)

    @property
    def has_walls(self) -> bool:
        """Whether the spline is a candidate, since its posterior is steep on one side.

        In a region without data, its log-density is free to fall but not to rise.
        """
        return self.has_spline

    def has_rough_density(self, rows: int) -> bool:
        if self.has_spline:  # filling the spline's table is no faster in single precision
            return False
        dependent = self.whitening.used(self.variables["family"].start)[:, 0].sum()
        return self.family_jumps is LocalFamilyJumps and rows * dependent >= _WORTH_ROUGHNESS

    def shifts_of_tau(self, point: Point, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the moving edges, and each one's shift of arctanh(tau) by row.

        The shifts are those of tau with its sign. A vine without dynamics has none.
        """
        return NO_EDGES, NO_SHIFTS

    def loaded_workspace(self, point: Point, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the work arrays in which `vines.jumps` evaluates one edge at a time."""
        connections = self.wiring_at(point).connections
        moving, shifts = self.shifts_of_tau(point, scores)
        work, home = workspace(connections, len(scores), scores.shape[1], moving)
        load_shifts(work, home, shifts, len(connections))
        return work, home

    def decode(self, point: Point) -> EdgeParameters:
        """Return the edges' parameters and log priors at a point, with their derivatives in xi."""
        return self.whitening.decode(point["family"], point["xi"], self.edge_numbers(point))

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        edges = self.decode(point)
        vine = self.wiring_at(point).evaluate(
            point["family"], edges.params, *rows, gradient=gradient
        )
        slopes = {"xi": edges.gradient(vine.by_param)} if gradient else None
        value = vine.loglik + edges.log_prior.sum()
        return Density(value, vine.log_density, slopes, vine.by_score, vine.by_end)

    def pair_copulas(self, point: Point) -> PairCopulas | None:
        return PairCopulas(self.wiring.choices, point["family"], self.decode(point).params)

    def prior_of_coordinates(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        edges = self.decode(point)
        of_families = self.whitening.log_weights[self.edge_numbers(point), point["family"]]
        return edges.log_prior - np.nan_to_num(of_families), edges.prior_gradient

    def coordinates_at(self, point: Point, x: np.ndarray) -> np.ndarray:
        return self.whitening.whitened(point["family"], x, self.edge_numbers(point))

    def log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray] | None:
        numbers = np.broadcast_to(self.edge_numbers(trace), trace["family"].shape)
        return self.whitening.log_prior_terms(trace["family"], trace["xi"], numbers)

    def at_posterior_mode(self, join: Join) -> JointModel:
        return highest_mode(self, join)

    def near_local_mode(self, model: JointModel) -> JointModel:
        """Return the model near the nearest local mode.

        The tolerance is loose, because the mode serves only to centre the whitening.
        """
        return model.at_local_mode(
            {"maxiter": 250 if self.is_small(model) else 60, "gtol": 0.05, "ftol": 0.0}
        )

    def with_margins_at_mode(self, model: JointModel) -> JointModel:
        """Return the model with the margins at the joint mode, and the edges left as fitted."""
        return (
            model.at(eta=self.near_local_mode(model).mode["eta"]) if model.margins.size else model
        )

    def curvature_weights(self) -> Point:
        """Weight each edge's curvature by the probability of the family that it was measured under.

        The first coordinate is that of tau, and means much the same in every dependent family. Its
        weight is therefore the probability that the edge is dependent.
        """
        start = self.starting_point
        probabilities = np.exp(self.whitening.log_probabilities[self.edge_numbers(start)])
        dependent = probabilities @ [choice.size > 0 for choice in self.wiring.choices]
        weights = np.repeat(probabilities.max(axis=1, keepdims=True), self.wiring.width, axis=1)
        weights[:, 0] = dependent
        return {"xi": weights * self.whitening.used(start["family"])}

    def coordinate_variables(self) -> np.ndarray | None:
        d = len(self.structure.names)
        # A slot holds one column of scores: first the d variables, then each edge's two outputs.
        of_slots = np.vstack([np.eye(d, dtype=bool), np.empty((2 * len(self.fits), d), bool)])
        for edge, slots in enumerate(self.wiring.connections):
            of_slots[d + 2 * edge :][:2] = of_slots[slots].any(axis=0)
        return np.repeat(of_slots[d::2], self.wiring.width, axis=0)

    def moves(self, model: JointModel) -> list[Move]:
        jumps = [self._jumps(model)] if len(self.wiring.choices) > 1 else []
        between_modes = ModeJumps.of(self, model)
        return [between_modes, *jumps] if between_modes.is_needed else [*jumps]

    def _jumps(self, model: JointModel) -> FamilyJumps:
        """Return the move that changes the families.

        A proposal can be judged on the edge and its descendants alone, unless there are intervals
        or a user's terms that read the copula. Those need the whole likelihood.
        """
        is_local = not (model.has_intervals or {"family", "xi"} & set(model.added_reads))
        return (self.family_jumps if is_local else FamilyJumps)(self, model)

    def dispersed(self, rng: np.random.Generator) -> Point:
        return self._with_families({}, rng, START_TEMPER)

    def plausible(self, rng: np.random.Generator) -> Point:
        return {"family": self._with_families(self.starting_point, rng, 1)["family"]}

    def _with_families(self, point: Point, rng: np.random.Generator, temper: float) -> Point:
        """Add families to a point, drawn by their probabilities to the power 1 / `temper`."""
        log_probabilities = self.whitening.log_probabilities[self.edge_numbers(point)]
        tempered = special.softmax(log_probabilities / temper, axis=1)
        return point | {"family": rng.multinomial(1, tempered).argmax(axis=1)}

    def record(self, trace: Trace, rng: np.random.Generator) -> Groups:
        params = self._parameters(self.whitening, trace)
        return edge_draws(self.edges, self.wiring.choices, trace["family"], params)

    def _parameters(self, whitening: Whitening, trace: Trace) -> np.ndarray:
        """Return the edges' parameters in a trace, by chain, draw and edge."""
        numbers = np.broadcast_to(self.edge_numbers(trace), trace["family"].shape)
        return whitening.decode_draws(trace["family"], trace["xi"], numbers)[0]

    def prior_draws(self, draws: int, rng: np.random.Generator) -> Groups:
        return edge_draws(self.edges, self.wiring.choices, *self._prior_edges(draws, rng))

    def _prior_edges(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return one chain of families and parameters from the prior."""
        shape = 1, draws, len(self.fits)
        families = rng.multinomial(1, np.exp(self.whitening.log_weights), shape).argmax(axis=-1)
        trace = {"family": families, "xi": rng.standard_normal((*shape, self.wiring.width))}
        return families, self._parameters(self.whitening.of_prior(), trace)

    def refitted(self, fits: Sequence[EdgeFit]) -> Self:
        """Return the same vine, whitened around other fits."""
        return replace(self, fits=fits, bends=None)
