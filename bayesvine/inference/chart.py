"""Whitened coordinates that all the families of an edge share.

Under family c, the standard normal variables of the prior are x = centre[c] + root[c] @ xi.
Coordinates that a family does not use have centre 0 and scale 1, which is their pseudo-prior. So
the dimension is fixed, a jump at fixed xi lands in the new family's bulk, and one mass matrix
suits every model. The Jacobian is included: a poor centre costs time, never correctness.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesvine.classical.laplace import EdgeFit
from bayesvine.families.coordinates import to_parameters
from bayesvine.families.kernels import SIZE
from bayesvine.numerics.jit import jit
from bayesvine.vines.network import Network, floats, integers


class Decoded(NamedTuple):
    """By edge: the parameters, their Jacobian in xi, and xi's log prior with its gradient."""

    params: np.ndarray
    slopes: np.ndarray
    log_prior: np.ndarray
    gradient: np.ndarray


@dataclass(frozen=True, eq=False)
class Chart:
    """Arrays by edge and candidate. Edges with one prior share `tables[variant[edge]]`."""

    network: Network
    tables: np.ndarray
    variant: np.ndarray
    centres: np.ndarray
    roots: np.ndarray
    log_weights: np.ndarray
    log_probabilities: np.ndarray  # Laplace's guess at the posterior

    @classmethod
    def from_fits(cls, network: Network, fits: Sequence[EdgeFit]) -> Chart:
        tables = {id(fit.prior.tables): fit.prior.tables for fit in fits}
        inverse = np.linalg.inv(np.stack([fit.factors for fit in fits]))
        return cls(
            network,
            np.stack(list(tables.values())),
            integers(np.array([list(tables).index(id(fit.prior.tables)) for fit in fits])),
            np.stack([fit.modes for fit in fits]),
            # Lower triangular, so that xi[0] moves tau in the same direction in every family.
            floats(np.linalg.cholesky(inverse.mT @ inverse)),
            np.stack([fit.prior.log_weights for fit in fits]),
            np.stack([fit.log_probabilities for fit in fits]),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Of xi."""
        return len(self.centres), self.network.width

    def used(self, codes: np.ndarray) -> np.ndarray:
        """Which coordinates of xi these families use."""
        return np.arange(self.network.width) < self.network.table[codes, SIZE, None]

    def of(self, rows: list[int], network: Network) -> Chart:
        """The chart of some of the edges."""
        by_edge = self.variant, self.centres, self.roots, self.log_weights, self.log_probabilities
        return Chart(network, self.tables, *(array[rows] for array in by_edge))

    def decode(self, codes: np.ndarray, xi: np.ndarray, rows: np.ndarray | None = None) -> Decoded:
        """`codes` and `xi` belong to the edges `rows`; by default to all, once or repeatedly."""
        rows = np.arange(len(codes)) % len(self.centres) if rows is None else integers(rows)
        arrays = self.network.table, self.tables, self.variant, self.centres, self.roots
        return Decoded(*_decode(*arrays, rows, integers(codes), floats(xi)))


@jit
def _decode(
    table: np.ndarray,
    tables: np.ndarray,
    variant: np.ndarray,
    centres: np.ndarray,
    roots: np.ndarray,
    edges: np.ndarray,
    codes: np.ndarray,
    xi: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, width = xi.shape
    params, slopes = np.empty((count, width)), np.zeros((count, width, width))
    log_prior, gradient = np.zeros(count), np.zeros((count, width))
    x, by_x = np.empty(width), np.empty((width, width))
    for row, code in enumerate(codes):
        e, size = edges[row], table[code, SIZE]
        root = roots[e, code]
        for i in range(width):
            params[row, i], x[i] = np.nan, centres[e, code, i]
            for j in range(i + 1):
                x[i] += root[i, j] * xi[row, j]
            for j in range(i + 1):
                gradient[row, j] -= x[i] * root[i, j]
            log_prior[row] += np.log(root[i, i]) - x[i] * x[i] / 2
        if size:
            to_parameters(table[code], tables[variant[e], code], x, params[row], by_x)
        for i in range(size):
            for k in range(size):
                for j in range(k + 1):
                    slopes[row, i, j] += by_x[i, k] * root[k, j]
    return params, slopes, log_prior, gradient
