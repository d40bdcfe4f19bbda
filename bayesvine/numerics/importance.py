"""Importance sampling of standard normal noise, by moving most of it."""

import numpy as np
from scipy import special

_UNSHIFTED = 4  # one path in so many stays where it is, which bounds every weight by this number


def shifted(noise: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moved noise, and the probability that each path stands for. Paths are the last axis."""
    moved, paths = noise.copy(), noise.shape[-1]
    moved[..., paths // _UNSHIFTED :] += shift[..., None]
    log_ratio = np.tensordot(shift, moved, shift.ndim) - np.vdot(shift, shift) / 2
    return moved, _UNSHIFTED * special.expit(-log_ratio - np.log(_UNSHIFTED - 1)) / paths


def effective_size(log_weights: np.ndarray) -> float:
    return float(1 / np.square(special.softmax(log_weights)).sum())
