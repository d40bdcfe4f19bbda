"""The part of a sum over the rows that sampling does not change: its mean and its cycles.

Summer follows winter in every sample, so the seasons add nothing to the variance of a sum over
whole years. Nor do the days of the week, or the hours of the day. Taken for random persistence,
they would make the intervals far too wide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_PERIODS = (1, 7 / 365.25, 1 / 365.25)  # in years
_HARMONICS = 4
_FEWEST_CYCLES = 3  # in a shorter record, a cycle cannot be told from slow random changes
_FEWEST_TIMES_A_CYCLE = 3.5
_NEARLY_WHOLE = 0.1  # of a cycle
_NEGLIGIBLE = 1e-3  # the root mean square of a pattern that the sample's dates hardly show


class Patterns(NamedTuple):
    """The fixed patterns over the rows.

    Attributes
    ----------
    basis : ndarray
        By pattern and row. Under the rows' weights they are orthogonal, with a mean square of 1.
    part_cycle : ndarray
        Each pattern's mean over all rows, less its mean over the whole cycles. This is the error
        that comes from a record that covers some seasons more often than others.
    """

    basis: np.ndarray
    part_cycle: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, years: np.ndarray | None) -> Patterns:
        """Return the constant, and the harmonics of any cycles that these times show."""
        waves, errors = [np.ones((1, len(weights)))], [np.zeros(1)]
        for cycles in () if years is None else ((years - years.min()) / each for each in _PERIODS):
            whole = int(cycles.max() + _NEARLY_WHOLE)
            if _FEWEST_CYCLES <= whole <= len(np.unique(cycles)) / _FEWEST_TIMES_A_CYCLE:
                angles = 2 * np.pi * np.outer(np.arange(1, _HARMONICS + 1), cycles)
                waves.append(np.vstack([np.cos(angles), np.sin(angles)]))
                of_whole_cycles = np.average(waves[-1], 1, weights * (cycles < whole))
                errors.append(np.average(waves[-1], 1, weights) - of_whole_cycles)
        stacked = np.vstack(waves)
        squares, directions = np.linalg.eigh(stacked * weights @ stacked.T / weights.sum())
        is_seen = squares > _NEGLIGIBLE**2
        whitening = (directions[:, is_seen] / np.sqrt(squares[is_seen])).T
        return cls(whitening @ stacked, whitening @ np.concatenate(errors))
