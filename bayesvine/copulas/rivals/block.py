"""The block of a rival copula. Its coordinates `xi` are standard normal under the prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvine.classical.parametrised import RivalModel
from bayesvine.model.blocks import (
    CopulaBlock,
    Density,
    Display,
    Groups,
    PairCopulas,
    Point,
    Rows,
    Trace,
    Variable,
)
from bayesvine.model.recording import parametrised_draws
from bayesvine.vines.structure import Structure


@dataclass(frozen=True, eq=False)
class RivalBlock(CopulaBlock):
    """A rival copula as a part of a `JointModel`.

    `form` gives its likelihood as a function of the coordinates, and `start` is their first guess.
    """

    structure: Structure
    form: RivalModel
    start: np.ndarray

    @property
    def variables(self) -> dict[str, Variable]:
        return {"xi": Variable(self.start, is_standard_normal=True)}

    @property
    def saved_as(self) -> dict[str, Any]:
        return {"kind": "rival", **self.form.spec}

    @property
    def edges(self) -> Sequence[str]:
        return self.form.edges

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        xi = point["xi"]
        log_prior = -xi @ xi / 2
        if gradient:
            loglik, by_xi, by_cell = self.form.loglik(xi, *rows)
            slopes = (by_cell, None) if rows.intervals is None else (0.0, by_cell)
            return Density(loglik + log_prior, None, {"xi": by_xi - xi}, *slopes)
        by_row = self.form.dependence(xi).log_likelihood(rows.scores, rows.intervals)
        return Density(by_row @ rows.weights + log_prior, by_row)

    @property
    def display(self) -> Display:
        return Display(pair_copulas=self._pair_copulas)

    def _pair_copulas(self, point: Point) -> PairCopulas:
        return PairCopulas(
            self.form.choices, self.form.family_indices, self.form.edge_params(point["xi"])
        )

    def record(self, trace: Trace, rng: np.random.Generator) -> Groups:
        return parametrised_draws(self.form, trace["xi"])

    def prior_draws(self, draws: int, rng: np.random.Generator) -> Groups:
        return self.record({"xi": rng.standard_normal((1, draws, len(self.start)))}, rng)
