"""The block of a vine: its density, with the moves and the search for the mode that suit it."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
from scipy import special

from bayesvine.copulas.vine.family_jumps import FamilyJumps, LocalFamilyJumps
from bayesvine.copulas.vine.mode_jumps import ModeJumps
from bayesvine.copulas.vine.mode_search import highest_mode
from bayesvine.copulas.vine.whitened import WhitenedVine
from bayesvine.model.blocks import (
    CoordinatePrior,
    CopulaTags,
    Display,
    Geometry,
    Join,
    Move,
    PairCopulas,
    Point,
    Rows,
    RowsAt,
    starting_point,
)
from bayesvine.model.joint import JointModel
from bayesvine.model.specification import Specification
from bayesvine.selection.sequential import fit_trees
from bayesvine.vines.wiring import VineWiring

_WORTH_ROUGHNESS = 20_000  # rows times dependent edges, from which single precision saves time
_START_TEMPER = 3  # chains draw their first families by the probabilities to the power 1 / this


class VineBlock(WhitenedVine):
    """A vine whose families are sampled with its parameters."""

    tags = CopulaTags(warm_up=50, approximation="tree by tree")
    has_hidden_states: ClassVar[bool] = False
    """Whether the rows depend on latent states, and so on each other."""
    has_sparse_hessian: ClassVar[bool] = True
    """Whether the structure is fixed, and every coordinate belongs to one of its pair copulas."""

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

    @property
    def _has_local_jumps(self) -> bool:
        """Whether a change of family alters only the terms of one edge and its descendants."""
        return self.sharing is None and not self.has_hidden_states

    @property
    def geometry(self) -> Geometry:
        """The vine is whitened. With the spline, it has walls and no rough density.

        In a region without data, the spline's log-density is free to fall but not to rise. Filling
        its table is no faster in single precision.
        """
        dependent = self.whitening.used(self.variables["family"].start)[:, 0].sum()
        can_be_rough = dependent and self._has_local_jumps and not self.has_spline
        is_sparse = self.has_sparse_hessian and self.sharing is None
        return Geometry(
            is_whitened=True,
            has_walls=self.has_spline,
            rough_from=_WORTH_ROUGHNESS / dependent if can_be_rough else np.inf,
            curvature_weights=self._curvature_weights(),
            coordinate_variables=self._coordinate_variables() if is_sparse else None,
        )

    def _curvature_weights(self) -> Point:
        """Weight each edge's curvature by the probability of the family that it was measured under.

        The first coordinate is that of tau, and means much the same in every dependent family. Its
        weight is therefore the probability that the edge is dependent.
        """
        start = starting_point(self.variables)
        probabilities = np.exp(self.whitening.log_probabilities[self.edge_numbers(start)])
        dependent = probabilities @ [choice.size > 0 for choice in self.wiring.choices]
        weights = np.repeat(probabilities.max(axis=1, keepdims=True), self.wiring.width, axis=1)
        weights[:, 0] = dependent
        return {"xi": weights * self.whitening.used(start["family"])}

    def _coordinate_variables(self) -> np.ndarray:
        """Return the variables in the label of each coordinate's edge, as a boolean matrix."""
        d = len(self.structure.names)
        # A slot holds one column of scores: first the d variables, then each edge's two outputs.
        of_slots = np.vstack([np.eye(d, dtype=bool), np.empty((2 * len(self.fits), d), bool)])
        for edge, slots in enumerate(self.wiring.connections):
            of_slots[d + 2 * edge :][:2] = of_slots[slots].any(axis=0)
        return np.repeat(of_slots[d::2], self.wiring.width, axis=0)

    @property
    def display(self) -> Display:
        prior = CoordinatePrior(self._prior_of_coordinates, self._coordinates_at)
        return Display(pair_copulas=self._pair_copulas, coordinate_prior=prior)

    def _pair_copulas(self, point: Point) -> PairCopulas:
        return PairCopulas(self.wiring.choices, point["family"], self.decode(point).params)

    def _prior_of_coordinates(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        edges = self.decode(point)
        of_families = self.whitening.log_weights[self.edge_numbers(point), point["family"]]
        return edges.log_prior - np.nan_to_num(of_families), edges.prior_gradient

    def _coordinates_at(self, point: Point, x: np.ndarray) -> np.ndarray:
        return self.whitening.whitened(point["family"], x, self.edge_numbers(point))

    def at_posterior_mode(self, join: Join, rows_at: RowsAt) -> JointModel:
        return highest_mode(self, join, rows_at)

    def moves(self, model: JointModel, rows_at: RowsAt) -> list[Move]:
        jumps = [self._jumps(model, rows_at)] if len(self.wiring.choices) > 1 else []
        between_modes = ModeJumps.of(self, model)
        return [between_modes, *jumps] if between_modes.is_needed else [*jumps]

    def _jumps(self, model: JointModel, rows_at: RowsAt) -> FamilyJumps:
        """Return the move that changes the families.

        Intervals need the whole likelihood for each proposal. So do a user's terms, if they read
        the copula.
        """
        needs_whole = model.has_intervals or {"family", "xi"} & set(model.added_reads)
        is_local = self._has_local_jumps and not needs_whole
        return (LocalFamilyJumps if is_local else FamilyJumps)(self, model, rows_at)

    def drawn_indicators(self, rng: np.random.Generator, overdispersed: bool) -> Point:
        return self._drawn_families(starting_point(self.variables), rng, overdispersed)

    def _drawn_families(self, point: Point, rng: np.random.Generator, overdispersed: bool) -> Point:
        """Draw a family for each edge of a point, by their approximate probabilities."""
        log_probabilities = self.whitening.log_probabilities[self.edge_numbers(point)]
        temper = _START_TEMPER if overdispersed else 1
        tempered = special.softmax(log_probabilities / temper, axis=1)
        return {"family": rng.multinomial(1, tempered).argmax(axis=1)}
