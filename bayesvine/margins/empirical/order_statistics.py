"""The mean and the principal components of the order statistics of a standard normal sample.

The components are called modes, as in modes of variation. They have nothing to do with the mode of
a posterior.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special, stats

MODES = 6
_MOST_BLOCKS = 12


@lru_cache(maxsize=8)
def sorted_normal_modes(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `mean`, of shape (n,), and `basis`, of shape (MODES, n).

    For standard normal eta, `mean + eta @ basis` is distributed nearly as n sorted normal scores.

    Uniform order statistics have the covariance p_i (1 - p_j) / (n + 2) for i <= j. Its inverse is
    tridiagonal, so the leading eigenvectors take time linear in n. Normal order statistics are
    given the same correlations, which is right for large n and within a tenth at n = 10.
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
    """Return the share by which each mode widens each of several equal blocks of sorted scores.

    The result has shape (blocks, MODES).
    """
    mean, basis = sorted_normal_modes(n)
    shares = np.linspace(0.01, 0.99, np.clip(n // 16, 1, _MOST_BLOCKS) + 1)
    ends = (shares * (n - 1)).round().astype(int)
    return (np.diff(basis[:, ends]) / np.diff(mean[ends])).T


def _moments(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each order statistic's mean and variance, by quadrature around Blom's position."""
    rank = np.arange(1, n + 1)[:, None]
    p = (rank - 0.375) / (n + 0.25)
    centre = special.ndtri(p)
    z = centre + np.sqrt(p * (1 - p) / (n + 2)) / stats.norm.pdf(centre) * np.linspace(-8, 8, 33)
    log_density = (rank - 1) * special.log_ndtr(z) + (n - rank) * special.log_ndtr(-z) - z * z / 2
    weights = special.softmax(log_density, axis=1)
    mean = (weights * z).sum(axis=1)
    return mean, (weights * (z - mean[:, None]) ** 2).sum(axis=1)
