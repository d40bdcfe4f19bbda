"""The ordinal probit distribution, with the methods of a discrete one in `scipy.stats`."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import special, stats

from bayesvine.margins.coordinates import Coordinate

_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class OrdinalProbit:
    """A latent normal variable with mean `location` and sd 1, cut into ordered levels.

    The first cut point is 0, and the parameters `gap1`, `gap2`, ... are the distances to the
    following ones. `levels` holds the values that the pieces stand for, in order.
    """

    levels: np.ndarray

    @staticmethod
    def coordinates(values: np.ndarray) -> dict[str, Coordinate]:
        counts = np.unique(values, return_counts=True)[1]
        if len(counts) > _MOST_LEVELS:
            raise ValueError(
                f"an ordinal probit law takes up to {_MOST_LEVELS} levels, not {len(counts):,}; "
                "use 'ranks', or a law for counts"
            )
        cuts = special.ndtri(np.cumsum(counts)[:-1] / len(values))
        gap = stats.lognorm(1.5, scale=3 / len(counts))
        gaps = {
            f"gap{k}": Coordinate(gap, 0, start=width) for k, width in enumerate(np.diff(cuts), 1)
        }
        return {"location": Coordinate(stats.norm(0, 3), start=-cuts[0])} | gaps

    def _border(self, below: np.ndarray, location: Any, *gaps: Any) -> np.ndarray:
        """Return the cut point above the lowest `below` levels, less the location."""
        border = np.where(below == 0, -np.inf, np.inf)
        for k, cut in enumerate(accumulate(gaps, initial=0.0), 1):
            border = np.where(below == k, cut, border)
        return border - location

    def cdf(self, values: np.ndarray, *parameters: Any) -> np.ndarray:
        return special.ndtr(self._border(self.levels.searchsorted(values, "right"), *parameters))

    def sf(self, values: np.ndarray, *parameters: Any) -> np.ndarray:
        return special.ndtr(-self._border(self.levels.searchsorted(values, "right"), *parameters))

    def pmf(self, values: np.ndarray, *parameters: Any) -> np.ndarray:
        low = self._border(self.levels.searchsorted(values, "left"), *parameters)
        high = self._border(self.levels.searchsorted(values, "right"), *parameters)
        in_upper_tail = special.ndtr(-low) - special.ndtr(-high)
        return np.where(low > 0, in_upper_tail, special.ndtr(high) - special.ndtr(low))

    def logpmf(self, values: np.ndarray, *parameters: Any) -> np.ndarray:
        return np.log(self.pmf(values, *parameters))

    def ppf(self, chances: np.ndarray, location: Any, *gaps: Any) -> np.ndarray:
        latent = location + special.ndtri(chances)
        return self.levels[sum(latent > cut for cut in accumulate(gaps, initial=0.0))]
