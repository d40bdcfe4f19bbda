"""Which slopes a regression has, their priors, and the shifts that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesvine.copulas.dynamics.moving_edges import DefaultPrior
from bayesvine.copulas.dynamics.regression.design import Design
from bayesvine.copulas.vine.parameter_map import ShiftFunction, Shifts
from bayesvine.model.blocks import Point
from bayesvine.numerics.quantiles import look_up
from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import Structure

_SLOPE = DefaultPrior(stats.norm(0, 0.5), -np.inf, np.inf)


def laws_of(design: Design) -> dict[str, DefaultPrior]:
    """Return the default priors, under the keys that `Priors(dynamics=...)` may have.

    The first is for all slopes, and then there is one for each term.
    """
    return {"slope": _SLOPE} | {f"slope[{label}]": _SLOPE for label in design.labels}


def covariates_by_edge(
    structure: Structure, labels: Sequence[str] | None, covariates: Sequence[str]
) -> dict[Edge, list[str]]:
    """Return the moving edges in the structure's order, each with the covariates that it takes.

    A variable of the vine can be a covariate only of an edge that is conditional on it. The edge
    is then still a conditional copula, and so the vine is still a density.
    """
    of_vine = [name for name in covariates if name in structure.names]
    if labels is not None:
        numbers = sorted({structure._locate(label)[0] for label in labels})
        edges = [structure.edges[number] for number in numbers]
        for edge in edges:
            if barred := [name for name in of_vine if name not in edge.conditioning]:
                raise ValueError(
                    f"{barred[0]!r} is a variable of the vine that the edge {edge!r} is not "
                    "conditional on, so it cannot be its covariate: the model would not be a "
                    "density. Leave out `edges`, to use it only where it comes after the bar"
                )
        return {edge: list(covariates) for edge in edges}

    for name in of_vine:
        if not any(name in edge.conditioning for edge in structure.edges):
            raise ValueError(
                f"{name!r} is a variable of the vine, and no edge is conditional on it, so it "
                "cannot be a covariate; give a structure that has it after the bar of some edge, "
                "or one without it"
            )

    def applies(name: str, edge: Edge) -> bool:
        return name in edge.conditioning if name in of_vine else edge.tree == 1

    taken = {edge: [name for name in covariates if applies(name, edge)] for edge in structure.edges}
    return {edge: names for edge, names in taken.items() if names}


class Slopes(NamedTuple):
    """The priors of all the slopes, listed edge by edge.

    Each slope has a coordinate x, which is standard normal under the prior. The slope is its
    prior's quantile at that normal score.

    Attributes
    ----------
    is_present : ndarray
        Whether each moving edge has a slope on each term.
    tables : ndarray
        For each slope, the quantiles of its prior, for one unit of the covariate.
    """

    is_present: np.ndarray
    tables: np.ndarray

    @classmethod
    def of(
        cls,
        design: Design,
        taken: Mapping[Edge, Sequence[str]],
        tables: np.ndarray,
        given: Mapping[str, Any],
    ) -> Slopes:
        """Choose each slope's prior: its term's own if the user gave one, or else the common one.

        `taken` lists each moving edge's covariates. `tables` has the quantiles of the priors in the
        order of `laws_of`, and `given` is the user's `Priors.dynamics`.
        """
        is_present = np.array(
            [[term.covariate in names for term in design.terms] for names in taken.values()]
        )
        by_term = [
            table if f"slope[{term.label}]" in given else tables[0] / term.unit
            for term, table in zip(design.terms, tables[1:], strict=True)
        ]
        return cls(is_present, np.array(by_term)[np.nonzero(is_present)[1]])

    def of_edge(self, k: int) -> Slopes:
        """Return the slopes of the kth moving edge alone."""
        return Slopes(self.is_present[[k]], self.tables[np.nonzero(self.is_present)[0] == k])

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes by edge and term, and each one's derivative in its own x.

        A slope that an edge lacks is 0, and has no derivative.
        """
        values, rates = np.transpose(list(map(look_up, self.tables, x)))
        slopes = np.zeros(self.is_present.shape)
        slopes[self.is_present] = values
        return slopes, rates


@dataclass(frozen=True, eq=False)
class LinearShifts(ShiftFunction):
    """Shifts that are each moving edge's slopes times the design's centred terms.

    Attributes
    ----------
    matrix : ndarray
        The design's terms in the sample, by term and row.
    centre, root : ndarray
        The whitening of the slopes. The coordinates `centre + root @ zeta` are standard normal
        under the prior.
    """

    moving: np.ndarray
    slopes: Slopes
    matrix: np.ndarray
    centre: np.ndarray
    root: np.ndarray

    def coordinates(self, zeta: np.ndarray) -> np.ndarray:
        """Return the slopes' coordinates that are standard normal under the prior.

        Any leading axes of zeta, such as draws, are kept.
        """
        return self.centre + zeta @ self.root.T

    def at(self, point: Point, scores: np.ndarray) -> Shifts:
        x = self.coordinates(point["zeta"])
        slopes, rates = self.slopes.at(x)

        def pull_back(by_shift: np.ndarray) -> tuple[Point, None]:
            by_x = (by_shift @ self.matrix.T)[self.slopes.is_present] * rates - x
            return {"zeta": by_x @ self.root}, None

        return Shifts(slopes @ self.matrix, -x @ x / 2, pull_back)
