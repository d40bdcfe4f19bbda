"""Weighted distances between the empirical copula and a family, on a lattice."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from bayesvine.classical.links import Link
from bayesvine.families.rotation import Rotated


def _plain(u: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.ones_like(fitted)


def _binomial(u: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return fitted * (1 - fitted)


def _two_corners(u: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Small near (0, 0) and (1, 1) only."""
    return (u.sum(axis=1) - fitted) * (1 - fitted)


STATISTICS: dict[str, tuple[Callable, Callable]] = {
    "K": (np.max, _plain),
    "W2": (np.sum, _plain),
    "AD_AK": (np.max, _binomial),
    "IAD_AK": (np.sum, _binomial),
    "AD_1": (np.max, _two_corners),
    "IAD_1": (np.sum, _two_corners),
}
"""How the squared differences are gathered, and what they are divided by."""


def empirical_copula(
    scores: np.ndarray, cells: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """At (i / cells, j / cells), from 0 to 1, with the first variable down the rows."""
    u = (stats.rankdata(scores, axis=1) - 0.5) / scores.shape[1]
    counts = np.histogram2d(u[0], u[1], cells, [[0, 1]] * 2, weights=weights)[0]
    return np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0)) / counts.sum()


def lattice_distance(
    link: Link, choice: Rotated, statistic: str, cells: int
) -> Callable[[np.ndarray], float]:
    """As a function of the parameters. The lattice's rim, where all copulas agree, is left out."""
    cells = min(cells, len(link.inputs[0]))
    empirical = empirical_copula(np.stack(link.inputs), cells, link.linker.weights)
    # The margins as the lattice has them: whole numbers of rows, which i / cells need not be.
    u = np.stack(np.meshgrid(empirical[1:-1, -1], empirical[-1, 1:-1], indexing="ij"), -1).reshape(
        -1, 2
    )
    (gather, divisor), seen = STATISTICS[statistic], empirical[1:-1, 1:-1].ravel()

    def distance(params: np.ndarray) -> float:
        fitted = choice.cdf(u, params)
        return gather((seen - fitted) ** 2 / np.maximum(divisor(u, fitted), 1e-12))

    return distance
