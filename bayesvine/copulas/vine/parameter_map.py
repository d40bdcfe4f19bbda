"""The map from a vine's coordinates to the parameters of its edges, and its gradient's way back.

It has three steps, of which the last two are optional:

1. The coordinates `xi` give the parameters of each distinct pair copula (see `whitening`).
2. Each edge takes one of those pair copulas. In a serial vine, all the edges of a lag share one.
3. Some edges have a shift of arctanh(tau) in each row, which is a function of further coordinates.
   In a regression of tau, those are the coordinates of the slopes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesvine.copulas.vine.whitening import EdgeParameters, Whitening
from bayesvine.model.blocks import Point
from bayesvine.vines.edges import Edge
from bayesvine.vines.wiring import NO_SHIFTS, Evaluation


class Shifts(NamedTuple):
    """The shifts at one point.

    Attributes
    ----------
    values : ndarray
        The shifts of arctanh(tau), where tau has its sign, by moving edge and row.
    log_prior : float
        The log prior of the coordinates that they depend on.
    pull_back : callable
        It takes a log-likelihood's gradient in `values`. It returns the gradient of that plus the
        log prior in each variable of coordinates, and then in the scores, or None if the shifts do
        not depend on the scores.
    """

    values: np.ndarray
    log_prior: float
    pull_back: Callable[[np.ndarray], tuple[Point, np.ndarray | None]]


class ShiftFunction(ABC):
    """A function from coordinates that all rows share to each row's shifts."""

    moving: np.ndarray
    """The indices of the edges that have shifts."""

    @abstractmethod
    def at(self, point: Point, scores: np.ndarray) -> Shifts:
        """Return the shifts at a point, for the sample's rows with these scores."""


class MappedEdges(NamedTuple):
    """The edges at one point, as a wiring evaluates them.

    `log_prior` is that of all the coordinates and families. `pull_back` takes the wiring's
    evaluation, and returns the gradients of its log-likelihood plus that log prior: in each
    variable of coordinates, and in the scores.
    """

    families: np.ndarray
    params: np.ndarray
    shifts: np.ndarray
    log_prior: float
    pull_back: Callable[[Evaluation], tuple[Point, np.ndarray]]


@dataclass(frozen=True, eq=False)
class ParameterMap:
    """The map from a point to the edges' parameters.

    Attributes
    ----------
    whitening : Whitening
        The map from xi to the distinct pair copulas, with the wiring that evaluates them.
    sharing : ndarray, optional
        For each edge of the structure, the index of its pair copula. By default, each has its own.
    shift_function : ShiftFunction, optional
        By default, the parameters are the same in every row.
    """

    whitening: Whitening
    sharing: np.ndarray | None = None
    shift_function: ShiftFunction | None = None

    @cached_property
    def _copula_of_edge(self) -> np.ndarray | None:
        """`sharing` for the wiring's edges. A lagged wiring has just one edge for each lag."""
        return None if self.whitening.wiring.lagged else self.sharing

    @cached_property
    def _signs(self) -> np.ndarray:
        """A column with -1 for each family that is rotated to negative dependence, or else 1."""
        return np.array([[float(choice.sign)] for choice in self.whitening.wiring.choices])

    def at(self, point: Point, copulas: EdgeParameters, scores: np.ndarray) -> MappedEdges:
        """Return the edges at a point, whose xi the whitening has decoded to `copulas`."""
        families, params = point["family"], copulas.params
        if (sharing := self._copula_of_edge) is not None:
            families, params = families[sharing], params[sharing]
        log_prior = copulas.log_prior.sum()
        shifts, signed_shifts = None, NO_SHIFTS
        if self.shift_function is not None:
            shifts = self.shift_function.at(point, scores)
            signs = self._signs[families[self.shift_function.moving]]
            signed_shifts = signs * shifts.values
            log_prior += shifts.log_prior

        def pull_back(vine: Evaluation) -> tuple[Point, np.ndarray]:
            by_param = vine.by_param
            if sharing is not None:
                by_param = np.zeros(copulas.params.shape)
                np.add.at(by_param, sharing, vine.by_param)
            gradient = {"xi": copulas.gradient(by_param)}
            if shifts is None:
                return gradient, vine.by_score
            by_name, by_score = shifts.pull_back(signs * vine.by_shift)
            by_score = vine.by_score if by_score is None else vine.by_score + by_score
            return gradient | by_name, by_score

        return MappedEdges(families, params, signed_shifts, log_prior, pull_back)


def first_of_each(edges: Sequence[Edge], sharing: np.ndarray) -> list[Edge]:
    """Return the first edge that takes each pair copula. Results label the copula by that edge."""
    return [edges[number] for number in np.unique(sharing, return_index=True)[1]]
