"""Whitened coordinates that all the families of an edge share.

An edge's parameters are reached in two steps. The sampler's coordinates xi are mapped to x, which
is standard normal under the prior. Each entry of x then gives a quantile of its prior, such as a
value of tau, and the family's parameters follow.

Under family c, x = centre[c] + root[c] @ xi. The centre and the root come from a Laplace
approximation of that family's posterior, so that xi is nearly standard normal under the posterior.
A coordinate that the family does not use has centre 0 and scale 1. That gives it a standard normal
pseudo-prior, in the sense of Carlin and Chib (1995). Each coordinate of xi may first be corrected
for skewness (see `skewness`), and a nonparametric family has a map of its own (see `funnels`).

As a result the dimension is the same under every family, and one mass matrix suits them all. A
change of family at fixed xi lands in the bulk of the new family's posterior. The Jacobian is
included, so a poor centre slows the chains but does not bias them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesvine.copulas.vine.funnels import Funnels, through_funnel
from bayesvine.copulas.vine.skewness import Bends, bent, unbent
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import SIZE
from bayesvine.numerics.jit import jit
from bayesvine.numerics.quantiles import log_density_at
from bayesvine.vines.wiring import VineWiring, floats, integers

_CHUNK = 2000  # the number of edges that `decode_draws` decodes at a time


class EdgeParameters(NamedTuple):
    """The edges' parameters at one point. Every array has the edge as its first axis.

    Attributes
    ----------
    params, slopes : ndarray
        The family's parameters, and their Jacobian in xi.
    log_prior, prior_gradient : ndarray
        The joint log prior of the edge's family and xi, and its gradient in xi.
    x : ndarray
        The coordinates that are standard normal under the prior.
    """

    params: np.ndarray
    slopes: np.ndarray
    log_prior: np.ndarray
    prior_gradient: np.ndarray
    x: np.ndarray

    def gradient(self, by_param: np.ndarray) -> np.ndarray:
        """Return the gradient in xi of the log prior plus a log-likelihood.

        `by_param` is that log-likelihood's gradient in the parameters.
        """
        return self.prior_gradient + (by_param[:, None] @ self.slopes)[:, 0]


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map from xi to each edge's parameters. Arrays go by edge and by candidate family.

    Attributes
    ----------
    wiring : VineWiring
        The edges' connections, and the candidate families.
    tables, table_of_edge : ndarray
        The quantile tables of each distinct prior, and which of them each edge has.
    centres, roots : ndarray
        The mode of x, and a Cholesky factor of its covariance.
    shapes : ndarray
        The skew and the weight with which each coordinate is bent. Zeros leave it straight.
    log_weights, log_probabilities : ndarray
        The families' log prior probabilities, and Laplace's approximation of the posterior ones.
    funnels : Funnels, optional
        For any nonparametric family, whose root is then not triangular.
    """

    wiring: VineWiring
    tables: np.ndarray
    table_of_edge: np.ndarray
    centres: np.ndarray
    roots: np.ndarray
    shapes: np.ndarray
    log_weights: np.ndarray
    log_probabilities: np.ndarray
    funnels: Funnels | None

    @classmethod
    def from_fits(cls, wiring: VineWiring, fits: Sequence[EdgeFit]) -> Whitening:
        """Return the whitening that these Laplace approximations give, one for each edge."""
        tables = {id(fit.prior.tables): fit.prior.tables for fit in fits}
        inverse = np.linalg.inv(np.stack([fit.factors for fit in fits]))
        centres = np.stack([fit.modes for fit in fits])
        # Lower triangular, so that xi[0] moves tau in the same direction in every family.
        roots = floats(np.linalg.cholesky(inverse.mT @ inverse))
        funnels = None
        for family in np.flatnonzero([choice.is_nonparametric for choice in wiring.choices]):
            funnels = funnels or Funnels.blank(centres)
            for edge, fit in enumerate(fits):
                place = edge, int(family)
                funnels.add(place, centres[place], roots[place], fit.prior.tables[family])
        return cls(
            wiring,
            np.stack(list(tables.values())),
            integers(np.array([list(tables).index(id(fit.prior.tables)) for fit in fits])),
            centres,
            roots,
            np.zeros((*inverse.shape[:-1], 2)),
            np.stack([fit.prior.log_weights for fit in fits]),
            np.stack([fit.log_probabilities for fit in fits]),
            funnels,
        )

    def with_bends(self, bends: Bends) -> Whitening:
        """Return the whitening with these bends, by edge, family and coordinate."""
        centres = self.centres + (self.roots @ bends.shifts[..., None])[..., 0]
        roots = self.roots * bends.scales[..., None, :]
        return replace(self, centres=centres, roots=roots, shapes=bends.shapes)

    def of_prior(self) -> Whitening:
        """Return the whitening under which xi is x, and so is standard normal under the prior."""
        unit = np.broadcast_to(np.eye(self.wiring.width), self.roots.shape).copy()
        centres = np.zeros_like(self.centres)
        shapes = np.zeros_like(self.shapes)
        return replace(self, centres=centres, roots=unit, shapes=shapes, funnels=None)

    def whitened(
        self, families: np.ndarray, x: np.ndarray, edges: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the xi that `decode` maps to x, for these `edges` or by default for all."""
        chosen = np.arange(len(families)) if edges is None else edges, families
        along = np.linalg.solve(self.roots[chosen], (x - self.centres[chosen])[..., None])[..., 0]
        xi = np.vectorize(unbent)(along, *np.moveaxis(self.shapes[chosen], -1, 0))
        for row, place in enumerate(map(tuple, np.transpose(chosen))):
            if self.funnels and self.wiring.choices[place[1]].is_nonparametric:
                xi[row] = self.funnels.whitened(place, self.roots[place], x[row])
        return xi

    def jacobians(self, families: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Return each edge's Jacobian of x in xi, for a whitening that has no bends."""
        jacobians = self.roots[np.arange(len(families)), families]
        for edge, family in enumerate(families):
            if self.funnels and self.wiring.choices[family].is_nonparametric:
                x, gradient = np.empty((2, self.wiring.width))
                point = floats(xi[edge]), x, jacobians[edge], gradient
                through_funnel(self.funnels, edge, family, self.roots[edge, family], *point)
        return jacobians

    def log_prior_terms(
        self, families: np.ndarray, xi: np.ndarray, edges: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the log priors of the families, of tau and of the rest, summed over the edges.

        The arguments go by chain, draw and edge.
        """
        x = self.decode_draws(families, xi, edges)[1]
        terms = {"family": self.log_weights[edges, families]}
        terms |= {"tau": np.zeros(families.shape), "params": np.zeros(families.shape)}
        for prior, family in np.ndindex(self.tables.shape[:2]):
            where = (families == family) & (self.table_of_edge[edges] == prior)
            choice = self.wiring.choices[family]
            for k, name in enumerate(choice.family._coordinates() if where.any() else ()):
                term = log_density_at(self.tables[prior, family, k], x[where, k])
                terms["tau" if name == "tau" else "params"][where] += term
        return {name: term.sum(axis=2) for name, term in terms.items()}

    def used(self, families: np.ndarray) -> np.ndarray:
        """Return which coordinates of xi these families use."""
        return np.arange(self.wiring.width) < self.wiring.table[families, SIZE, None]

    def decode(self, families: np.ndarray, xi: np.ndarray, edges: np.ndarray) -> EdgeParameters:
        """Return the parameters of the edges with these indices, from their families and xi."""
        prior = self.tables, self.table_of_edge, self.log_weights
        point = integers(edges), integers(families), floats(xi)
        maps = self.centres, self.roots, self.shapes, self.funnels
        return EdgeParameters(*_decode(self.wiring.table, prior, *maps, *point))

    def decode_draws(
        self, families: np.ndarray, xi: np.ndarray, edges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters and x of many draws, without holding all their Jacobians."""
        flat = families.ravel(), xi.reshape(families.size, -1), edges.ravel()
        params, x = np.empty((2, *flat[1].shape))
        for start in range(0, families.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            decoded = self.decode(*(array[part] for array in flat))
            params[part], x[part] = decoded.params, decoded.x
        return params.reshape(xi.shape), x.reshape(xi.shape)


@jit
def _decode(
    table: np.ndarray,
    prior: tuple,
    centres: np.ndarray,
    roots: np.ndarray,
    shapes: np.ndarray,
    funnels: Funnels | None,
    edges: np.ndarray,
    families: np.ndarray,
    xi: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return the fields of `EdgeParameters`. If `funnels` is None, Numba omits its branch."""
    tables, table_of_edge, log_weights = prior
    count, width = xi.shape
    params = np.empty((count, width))
    slopes = np.zeros((count, width, width))
    log_prior = np.empty(count)
    gradient = np.zeros((count, width))
    unwhitened = np.empty((count, width))
    by_x = np.empty((width, width))
    along = np.empty(width)
    by_xi = np.empty(width)
    for row, family in enumerate(families):
        edge = edges[row]
        x = unwhitened[row]
        size = table[family, SIZE]
        root = roots[edge, family]
        prior_tables = tables[table_of_edge[edge], family]
        log_prior[row] = log_weights[edge, family]
        if funnels is not None and not np.isnan(funnels.rates[edge, family]):
            point = xi[row], x, slopes[row], gradient[row]
            log_prior[row] += through_funnel(funnels, edge, family, root, *point)
            to_parameters(table[family], prior_tables, x, params[row], by_x)
            for i in range(size):  # this family's Jacobian in x is diagonal
                for j in range(size):
                    slopes[row, i, j] *= by_x[i, i]
            continue
        for i in range(width):
            params[row, i] = np.nan
            shape = shapes[edge, family, i]
            along[i], by_xi[i], gradient[row, i] = bent(xi[row, i], shape[0], shape[1])
            x[i] = centres[edge, family, i]
            first = 0 if i < size else i  # an unused coordinate is independent of the others
            for j in range(first, i + 1):
                x[i] += root[i, j] * along[j]
            for j in range(first, i + 1):
                gradient[row, j] -= x[i] * root[i, j] * by_xi[j]
            log_prior[row] += np.log(root[i, i] * by_xi[i]) - x[i] * x[i] / 2
        if size:
            to_parameters(table[family], prior_tables, x, params[row], by_x)
        for i in range(size):
            for k in range(size):
                for j in range(k + 1):
                    slopes[row, i, j] += by_x[i, k] * root[k, j] * by_xi[j]
    return params, slopes, log_prior, gradient, unwhitened
