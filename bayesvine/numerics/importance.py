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
    most of the others go there.
    """
    length, paths = float(np.linalg.norm(shift)), noise.shape[-1]
    laws = np.array([Band(0), Band(length), band or Band(length)])
    counts = (
        np.diff([0, paths // 8, paths // 4, paths]) if band else [paths // 4, 0, paths - paths // 4]
    )
    direction = shift / (length or 1)
    before = np.tensordot(direction, noise, shift.ndim)
    centre, width = np.repeat(laws, counts, axis=0).T
    after = centre + width * before
    log_ratios = (after**2 - ((after - laws[:, :1]) / laws[:, 1:]) ** 2) / 2
    ratio = (counts / laws[:, 1]) @ np.exp(np.minimum(log_ratios, 600))
    return noise + direction[..., None] * (after - before), 1 / ratio


def effective_size(log_weights: np.ndarray) -> float:
    return float(1 / np.square(special.softmax(log_weights)).sum())
