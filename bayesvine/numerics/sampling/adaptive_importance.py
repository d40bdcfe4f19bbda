"""Adaptive importance sampling, for the mean of a positive function of standard normal noise.

Pilot runs match a normal proposal to the weighted mean and covariance of their points, as in the
cross-entropy method. The proposal is then mixed with wider versions of itself, and with the
standard normal distribution. This defensive mixture (Hesterberg, 1995) bounds every weight.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesvine.numerics.sampling.sobol import sobol_scores

_MOST_ROUNDS = 8
_PILOT_POINTS = 256
_PILOT_POINTS_PER_DIMENSION = 48
# The mixture's weights. Each is a power of two, so that its block of Sobol points stays balanced.
_SHARES = np.array([4, 2, 1, 1]) / 8
_LEAST_SD = 0.05

# Thresholds on the effective sample size, as a share of the pilot's points.
_NEEDS_NO_PROPOSAL = 0.7
_GOOD_ENOUGH = 0.35
_LEAST_TO_FIT = 0.1


def log_sum(terms: np.ndarray) -> float:
    """Return SciPy's `logsumexp` of a vector, without its overhead."""
    top = terms.max()
    return float(top + np.log(np.exp(terms - top).sum())) if np.isfinite(top) else float(top)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A defensive mixture around a normal distribution.

    The columns of `axes` are that distribution's principal axes, and `sds` are its standard
    deviations along them. If `axes` is None, the proposal is just the standard normal distribution.
    """

    mean: np.ndarray
    sds: np.ndarray
    axes: np.ndarray | None

    @classmethod
    def standard(cls, dimensions: int) -> Proposal:
        return cls(np.zeros(dimensions), np.ones(dimensions), None)

    @classmethod
    def matching(cls, points: np.ndarray, weights: np.ndarray) -> Proposal:
        """Return a proposal with the weighted mean and covariance of these points.

        The covariance is shrunk toward the identity, more strongly if the effective sample is
        small.
        """
        mean = points @ weights
        centred = points - mean[:, None]
        variances, axes = np.linalg.eigh((centred * weights) @ centred.T)
        shrinkage = min(len(points) * float(weights @ weights), 1)
        variances = (1 - shrinkage) * variances + shrinkage
        return cls(mean, np.sqrt(np.maximum(variances, _LEAST_SD**2)), axes)

    def moved(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return standard normal noise mapped to the mixture, and the log importance weights."""
        if self.axes is None:
            return noise, np.zeros(noise.shape[1])
        centre = self.axes.T @ self.mean
        wide = np.maximum(1.3 * self.sds, 1)
        centres = np.array([centre, centre, centre, np.zeros_like(centre)])
        sds = np.array([1.1 * self.sds, wide, 2 * wide, np.ones_like(wide)])

        # Work in the basis of the axes, where every component has independent coordinates.
        points = self.axes.T @ noise
        splits = (_SHARES.cumsum()[:-1] * len(noise.T)).astype(int)
        for block, shift, sd in zip(np.split(points, splits, 1), centres, sds, strict=True):
            block *= sd[:, None]
            block += shift[:, None]
        # With the squares expanded, two matrix products give every component's log-density.
        constants = ((centres / sds) ** 2 / 2 + np.log(sds)).sum(axis=1, keepdims=True)
        log_densities = (centres / sds**2) @ points - (0.5 / sds**2) @ points**2 - constants
        top = log_densities.max(axis=0)
        log_mixture = top + np.log(_SHARES @ np.exp(log_densities - top))
        return self.axes @ points, log_densities[-1] - log_mixture


def adapted(
    log_function: Callable[[np.ndarray, np.ndarray], np.ndarray], dimensions: int
) -> Proposal:
    """Return a proposal that is adapted to the integrand `exp(log_function(points, extra))`.

    `points` has shape (dimensions, n), and is drawn from the proposal. `extra` has shape (n,). It
    is one more dimension of standard normal noise, which is not adapted.
    """
    noise = _pilot_noise(dimensions)
    proposal = Proposal.standard(dimensions)
    for round_number in range(_MOST_ROUNDS):
        points, log_ratios = proposal.moved(noise[:-1])
        log_weights = log_function(points, noise[-1]) + log_ratios
        if not np.isfinite(log_weights.max()):
            break
        weights, efficiency = _normalised(log_weights)
        if round_number == 0 and efficiency > _NEEDS_NO_PROPOSAL:
            break
        proposal = Proposal.matching(points, _tempered(log_weights, weights, efficiency))
        if efficiency > _GOOD_ENOUGH:
            break
    return proposal


@cache
def _pilot_noise(dimensions: int) -> np.ndarray:
    """Return fixed Sobol points, so that similar integrands get similar proposals."""
    size = max(_PILOT_POINTS, _PILOT_POINTS_PER_DIMENSION * dimensions)
    return sobol_scores(dimensions + 1, size, np.random.default_rng(0))


def _normalised(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return weights that sum to 1, and their effective sample size as a share of their number."""
    weights = np.exp(log_weights - log_sum(log_weights))
    return weights, float(1 / (weights @ weights) / len(weights))


def _tempered(log_weights: np.ndarray, weights: np.ndarray, efficiency: float) -> np.ndarray:
    """Return the weights raised to a power below 1, if that is needed for enough points to count.

    The next proposal then moves only part of the way toward the target.
    """
    reachable = _LEAST_TO_FIT * np.isfinite(log_weights).mean()
    while efficiency < reachable:
        log_weights = 0.7 * log_weights
        weights, efficiency = _normalised(log_weights)
    return weights
