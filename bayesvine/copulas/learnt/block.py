"""The blocks for `structure="learn"`.

`GreedyVine` is the first guess. The search for its mode replaces it with a `LearntVine`, whose
indicator `structure` lists the candidate edges that are in use.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr
from scipy import special

from bayesvine import limits
from bayesvine.copulas.learnt.candidate_edges import CandidateEdges, EdgeNumbers
from bayesvine.copulas.learnt.catalogue import likely_structures
from bayesvine.copulas.learnt.draws import most_visited, over_visited_edges
from bayesvine.copulas.learnt.structure_jumps import StructureJumps
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.model.blocks import (
    Density,
    Display,
    Geometry,
    Groups,
    Join,
    Move,
    Point,
    Rows,
    RowsAt,
    Trace,
    Variable,
)
from bayesvine.model.edge_priors import structure_prior
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import numbered
from bayesvine.model.specification import Specification
from bayesvine.selection.sequential import fit_every_edge
from bayesvine.vines.wiring import VineWiring

_MOST_GAIN = 3.0  # the most log-density that one Newton step is trusted to gain on an edge


class _UnknownStructure(VineBlock):
    """A vine whose draws differ in structure. Summaries show the one that is visited most."""

    kind = "learnt"

    @property
    def display(self) -> Display:
        summary_structure = partial(most_visited, names=self.structure.names)
        return super().display._replace(summary_structure=summary_structure)


@dataclass(frozen=True, eq=False, kw_only=True)
class GreedyVine(_UnknownStructure):
    """A vine selected tree by tree, as the first guess at a structure that is to be learnt."""

    spec: Specification

    tags = VineBlock.tags._replace(approximation="random trees")

    @classmethod
    def fitted(cls, spec: Specification, rows: Rows) -> GreedyVine:
        structure_prior(spec.priors, spec.names)  # raises an error if a label is not an edge
        vine = VineBlock.fitted(spec, rows)
        return cls(vine.structure, vine.wiring, vine.fits, spec=spec)

    def at_posterior_mode(self, join: Join, rows_at: RowsAt) -> JointModel:
        """Fit every possible edge, list the likely structures, and switch to a `LearntVine`."""
        names = self.structure.names
        limits.check_learning(len(names), self.structure.truncation)
        greedy = self.with_margins_at_mode(join(self))
        rows = rows_at(greedy.mode)
        fits = fit_every_edge(self.spec.linker(rows), self.structure.truncation)
        candidates = CandidateEdges(len(names), fits, structure_prior(self.spec.priors, names))

        first = candidates.numbers(self.structure._pairs)
        learnt = LearntVine(
            self.structure,
            self.wiring,
            candidates.fits,
            candidates=candidates,
            catalogue={first: 0},
        )
        catalogue = likely_structures(candidates, first, lambda s: learnt.log_probability(s, rows))
        return join(replace(learnt, catalogue=catalogue)).at(eta=greedy.mode["eta"])


@dataclass(frozen=True, eq=False, kw_only=True)
class LearntVine(_UnknownStructure):
    """A vine whose structure is one of its unknowns.

    The whitening covers every candidate edge, and a point uses those of its own structure.

    Attributes
    ----------
    candidates : CandidateEdges
        Every edge that a structure can have.
    catalogue : dict
        Likely structures with their approximate log probabilities, best first. The best one serves
        as the mode.
    """

    candidates: CandidateEdges
    catalogue: dict[EdgeNumbers, float] = field(repr=False)

    tags = VineBlock.tags._replace(warm_up=300)
    has_sparse_hessian = False

    @cached_property
    def variables(self) -> dict[str, Variable]:
        start = self._at_centres(next(iter(self.catalogue)))
        any_family = np.full(len(self.wiring.choices), 1 / len(self.wiring.choices))
        any_edge = special.softmax(self.candidates.log_prior)
        return {
            "structure": Variable(start["structure"], ("edge",), any_edge),
            "family": Variable(start["family"], ("edge",), any_family),
            "xi": Variable(start["xi"], ("edge", "param")),
        }

    @property
    def edges(self) -> list[str]:
        """Numbers in place of labels, because the edges differ from draw to draw."""
        return list(map(str, range(len(self.structure.edges))))

    @property
    def first_tree_size(self) -> int:
        return sum(not given for *_, given in self.candidates.pairs)

    def _at_centres(self, structure: EdgeNumbers) -> Point:
        """Return the point at which each edge has its likeliest family, at its own mode."""
        numbers = np.array(structure)
        families = self.whitening.log_probabilities[numbers].argmax(axis=1)
        xi = np.zeros((len(numbers), self.wiring.width))
        return {"structure": numbers, "family": families, "xi": xi}

    def log_probability(self, structure: EdgeNumbers, rows: Rows) -> float:
        """Return a Laplace approximation of a structure's log probability, up to a constant.

        Each edge was fitted once, to the arguments that some other structure gave it. So each is
        credited with the gain of one Newton step toward its mode in this structure.
        """
        point = self._at_centres(structure)
        density = self.log_density(point, rows, gradient=True)
        gain = np.minimum(np.square(density.gradient["xi"]).sum(axis=1) / 2, _MOST_GAIN).sum()
        of_families = self.whitening.log_probabilities[point["structure"], point["family"]].sum()
        return density.value + gain - of_families

    def edge_numbers(self, point: Trace) -> np.ndarray:
        return point["structure"]

    def wiring_at(self, point: Point) -> VineWiring:
        connections = self.candidates.connections(tuple(point["structure"].tolist()))
        return super().wiring_at(point).rewired(connections)

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        density = super().log_density(point, rows, gradient)
        of_structure = self.candidates.log_prior[point["structure"]].sum()
        return density._replace(value=density.value + of_structure)

    def _log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray]:
        of_structure = self.candidates.log_prior[trace["structure"]].sum(axis=2)
        return super()._log_prior_terms(trace) | {"structure": of_structure}

    def moves(self, model: JointModel, rows_at: RowsAt) -> list[Move]:
        """Return jumps of the structure and the families. `ModeJumps` need a fixed structure."""
        of_structure = StructureJumps(self, self.candidates, self.catalogue, model, rows_at)
        return [of_structure, self._jumps(model, rows_at)]

    def drawn_indicators(self, rng: np.random.Generator, overdispersed: bool) -> Point:
        """Chains start from random structures. Other draws keep the structure of the mode."""
        if not overdispersed:
            return super().drawn_indicators(rng, overdispersed)
        point = {"structure": np.array(self.candidates.random(rng))}
        return point | self._drawn_families(point, rng, overdispersed)

    @property
    def geometry(self) -> Geometry:
        return super().geometry._replace(places=self._places)

    def _places(self, point: Point) -> np.ndarray:
        width = self.wiring.width
        at_mode, here = np.equal.outer(
            self.variables["structure"].start, point["structure"]
        ).nonzero()
        places = np.full(point["xi"].shape, -1)
        places[at_mode] = here[:, None] * width + np.arange(width)
        return places.ravel()

    def by_products(self, point: Point, rows_at: RowsAt, rng: np.random.Generator) -> Point:
        """Return the log-likelihood, by which chains in different structures can be compared."""
        rows = rows_at(point)
        return {"log_likelihood": self.log_density(point, rows).by_row @ rows.weights}

    def _draws(self, trace: Trace, rng: np.random.Generator) -> Groups:
        groups = super()._draws(trace, rng)
        edges = trace["structure"], self.candidates.pairs, self.structure.names
        # ArviZ would take a statistic named "log_likelihood" for the pointwise values.
        total = ("chain", "draw"), trace["log_likelihood"]
        statistics = xr.Dataset({"total_log_likelihood": total})
        return groups | {
            "posterior": over_visited_edges(groups["posterior"], *edges),
            "sample_stats": numbered(statistics),
        }
