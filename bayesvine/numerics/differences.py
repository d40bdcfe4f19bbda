"""Derivatives by finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

_LONG_NUDGE, _SHARP = 0.05, 20.0


def slopes_of(function: Callable[..., Any], x: np.ndarray, nudge: float = 1e-4) -> np.ndarray:
    """Central differences, with the direction as the first axis."""
    steps = nudge * np.eye(len(x))
    return np.array([function(x + step) - function(x - step) for step in steps]) / (2 * nudge)


def hessian_of(
    gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """In coordinates that are about whitened.

    Long differences smooth over a margin's kinks, but a ridge needs short ones.
    """
    base, hessian, nudge = gradient(x), np.empty((len(among), len(among))), _LONG_NUDGE
    for _ in range(2):
        for row, k in zip(hessian, among, strict=True):
            nudged = x.copy()
            nudged[k] += nudge
            row[:] = (gradient(nudged) - base)[among] / nudge
        if (sharpest := np.abs(hessian).max(initial=0)) < _SHARP:
            break
        nudge = _LONG_NUDGE / sharpest
    return (hessian + hessian.T) / 2


def made_positive(curvatures: np.ndarray) -> np.ndarray:
    """Eigenvalues fit for a precision. Only along a sharp ridge are the least ones really tiny."""
    return np.maximum(np.abs(curvatures), np.clip(_SHARP / curvatures.max(initial=1), 0.002, 0.02))
