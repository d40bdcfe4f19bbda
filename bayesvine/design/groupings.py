"""Groupings of rows into units, whose totals are taken as independent.

A unit is a single row, a cluster, or a moving window in time. The sum of the squares of the units'
totals estimates the variance of a sum over the rows. For clusters that is the estimator of Liang
and Zeger (1986), and for triangular windows it is the one with Parzen's kernel (Andrews, 1991).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import signal, sparse


@dataclass(frozen=True, eq=False)
class Grouping:
    """Rows in numbered groups, and a window that moves over those groups.

    Attributes
    ----------
    of_row : ndarray
        Each row's group, numbered from 0: its cluster, or its place in time.
    window : ndarray
        The share that each of some neighbouring groups has in a unit. Its squares sum to 1.
    """

    of_row: np.ndarray
    window: np.ndarray = field(default_factory=lambda: np.ones(1))

    @classmethod
    def in_time(cls, of_row: np.ndarray, bandwidth: int) -> Grouping:
        """Return the grouping in which rows are dependent if under `bandwidth` steps apart."""
        window = signal.windows.triang(bandwidth)
        return cls(of_row, window / np.linalg.norm(window))

    @cached_property
    def groups(self) -> int:
        return int(self.of_row.max()) + 1

    @property
    def units(self) -> int:
        return self.groups + len(self.window) - 1

    def totals(self, terms: np.ndarray) -> np.ndarray:
        """Return each unit's total of the terms, which are by quantity and row."""
        return _convolved((self._members @ terms.T).T, self.window, "full")

    def on_rows(self, by_unit: np.ndarray) -> np.ndarray:
        """Return, for each row, the sum of its units' values times its shares in them."""
        return _convolved(by_unit[None], self.window, "valid")[0, self.of_row]

    def positive_factors(self, rng: np.random.Generator, variance: float) -> np.ndarray:
        """Return a random factor for each row, with mean 1. Rows that share units get alike ones.

        For clusters, this is the Bayesian bootstrap. In time, the factors are dependent multipliers
        (Bücher and Kojadinovic, 2016).
        """
        scale = variance * self.window.sum()
        factors = self.on_rows(rng.gamma(1 / (scale * self.window.sum()), scale, self.units))
        return np.maximum(factors, 0)  # a Fourier transform can round below 0

    def independent_units(self, weights: np.ndarray) -> float:
        """Return how many equal and independent units would estimate a variance as well."""
        sizes = self._members @ weights
        kernel = signal.convolve(self.window, self.window)
        return float(sizes.sum() ** 2 / (sizes @ _convolved(sizes[None], kernel**2, "same")[0]))

    @cached_property
    def _members(self) -> sparse.csr_array:
        rows = len(self.of_row)
        return sparse.csr_array((np.ones(rows), (self.of_row, np.arange(rows))))


def _convolved(series: np.ndarray, window: np.ndarray, mode: str) -> np.ndarray:
    return series if len(window) == 1 else signal.fftconvolve(series, window[None], mode, axes=1)
