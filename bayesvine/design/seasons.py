"""The part of a sum over the rows that sampling does not change: its mean and its yearly cycle.

Summer follows winter in every sample, so the cycle adds nothing to the variance of a sum over whole
years. Taken for random persistence, it would make the intervals of a long record far too wide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_HARMONICS = 4
_FEWEST_YEARS = 3  # in a shorter record, the cycle cannot be told from slow random changes
_FEWEST_TIMES_A_YEAR = 3.5
_NEARLY_WHOLE = 0.1  # of a year
_NEGLIGIBLE = 1e-3  # the root mean square of a pattern that the sample's dates hardly show


class Patterns(NamedTuple):
    """The fixed patterns over the rows.

    Attributes
    ----------
    basis : ndarray
        By pattern and row. Under the rows' weights they are orthogonal, with a mean square of 1.
    part_year : ndarray
        Each pattern's mean over all rows, less its mean over the whole years. This is the error
        that comes from a record that covers some seasons more often than others.
    """

    basis: np.ndarray
    part_year: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, years: np.ndarray | None) -> Patterns:
        """Return the constant, and the harmonics too if `years` are the times of a long record."""
        only_constant = cls(np.ones((1, len(weights))), np.zeros(1))
        if years is None:
            return only_constant
        since_start = years - years.min()
        whole_years = int(since_start.max() + _NEARLY_WHOLE)
        if not _FEWEST_YEARS <= whole_years <= len(np.unique(years)) / _FEWEST_TIMES_A_YEAR:
            return only_constant
        angles = 2 * np.pi * np.outer(np.arange(1, _HARMONICS + 1), since_start)
        waves = np.vstack([only_constant.basis, np.cos(angles), np.sin(angles)])
        squares, directions = np.linalg.eigh(waves * weights @ waves.T / weights.sum())
        is_seen = squares > _NEGLIGIBLE**2
        basis = (directions[:, is_seen] / np.sqrt(squares[is_seen])).T @ waves
        of_whole_years = np.average(basis, 1, weights * (since_start < whole_years))
        return cls(basis, np.average(basis, 1, weights) - of_whole_years)
