"""Copulas whose structure and families are fixed, as functions of unconstrained coordinates x.

Under the default prior, x is standard normal.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.edge_fits.laplace import EdgePrior
from bayesvine.families.registry import resolve
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.quantiles import is_inside
from bayesvine.vines.at_parameters import CopulaAtParameters, VineAtParameters
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.edges import joined
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import ONE_EDGE, VineWiring


class Parametrised(ABC):
    """A copula of a fixed form, whose edge e has the family `choices[family_indices[e]]`."""

    structure: Structure
    choices: tuple[Rotated, ...]
    family_indices: np.ndarray

    @property
    @abstractmethod
    def edges(self) -> Sequence[str]:
        """The labels of a vine's edges. For any other copula, those of all pairs of variables."""

    @abstractmethod
    def edge_params(self, x: np.ndarray) -> np.ndarray:
        """Return each edge's natural parameters, with shape (edges, width), padded with NaN."""

    @abstractmethod
    def parameters(self, x: np.ndarray) -> pd.Series:
        """Return the free natural parameters, by `edge` and `parameter`, in the order of x."""

    @abstractmethod
    def dependence(self, x: np.ndarray) -> CopulaAtParameters:
        """Return the copula at x."""

    @abstractmethod
    def loglik(
        self, x: np.ndarray, scores: np.ndarray, weights: np.ndarray, intervals: Intervals | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood, its gradient in x, and its gradient in the cells.

        The cells are the scores, or the ends of the intervals if there are any.
        """

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Return which coordinates are clear of their bounds."""
        return is_inside(x)


def labelled(values: Any, keys: Sequence[tuple[str, str]]) -> pd.Series:
    """Return values as a Series that is indexed by `edge` and `parameter`."""
    index = pd.MultiIndex.from_tuples(keys, names=["edge", "parameter"])
    return pd.Series(values, index, float)


@dataclass(frozen=True, eq=False)
class FixedFamilies(Parametrised):
    """A vine with one family on each edge. `tables` has each choice's `tabulate_prior`."""

    structure: Structure
    choices: tuple[Rotated, ...]
    family_indices: np.ndarray
    tables: np.ndarray

    @property
    def edges(self) -> Sequence[str]:
        return self.structure.edges

    @cached_property
    def wiring(self) -> VineWiring:
        return VineWiring.as_labelled(self.structure, self.choices)

    @cached_property
    def used(self) -> np.ndarray:
        """A mask by edge and parameter, whose true entries are the elements of x in order."""
        sizes = np.array([self.choices[code].size for code in self.family_indices])
        return np.arange(self.wiring.width) < sizes[:, None]

    def _decoded(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each edge's natural parameters, and their Jacobian in its coordinates."""
        padded = np.zeros(self.used.shape)
        padded[self.used] = x
        params = np.full(self.used.shape, np.nan)
        slopes = np.zeros((*self.used.shape, self.wiring.width))
        for e in np.flatnonzero(self.used[:, 0]):
            params[e], slopes[e] = self.wiring.decoded(
                self.family_indices[e], self.tables, padded[e]
            )
        return params, slopes

    def edge_params(self, x: np.ndarray) -> np.ndarray:
        return self._decoded(x)[0]

    def parameters(self, x: np.ndarray) -> pd.Series:
        families = (self.choices[code].family for code in self.family_indices)
        keys = [
            (str(e), name)
            for e, f in zip(self.edges, families, strict=True)
            for name in f.parameters
        ]
        return labelled(self.edge_params(x)[self.used], keys)

    def dependence(self, x: np.ndarray) -> VineAtParameters:
        return VineAtParameters(self.wiring, self.family_indices, self.edge_params(x))

    def loglik(
        self, x: np.ndarray, scores: np.ndarray, weights: np.ndarray, intervals: Intervals | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        params, slopes = self._decoded(x)
        found = self.wiring.evaluate(
            self.family_indices, params, scores, weights, intervals, gradient=True
        )
        return found.loglik, (found.by_param[:, None] @ slopes)[:, 0][self.used], found.by_cell

    def prior(self, edge: str, tree: int) -> EdgePrior:
        """Return a prior under which the edge has its present family for certain."""
        is_chosen = (
            np.arange(len(self.choices)) == self.family_indices[self.structure._locate(edge)[0]]
        )
        return EdgePrior(np.where(is_chosen, 0, -np.inf), self.tables)

    def edge_gradients(self, x: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of each edge's own log-likelihood, in that edge's coordinates.

        The edge's effect on later trees is left out, as it is in sequential estimation.
        """
        params, slopes = self._decoded(x)
        arguments = self.dependence(x).arguments(scores)
        apart = self.wiring.rewired(np.arange(2 * len(params)).reshape(-1, 2))
        found = apart.evaluate(
            self.family_indices, params, np.concatenate(arguments), weights, gradient=True
        )
        return (found.by_param[:, None] @ slopes)[:, 0][self.used]

    def edge_slopes(self, x: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return each row's term in `edge_gradients`, with shape (coordinates, rows)."""
        arguments = self.dependence(x).arguments(scores)
        edge = self.wiring.rewired(ONE_EDGE)

        def slope(e: int, axis: np.ndarray) -> np.ndarray:
            def rows(h: np.ndarray) -> np.ndarray:
                params = self.edge_params(x + h * axis)[[e]]
                return edge.evaluate(self.family_indices[[e]], params, arguments[e]).log_density

            return slopes_of(rows, np.zeros(1))[0]

        return np.array(list(map(slope, self.used.nonzero()[0].tolist(), np.eye(len(x)))))


class RivalModel(Parametrised):
    """A copula other than a vine, in which every pair of variables has the same family."""

    def __init__(self, family: str, names: tuple[str, ...]) -> None:
        self.names = names
        self.choices = (resolve(family),)
        self.structure = Structure._from_pairs(names, [])
        self.family_indices = np.zeros(len(self.edges), np.int64)

    @property
    def edges(self) -> Sequence[str]:
        return list(map(joined, combinations(self.names, 2)))

    @property
    def spec(self) -> dict[str, Any]:
        """The arguments of the `Rival` that has this form, with nothing left to select."""
        return {"family": self.choices[0].label}

    @abstractmethod
    def by_tau(self, scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the x that matches Kendall's taus. A t's nu is at its prior median."""

    @abstractmethod
    def from_edges(self, params: np.ndarray) -> CopulaAtParameters:
        """Return the copula whose pairs have the parameters that `edge_params` gave."""

    @abstractmethod
    def for_users(self, params: np.ndarray) -> Any:
        """Return the same copula as an object of the public interface."""

    def dependence(self, x: np.ndarray) -> CopulaAtParameters:
        return self.from_edges(self.edge_params(x))
