"""The mean and the principal components of the order statistics of a standard normal sample.

The components are called modes, as in modes of variation. They have nothing to do with the mode of
a posterior.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special, stats

from bayesvine.numerics.jit import jit

MODES = 6
_MOST_BLOCKS = 12
_TIGHTEST = -0.95  # the relative widening below which `squeezing_correction` is linear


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


def weights_of_modes(scores: np.ndarray) -> np.ndarray:
    """Return the eta that comes nearest to sorted scores, which lie along the last axis."""
    mean, basis = sorted_normal_modes(scores.shape[-1])
    return (scores - mean) @ basis.T / (basis * basis).sum(axis=1)


def stretches(n: int) -> np.ndarray:
    """Return the share by which each mode widens each of several equal blocks of sorted scores.

    The result has shape (blocks, MODES).
    """
    mean, basis = sorted_normal_modes(n)
    shares = np.linspace(0.01, 0.99, np.clip(n // 16, 1, _MOST_BLOCKS) + 1)
    ends = (shares * (n - 1)).round().astype(int)
    return (np.diff(basis[:, ends]) / np.diff(mean[ends])).T


@jit
def squeezing_correction(
    stretches: np.ndarray, rows: np.ndarray, eta: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return a correction to the normal prior of the ranks' latent scores, and its gradient.

    Widening a block of sorted scores by a share r changes their log-density by log(1 + r) for each
    row in the block. The normal prior has only the first two terms of that series, which makes it
    too cheap to squeeze many scores into a narrow range. This function adds the remaining terms for
    r < 0, so that a badly fitting copula cannot collapse the scores. For an ordinary eta, the
    correction is tiny.
    """
    total = 0.0
    gradient = np.zeros(len(eta))
    for k in range(len(rows)):
        r = np.dot(stretches[k], eta)
        if r < 0:
            at = max(r, _TIGHTEST)  # below that, the correction follows its tangent
            slope = rows[k] * at * at / (1 + at)
            total += rows[k] * (np.log1p(at) - at + at * at / 2) + slope * (r - at)
            for i in range(len(eta)):
                gradient[i] += slope * stretches[k, i]
    return total, gradient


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
