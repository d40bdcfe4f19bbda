"""The cut posterior: the copula is learnt given the margins, and has no say in them.

A copula that is wrong, as a constant one is for real returns, bends the margins of a joint
posterior to make up for it. Cutting that feedback (Smith, Yu, Nott and Frazier, arXiv 2310.03521)
leaves each margin with what its own column says.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bayesvine.margins.collection import Margins
from bayesvine.margins.cut import CutMargins
from bayesvine.model.blocks import CopulaBlock, Point, Trace, Variable
from bayesvine.model.joint import JointModel

_DISPERSION = 1.5
_SETTLING = 5  # steps, in which draws from separate pilot runs become dependent
_NUDGE = 0.05


@dataclass(frozen=True, eq=False)
class CutModel(JointModel):
    """The posterior given the margins that stand alone. Its `margins` are the remaining ones.

    A point also holds those margins' coordinates, `cut`, and the `scores` that they give.
    """

    cut: CutMargins

    sweeps = 2
    approximations = (
        "The posterior is cut: each parametric margin is learnt from its own column alone, and "
        "the copula given each draw of the margins. The dependence between different margins' "
        "draws is a large-sample approximation.",
    )

    @classmethod
    def of(cls, margins: Margins, copula: CopulaBlock) -> CutModel:
        cut = CutMargins(margins)
        return cls(cut.rest, copula, {}, cut).joined(copula)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {
            "cut": Variable(np.zeros(self.cut.size), is_given=True),
            "scores": Variable(self.margins.cells, is_given=True, is_recorded=False),
        }

    def _forward(self, point: Point) -> tuple[np.ndarray, float, Any]:
        return self.margins.forward(point["eta"], point["scores"])

    def _under(self, cut: np.ndarray) -> Point:
        return {"cut": cut, "scores": self.cut.scores(cut)}

    @cached_property
    def _response(self) -> np.ndarray:
        """The slopes in `cut` of the mode's correlated coordinates."""
        dense, precision = self.precision
        position = self.position(self.mode)
        gradient = self.loss(position)[1]
        nudged = [self.loss(position, **self._under(e))[1] for e in _NUDGE * np.eye(self.cut.size)]
        mixed = (nudged - gradient) * self.trust / _NUDGE
        return -linalg.solve(precision, mixed[:, dense].T, assume_a="pos")

    def dispersed(self, rng: np.random.Generator) -> Point:
        return super().dispersed(rng) | self._under(self.cut.start(rng, _DISPERSION))

    def refreshed(self, point: Point, rng: np.random.Generator) -> Point:
        return self.carried(point, self._under(self.cut.step(point["cut"], rng)))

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
            yield self._under(cut)

    def _all_margins(self, trace: Trace) -> tuple[Margins, np.ndarray]:
        eta = self.cut.eta(np.concatenate(trace["cut"]), np.concatenate(trace["eta"]))
        return self.cut.whole, eta
