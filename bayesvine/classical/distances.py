"""Weighted distances between the empirical copula and a family's cdf, on a lattice.

The estimator "wmde" minimises one of them, as in Mendes, Melo and Nelsen (2007).
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

from bayesvine.edge_fits.links import Link
from bayesvine.families.rotation import Rotated


def _unit_divisor(u: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.ones_like(fitted)


def _binomial_divisor(u: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return the Anderson-Darling divisor, which is the empirical cdf's variance times n."""
    return fitted * (1 - fitted)


def _corner_divisor(u: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return a divisor that is small only near (0, 0) and (1, 1), to stress the joint tails."""
    return (u.sum(axis=1) - fitted) * (1 - fitted)


STATISTICS: dict[str, tuple[Callable, Callable]] = {
    "K": (np.max, _unit_divisor),
    "W2": (np.sum, _unit_divisor),
    "AD_AK": (np.max, _binomial_divisor),
    "IAD_AK": (np.sum, _binomial_divisor),
    "AD_1": (np.max, _corner_divisor),
    "IAD_1": (np.sum, _corner_divisor),
}
"""For each statistic, how the squared differences are combined, and what they are divided by."""


def empirical_copula(
    scores: np.ndarray, cells: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the empirical copula at (i / cells, j / cells), for i and j from 0 to `cells`."""
    u = (stats.rankdata(scores, axis=1) - 0.5) / scores.shape[1]
    counts = np.histogram2d(u[0], u[1], cells, [[0, 1]] * 2, weights=weights)[0]
    return np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0)) / counts.sum()


def lattice_distance(
    link: Link, choice: Rotated, statistic: str, cells: int
) -> Callable[[np.ndarray], float]:
    """Return the distance from the empirical copula, as a function of the family's parameters.

    The lattice's boundary is left out, since all copulas agree there.
    """
    cells = min(cells, len(link.inputs[0]))
    empirical = empirical_copula(np.stack(link.inputs), cells, link.linker.weights)
    # The cdf is evaluated at the empirical copula's own margins. They count whole rows, and so
    # differ a little from i / cells.
    grid = np.meshgrid(empirical[1:-1, -1], empirical[-1, 1:-1], indexing="ij")
    u = np.stack(grid, -1).reshape(-1, 2)
    observed = empirical[1:-1, 1:-1].ravel()
    combine, divisor = STATISTICS[statistic]

    def distance(params: np.ndarray) -> float:
        fitted = choice.cdf(u, params)
        return combine((observed - fitted) ** 2 / np.maximum(divisor(u, fitted), 1e-12))

    return distance
