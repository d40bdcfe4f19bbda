"""The rival copulas as models to fit: their coordinates, priors and likelihoods.

The coordinates x are standard normal under the prior. Results are recorded by pair of variables.
"""

from __future__ import annotations

from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial, special

from bayesvine.classical.parametrised import RivalModel, labelled
from bayesvine.copulas.rivals import elliptical
from bayesvine.copulas.rivals.archimedean import ArchimedeanCopula
from bayesvine.copulas.rivals.generators import Tree, groups, leaves
from bayesvine.copulas.rivals.nested import Nested
from bayesvine.edge_fits.links import kendall_tau
from bayesvine.families.base import MAX_TAU, Family
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.quantiles import REACH, is_inside, quantities_at, tabulate
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.cells.intervals import Intervals, SpreadPoints
from bayesvine.vines.edges import joined

# The bound on a correlation's coordinate. It is wide because, among many variables, even a moderate
# correlation is far out in its prior.
_FURTHEST = 37.0


def pair_taus(scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the sample Kendall's tau of every pair of variables."""
    return np.array([kendall_tau(one, other, weights) for one, other in combinations(scores, 2)])


class Elliptical(RivalModel):
    """The Gaussian or t copula, with a uniform prior over correlation matrices.

    Under that prior, the partial correlations of a C-vine are independent and have beta
    distributions (Lewandowski, Kurowicka and Joe, 2009). There is one coordinate for each of them,
    and then one for the t copula's nu.
    """

    def __init__(self, family: str, names: tuple[str, ...], nu: Any) -> None:
        super().__init__(family, names)
        self.d = len(names)
        self.size = len(self.family_indices)
        self._shapes = (self.d - elliptical.depths(self.d)) / 2
        law = self.choices[0].family._coordinates().get("nu")
        self._nu = np.array([] if law is None else [tabulate(nu or law, 2)])

    def _natural(self, x: np.ndarray) -> np.ndarray:
        """Return the partial correlations at these coordinates, followed by any nu."""
        of_partials, nu = np.split(x, [self.size])
        tails = special.ndtr(-np.minimum(abs(of_partials), _FURTHEST))
        sizes = np.minimum(1 - 2 * special.betaincinv(self._shapes, self._shapes, tails), 0.999999)
        return np.r_[np.sign(of_partials) * sizes, *quantities_at(self._nu, nu[None])]

    def inside(self, x: np.ndarray) -> np.ndarray:
        return np.r_[np.abs(self._natural(x)[: self.size]) < 0.9999, is_inside(x[self.size :])]

    def _vine(self, natural: np.ndarray) -> VineAtParameters:
        return elliptical.as_vine(natural[: self.size], natural[self.size :], self.d)

    def edge_params(self, x: np.ndarray) -> np.ndarray:
        partials, nu = np.split(self._natural(x), [self.size])
        rho = elliptical.correlation_of(partials, self.d)[np.triu_indices(self.d, 1)]
        return np.c_[rho, np.tile(nu, (self.size, 1))]

    def _matrix(self, rho: np.ndarray) -> np.ndarray:
        """Return the correlation matrix, from the correlation of each pair."""
        return spatial.distance.squareform(rho, checks=False) + np.eye(self.d)

    def from_edges(self, params: np.ndarray) -> VineAtParameters:
        return self._vine(np.r_[elliptical.partials_of(self._matrix(params[:, 0])), params[0, 1:]])

    def parameters(self, x: np.ndarray) -> pd.Series:
        params = self.edge_params(x)
        keys = [(edge, "rho") for edge in self.edges] + [(joined(self.names), "nu")] * len(self._nu)
        return labelled(np.r_[params[:, 0], params[0, 1:]], keys)

    def for_users(self, params: np.ndarray) -> elliptical.EllipticalCopula:
        nu = float(params[0, 1]) if len(self._nu) else None
        return elliptical.EllipticalCopula(self._matrix(params[:, 0]), nu, self.names)

    def loglik(
        self, x: np.ndarray, scores: np.ndarray, weights: np.ndarray, intervals: Intervals | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        vine = self._vine(self._natural(x))
        rates = slopes_of(lambda h: self._natural(x + h), np.zeros(1))[0]
        found = vine.wiring.evaluate(
            vine.family_indices, vine.params, scores, weights, intervals, gradient=True
        )
        return (
            found.loglik,
            rates * np.r_[found.by_param[:, 0], found.by_param[:, 1:].sum(axis=0)],
            found.by_cell,
        )

    def by_tau(self, scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        values, vectors = np.linalg.eigh(
            self._matrix(np.sin(np.pi / 2 * pair_taus(scores, weights)))
        )
        # Correlations that are estimated pair by pair need not make a positive definite matrix.
        matrix = vectors * np.maximum(values, 1e-4) @ vectors.T
        partials = elliptical.partials_of(matrix / np.sqrt(np.outer(*[matrix.diagonal()] * 2)))
        x = special.ndtri(special.betainc(self._shapes, self._shapes, (1 - abs(partials)) / 2))
        return np.r_[np.sign(partials) * np.minimum(-x, _FURTHEST), np.zeros(len(self._nu))]


@cache
def _theta_of_tau(family: Family) -> Any:
    """Return a compiled function from Kendall's tau to the family's parameter."""
    return vectorize(lambda tau: family._from_coordinates(tau)[0])


class Archimedean(RivalModel):
    """An exchangeable or nested Archimedean copula, with one coordinate for each group.

    Under the prior, a group's tau is uniform between 0.99 and the tau of the group around it, or 0
    for the outermost group. So every draw meets the condition for nesting.
    """

    def __init__(self, family: str, names: tuple[str, ...], tree: Tree) -> None:
        super().__init__(family, names)
        self.tree = tree
        self.groups = list(groups(tree))
        # Entry (i, j) says whether group i is group j or lies inside it.
        self._within = np.array(
            [[set(leaves(g)) <= set(leaves(o)) for o in self.groups] for g in self.groups]
        )

    def _named(self, tree: int | Tree) -> Any:
        """Return the nesting as lists of names."""
        return self.names[tree] if isinstance(tree, int) else list(map(self._named, tree))

    @property
    def spec(self) -> dict[str, Any]:
        return super().spec | {"nesting": self._named(self.tree)}

    @cached_property
    def _owners(self) -> np.ndarray:
        """For each pair of variables, the index of the smallest group that has both."""
        pairs = combinations(range(len(self.names)), 2)
        return np.array(
            [max(k for k, g in enumerate(self.groups) if {*p} <= {*leaves(g)}) for p in pairs]
        )

    def _thetas(self, x: np.ndarray) -> np.ndarray:
        """Return each group's parameter at these coordinates."""
        taus = -MAX_TAU * np.expm1(self._within @ special.log_ndtr(-np.clip(x, -REACH, REACH)))
        return _theta_of_tau(self.choices[0].family)(taus)

    def edge_params(self, x: np.ndarray) -> np.ndarray:
        return self._thetas(x)[self._owners, None]

    def from_edges(self, params: np.ndarray) -> Nested:
        return Nested(
            self.choices[0], self.tree, params[np.unique(self._owners, return_index=True)[1], 0]
        )

    def parameters(self, x: np.ndarray) -> pd.Series:
        members = (joined(self.names[j] for j in sorted(leaves(group))) for group in self.groups)
        return labelled(self._thetas(x), [(label, "theta") for label in members])

    def for_users(self, params: np.ndarray) -> ArchimedeanCopula:
        thetas = dict(zip(self.groups, self.from_edges(params).thetas, strict=True))

        def built(group: Tree, least: float) -> ArchimedeanCopula:
            theta = max(thetas[group], least)  # rounding can put it just below the outer group's
            members = [self.names[m] if isinstance(m, int) else built(m, theta) for m in group]
            return ArchimedeanCopula(self.choices[0].label, theta, members)

        return built(self.tree, 0.0)

    def loglik(
        self, x: np.ndarray, scores: np.ndarray, weights: np.ndarray, intervals: Intervals | None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        if intervals is not None:
            spread = SpreadPoints.of(intervals, self.dependence(x).log_density)
            shares = (spread.shares * weights[:, None]).ravel()
            _, by_x, by_point = self.loglik(x, spread.points, shares, None)
            return spread.by_row @ weights, by_x, spread.by_end(by_point)
        copula = Nested(self.choices[0], self.tree, self._thetas(x))
        by_row, by_score, by_theta = copula.gradients(scores)
        return by_row @ weights, slopes_of(self._thetas, x) @ by_theta @ weights, by_score * weights

    def by_tau(self, scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        taus = np.bincount(self._owners, pair_taus(scores, weights)) / np.bincount(self._owners)
        x = np.zeros(len(self.groups))
        for k, tau in enumerate(np.minimum(taus, 0.98)):
            room = np.exp(self._within[k, :k] @ special.log_ndtr(-x[:k]))
            x[k] = -special.ndtri(np.clip((1 - tau / MAX_TAU) / room, 1e-6, 1 - 1e-6))
        return x
