"""The sorted scores of a normal sample: their mean, and the main ways in which they vary."""

from functools import lru_cache

import numpy as np
from scipy import linalg, special, stats

MODES, _MOST_BLOCKS = 6, 12


@lru_cache(maxsize=8)
def sorted_normal_modes(n: int) -> tuple[np.ndarray, np.ndarray]:
    """`mean` (n) and `basis` (MODES, n): sorted scores are near `mean + eta @ basis`.

    Uniform order statistics have covariance p_i (1 - p_j) / (n + 2) for i <= j, whose inverse
    is tridiagonal. So the leading eigenvectors cost time linear in n. Normal ones are given the
    same correlations, which is right for large n and within a tenth at n = 10.
    """
    p = np.arange(1, n + 1) / (n + 1)
    mean, variance = _moments(n)
    # Scale each order statistic to its exact variance, which the delta method misses at the ends.
    rate = np.sqrt(p * (1 - p) / variance)
    size = n + 1.0
    precisions, vectors = linalg.eigh_tridiagonal(
        2 * size * rate**2,
        -size * rate[1:] * rate[:-1],
        select="i",
        select_range=(0, MODES - 1),
        tol=1e-12,
    )
    return mean, (vectors * np.sign(vectors[0]) / np.sqrt(precisions)).T.copy()


def stretches(n: int) -> np.ndarray:
    """(blocks, MODES): by what share each mode widens each of some equal blocks of the scores."""
    mean, basis = sorted_normal_modes(n)
    shares = np.linspace(0.01, 0.99, np.clip(n // 16, 1, _MOST_BLOCKS) + 1)
    ends = (shares * (n - 1)).round().astype(int)
    return (np.diff(basis[:, ends]) / np.diff(mean[ends])).T


def _moments(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each order statistic, by quadrature around Blom's position."""
    rank = np.arange(1, n + 1)[:, None]
    p = (rank - 0.375) / (n + 0.25)
    centre = special.ndtri(p)
    z = centre + np.sqrt(p * (1 - p) / (n + 2)) / stats.norm.pdf(centre) * np.linspace(-8, 8, 33)
    log_density = (rank - 1) * special.log_ndtr(z) + (n - rank) * special.log_ndtr(-z) - z * z / 2
    weights = special.softmax(log_density, axis=1)
    mean = (weights * z).sum(axis=1)
    return mean, (weights * (z - mean[:, None]) ** 2).sum(axis=1)
