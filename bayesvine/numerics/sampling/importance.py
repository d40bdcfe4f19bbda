"""Importance sampling of standard normal noise by a mean shift, and functions of weights.

The proposal is a defensive mixture (Hesterberg, 1995).
"""

from typing import NamedTuple

import numpy as np
from scipy import special


class Band(NamedTuple):
    """A normal proposal for the noise's component along one direction. `width` is its sd."""

    centre: float
    width: float = 1.0


def shifted(
    noise: np.ndarray, shift: np.ndarray, band: Band | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return noise that is moved toward a rare event, and the probability weight of each path.

    The paths lie along the last axis. By default, three quarters of them are moved by `shift`. The
    rest stay in place, which bounds the weights. If `band` is given, most paths are moved into or
    near that band instead, along the direction of `shift`. The weights sum to about 1.
    """
    length = float(np.linalg.norm(shift))
    paths = noise.shape[-1]
    # `sixteenths` are the cumulative shares of the paths that each component gets.
    if band:
        # The middle component covers the side nearer 0, where a path would have the largest weight.
        laws = np.array([Band(0), Band(band.centre - 0.3, 0.8), band])
        sixteenths = [1, 8, 16]
    else:
        laws = np.array([Band(0), Band(length)])
        sixteenths = [4, 16]
    counts = np.diff(paths * np.array(sixteenths) // 16, prepend=0)
    direction = shift / (length or 1)
    before = np.tensordot(direction, noise, shift.ndim)
    centre, width = np.repeat(laws, counts, axis=0).T
    after = centre + width * before
    log_ratios = (after**2 - ((after - laws[:, :1]) / laws[:, 1:]) ** 2) / 2
    ratio = (counts / laws[:, 1]) @ np.exp(np.minimum(log_ratios, 600))
    return noise + direction[..., None] * (after - before), 1 / ratio


def effective_size(log_weights: np.ndarray) -> float:
    """Return the effective sample size, 1 / sum(w^2) for normalised weights w."""
    return float(1 / np.square(special.softmax(log_weights)).sum())


class Reservoir:
    """Resampling from weighted paths that arrive in batches, without keeping the earlier batches.

    The caller holds `size` resampled paths. Each batch replaces a share of them that is equal to
    its share of all the weight so far.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._log_total = -np.inf
        self._log_squares = -np.inf

    def offer(
        self, log_weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the held paths to replace, and the batch's paths that replace them."""
        log_mass = special.logsumexp(log_weights)
        self._log_total = np.logaddexp(self._log_total, log_mass)
        self._log_squares = np.logaddexp(self._log_squares, special.logsumexp(2 * log_weights))
        is_replaced = rng.random(self._size) < np.exp(log_mass - self._log_total)
        chosen = rng.choice(len(log_weights), is_replaced.sum(), p=special.softmax(log_weights))
        return is_replaced, chosen

    @property
    def effective_paths(self) -> float:
        """The effective sample size of all the batches together."""
        return float(np.exp(2 * self._log_total - self._log_squares))

    @property
    def worth(self) -> float:
        """The number of independent draws that the held paths are worth, as some are repeats."""
        return 1 / (1 / self._size + 1 / self.effective_paths)


def systematic_counts(weights: np.ndarray, size: int, offset: float) -> np.ndarray:
    """Return how often systematic resampling picks each point, for `size` picks in all.

    `offset` is a uniform number. A point is picked twice only if it is due more than one pick.
    """
    due = np.cumsum(weights)
    return np.diff(np.floor(due * (size / due[-1]) + offset).clip(max=size), prepend=0).astype(int)


def shares_of(weights: np.ndarray) -> np.ndarray:
    """Return the weights, with each row scaled to sum to 1."""
    return weights / weights.sum(axis=1, keepdims=True)


def categories(probabilities: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Return categorical draws: one for each of `uniforms`, under that row of `probabilities`."""
    cumulative = probabilities.cumsum(axis=1)
    return (uniforms[..., None] >= (cumulative / cumulative[:, -1:])[:, None]).sum(axis=2)
