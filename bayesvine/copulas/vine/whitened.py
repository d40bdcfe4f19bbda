"""A vine's unknowns, an indicator `family` and coordinates `xi` for each edge, and their density.

The moves and the search for the mode work on this class. `VineBlock` puts them all together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesvine.copulas.vine.parameter_map import ParameterMap, ShiftFunction, first_of_each
from bayesvine.copulas.vine.skewness import Bends
from bayesvine.copulas.vine.whitening import EdgeParameters, Whitening
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.model.blocks import ROUGH, CopulaBlock, Density, Groups, Point, Rows, Trace, Variable
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import edge_draws, with_log_prior_terms
from bayesvine.numerics.tracing.assembly import SINGLE
from bayesvine.vines.jumps import load_shifts, workspace
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import VineWiring

_SMALL = 10  # the most edges in a vine that counts as small


@dataclass(frozen=True, eq=False)
class WhitenedVine(CopulaBlock):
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
    sharing, shift_function : optional
        The edges that share a pair copula, and what makes them differ by row. See `ParameterMap`.
    """

    structure: Structure
    wiring: VineWiring
    fits: Sequence[EdgeFit]
    other_modes: tuple[Point, ...] = ()
    bends: Bends | None = None
    sharing: np.ndarray | None = None
    shift_function: ShiftFunction | None = None

    kind: ClassVar[str] = "vine"

    @cached_property
    def whitening(self) -> Whitening:
        """The map from the coordinates xi to each edge's parameters."""
        linear = Whitening.from_fits(self.wiring, self.fits)
        return linear if self.bends is None else linear.with_bends(self.bends)

    @cached_property
    def parameter_map(self) -> ParameterMap:
        """The map from a point to the edges' parameters in every row."""
        return ParameterMap(self.whitening, self.sharing, self.shift_function)

    @property
    def edges(self) -> Sequence[str]:
        """The labels of the edges. Of those that share a pair copula, only the first is listed."""
        edges = self.structure.edges
        return edges if self.sharing is None else first_of_each(edges, self.sharing)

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

    def loaded_workspace(self, point: Point, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the work arrays in which `vines.jumps` evaluates one edge at a time."""
        connections = self.wiring_at(point).connections
        if self.shift_function is None:
            return workspace(connections, *scores.shape)
        work, home = workspace(
            connections, len(scores), scores.shape[1], self.shift_function.moving
        )
        load_shifts(work, home, self.shift_function.at(point, scores).values, len(connections))
        return work, home

    def decode(self, point: Point) -> EdgeParameters:
        """Return the edges' parameters and log priors at a point, with their derivatives in xi."""
        return self.whitening.decode(point["family"], point["xi"], self.edge_numbers(point))

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        edges = self.parameter_map.at(point, self.decode(point), rows.scores)
        vine = self.wiring_at(point).evaluate(
            edges.families, edges.params, *rows, gradient=gradient, shifts=edges.shifts
        )
        value = vine.loglik + edges.log_prior
        if not gradient:
            return Density(value, vine.log_density)
        return Density(value, vine.log_density, *edges.pull_back(vine), vine.by_end)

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

    def record(self, trace: Trace, rng: np.random.Generator) -> Groups:
        groups = self._draws(trace, rng)
        terms = self._log_prior_terms(trace)
        return with_log_prior_terms(groups, terms) if terms else groups

    def _log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray]:
        """Return the log-density of each prior by chain and draw, for sensitivity analysis."""
        numbers = np.broadcast_to(self.edge_numbers(trace), trace["family"].shape)
        return self.whitening.log_prior_terms(trace["family"], trace["xi"], numbers)

    def _draws(self, trace: Trace, rng: np.random.Generator) -> Groups:
        """Return the labelled draws of the parameters."""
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
