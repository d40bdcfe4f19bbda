"""The grid on which a column was recorded, such as whole years or tenths of a degree.

A margin may interpolate between its sample's values. Each point of the grid then stands for all
that is nearer to it than to its neighbours, so no probability is lost between the points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_MOST_DECIMALS = 6
_LARGEST = 1e12  # in units of the last decimal; larger numbers are whole for lack of digits
_FINEST = 1e-3  # of the column's sd; a finer grid of fractions is as good as continuous
_ROUNDING = 1e-3  # of a step, which allows for values that were stored in single precision


class Grid(NamedTuple):
    """The points `origin + k * step` for all whole k, each with at most so many `decimals`."""

    origin: float
    step: float
    decimals: int

    @classmethod
    def of(cls, values: np.ndarray) -> Grid | None:
        """Return the coarsest decimal grid that holds all the values, or None if there is none."""
        distinct = np.unique(values)
        for decimals in range(_MOST_DECIMALS + 1):
            scaled = distinct * 10**decimals
            if np.abs(scaled).max() > _LARGEST:
                break
            whole = scaled.round().astype(np.int64)
            gaps = np.diff(whole)
            if len(gaps) and gaps.all() and np.abs(scaled - whole).max() < _ROUNDING:
                step = np.gcd.reduce(gaps) / 10**decimals
                is_coarse = not decimals or step >= _FINEST * values.std()
                return cls(whole[0] / 10**decimals, step, decimals) if is_coarse else None
        return None

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest point to each value."""
        steps = np.floor((values - self.origin) / self.step + 0.5)
        return np.round(self.origin + steps * self.step, self.decimals) + 0.0

    def borders(self, low: float, high: float) -> tuple[float, float]:
        """Return the interval of values that round to a point of the grid from `low` to `high`.

        For whole numbers from 50 to 51, that is 49.5 to 51.5. It is empty if no point is there.
        """
        first = np.ceil((low - self.origin) / self.step - _ROUNDING)
        last = np.floor((high - self.origin) / self.step + _ROUNDING)
        return self.origin + (first - 0.5) * self.step, self.origin + (last + 0.5) * self.step
