"""Importance sampling of standard normal noise, by moving most of it."""

from typing import NamedTuple

import numpy as np
from scipy import special


class Band(NamedTuple):
    """A normal law of the noise along one direction."""

    centre: float
    width: float = 1.0


def shifted(
    noise: np.ndarray, shift: np.ndarray, band: Band | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The moved noise, and the probability that each path stands for. Paths are the last axis.

    Some paths stay where they are, which bounds every weight. With a `band` along the shift,
    the others go there and around it.
    """
    length, paths = float(np.linalg.norm(shift)), noise.shape[-1]
    if band:  # with a broad shoulder on the near side, where a stray path would weigh the most
        laws, sixteenths = np.array([Band(0), Band(band.centre - 0.3, 0.8), band]), [1, 8, 16]
    else:
        laws, sixteenths = np.array([Band(0), Band(length)]), [4, 16]
    counts = np.diff(paths * np.array(sixteenths) // 16, prepend=0)
    direction = shift / (length or 1)
    before = np.tensordot(direction, noise, shift.ndim)
    centre, width = np.repeat(laws, counts, axis=0).T
    after = centre + width * before
    log_ratios = (after**2 - ((after - laws[:, :1]) / laws[:, 1:]) ** 2) / 2
    ratio = (counts / laws[:, 1]) @ np.exp(np.minimum(log_ratios, 600))
    return noise + direction[..., None] * (after - before), 1 / ratio


def effective_size(log_weights: np.ndarray) -> float:
    return float(1 / np.square(special.softmax(log_weights)).sum())


def shares_of(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)


def categories(probabilities: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """For each row of `probabilities`, the categories that its row of `uniforms` falls in."""
    cumulative = probabilities.cumsum(axis=1)
    return (uniforms[..., None] >= (cumulative / cumulative[:, -1:])[:, None]).sum(axis=2)
