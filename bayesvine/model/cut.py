"""The cut posterior, in which the copula is learnt given the margins but does not inform them.

In a joint posterior, a misspecified copula distorts the margins to compensate. A constant copula is
misspecified in this way for real returns. Cutting the feedback from the copula leaves each margin
with the posterior that its own column gives. See Plummer (2015) for cuts in general, and Smith, Yu,
Nott and Frazier (2025) for copula models.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.collection import Margins
from bayesvine.margins.cut import CutMargins
from bayesvine.model import spreads
from bayesvine.model.blocks import CopulaBlock, Point, Trace, Variable
from bayesvine.model.joint import JointModel

_DISPERSION = 1.5  # how much wider than their posterior the cut margins' starting points are spread
_SETTLING = 5  # steps that are discarded, while the margins' separate chains become dependent
_NUDGE = 0.05  # the step of the finite differences, in whitened coordinates


@dataclass(frozen=True, eq=False)
class CutModel(JointModel):
    """The posterior of the copula, conditional on the margins that are learnt from their columns.

    Those margins are in `cut`, and have their own sampler. The attribute `margins` has the rest,
    such as rank margins, which are sampled with the copula. A point has two extra variables: the
    cut margins' coordinates, `cut`, and the `scores` that they give.
    """

    cut: CutMargins

    sweeps = 2
    approximations = (
        "The posterior is cut: each parametric margin is learnt from its own column alone, and "
        "the copula given each draw of the margins. The dependence between different margins' "
        "draws is a large-sample approximation.",
    )

    @classmethod
    def of(
        cls, margins: Margins, copula: CopulaBlock, design: SampleDesign | None = None
    ) -> CutModel:
        cut = CutMargins(margins)
        of_rest = JointModel.of(cut.rest, copula, design)
        return cls(cut.rest, copula, {}, of_rest.design, cut).joined(copula)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {
            "cut": Variable(np.zeros(self.cut.size), is_given=True),
            "scores": Variable(self.margins.cells, is_given=True, is_recorded=False),
        }

    def _forward(self, point: Point) -> tuple[np.ndarray, float, Any]:
        return self.margins.forward(point["eta"], point["scores"])

    def _given_values(self, cut: np.ndarray) -> Point:
        """Return the given variables of a point, from the cut margins' coordinates."""
        return {"cut": cut, "scores": self.cut.scores(cut)}

    @cached_property
    def _response(self) -> np.ndarray:
        """The derivative of the mode's correlated coordinates in the cut margins' coordinates.

        By the implicit function theorem, it is minus the inverse Hessian times the mixed partial
        derivatives.
        """
        dense, precision = self.precision
        position = self.position(self.mode)
        gradient = self.loss(position)[1]
        nudges = _NUDGE * np.eye(self.cut.size)
        nudged = [self.loss(position, **self._given_values(e))[1] for e in nudges]
        mixed = (nudged - gradient) * self.trust / _NUDGE
        return -linalg.solve(precision, mixed[:, dense].T, assume_a="pos")

    def dispersed(self, rng: np.random.Generator) -> Point:
        return super().dispersed(rng) | self._given_values(self.cut.start(rng, _DISPERSION))

    def refreshed(self, point: Point, rng: np.random.Generator) -> Point:
        return self.carried(point, self._given_values(self.cut.step(point["cut"], rng)))

    def carried(self, point: Point, given: Point) -> Point:
        position = self.position(point)
        places = self.places(point)
        response = self._response @ (given["cut"] - point["cut"])
        position[places[places >= 0]] += response[places >= 0]
        return point | given | self.continuous(position)

    def given_draws(self, rng: np.random.Generator) -> Iterator[Point]:
        cut = self.cut.start(rng, 1.0)
        for _ in range(_SETTLING):
            cut = self.cut.step(cut, rng)
        while True:
            cut = self.cut.step(cut, rng)
            yield self._given_values(cut)

    @cached_property
    def spread_factors(self) -> Point:
        alone = Margins(list(self.cut.blocks.values()))
        return super().spread_factors | {"cut": spreads.of_margins_alone(alone, self.design)}

    def _all_margins(self, trace: Trace) -> tuple[Margins, np.ndarray]:
        eta = self.cut.eta(np.concatenate(trace["cut"]), np.concatenate(trace["eta"]))
        return self.cut.whole, eta
