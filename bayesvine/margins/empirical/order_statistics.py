"""The mean and the principal components of the order statistics of a standard normal sample.

The components are called modes, as in modes of variation. They have nothing to do with the mode of
a posterior.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from bayesvine.numerics.jit import jit
from bayesvine.numerics.normal import to_scores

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


class SortedScores(NamedTuple):
    """The approximate distribution of a column's sorted scores, as `sorted_normal_modes` has it.

    Attributes
    ----------
    shares : ndarray
        The weight of each sorted value. They average 1.
    log_density_slopes : ndarray
        The derivative of each value's log-density in the weight of each mode, by mode and value.
    """

    mean: np.ndarray
    basis: np.ndarray
    shares: np.ndarray
    log_density_slopes: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray) -> SortedScores:
        """Return the distribution for sorted values that are worth these numbers of rows.

        A value takes as many ranks as its share of the weight. The modes are as wide as in a sample
        whose size is the total weight.
        """
        n, shares = len(weights), weights / weights.mean()
        mean, basis = sorted_normal_modes(n)
        basis = basis / np.sqrt(weights.mean())
        # A mode b moves the score z to z + b(z), whose log-density gains b'(z) - z b(z).
        slopes = np.gradient(basis, mean, axis=1) - mean * basis
        if np.ptp(weights):
            ranks = middle_ranks(shares)
            mean = special.ndtri(_bloms_position(ranks, n))
            basis, slopes = (
                np.array([np.interp(ranks - 1, np.arange(n), mode) for mode in modes])
                for modes in (basis, slopes)
            )
        return cls(mean, basis, shares, slopes)

    def weights_of_modes(self, scores: np.ndarray) -> np.ndarray:
        """Return the eta that comes nearest to sorted scores, which lie along the last axis."""
        weighted = self.basis * self.shares
        return (scores - self.mean) @ weighted.T / (weighted * self.basis).sum(axis=1)

    def with_modes(self, scores: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return the sorted scores, with their leading modes changed to the weights `eta`."""
        return np.sort(scores + (eta - self.weights_of_modes(scores)) @ self.basis)


def middle_ranks(shares: np.ndarray) -> np.ndarray:
    """Return the middle one of the ranks that each sorted value takes. Equal shares give 1 to n."""
    return shares.cumsum() + (1 - shares) / 2


def drawn_scores(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the scores of sorted values whose probabilities are in these random proportions.

    Each lies at a random place within its own probability, and half a row's worth is left beyond
    either end. Exponential `shares` then give exactly the order statistics of a normal sample.
    """
    before, after = rng.gamma(0.5, size=2)
    places = before + shares.cumsum() - shares * rng.beta(0.5, 0.5, len(shares))
    return to_scores(places / (before + shares.sum() + after))


def stretches(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share by which each mode widens each of several equal blocks of sorted scores.

    That result has shape (blocks, MODES). The second is the number of rows that each is worth.
    """
    n = len(weights)
    mean, basis = sorted_normal_modes(n)
    blocks = np.clip(n // 16, 1, _MOST_BLOCKS)
    ends = (np.linspace(0.01, 0.99, blocks + 1) * (n - 1)).round().astype(int)
    widenings = (np.diff(basis[:, ends]) / np.diff(mean[ends])).T / np.sqrt(weights.mean())
    return widenings, np.full(blocks, weights.sum() / blocks)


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


def _bloms_position(rank: np.ndarray, n: int) -> np.ndarray:
    """Return nearly the normal cdf of the expected score at this rank."""
    return (rank - 0.375) / (n + 0.25)


def _moments(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each order statistic's mean and variance, by quadrature around Blom's position."""
    rank = np.arange(1, n + 1)[:, None]
    p = _bloms_position(rank, n)
    centre = special.ndtri(p)
    z = centre + np.sqrt(p * (1 - p) / (n + 2)) / stats.norm.pdf(centre) * np.linspace(-8, 8, 33)
    log_density = (rank - 1) * special.log_ndtr(z) + (n - rank) * special.log_ndtr(-z) - z * z / 2
    weights = special.softmax(log_density, axis=1)
    mean = (weights * z).sum(axis=1)
    return mean, (weights * (z - mean[:, None]) ** 2).sum(axis=1)
