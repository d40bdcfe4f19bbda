"""Derivatives by finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesvine.numerics.threads import in_parallel

_LONG_NUDGE, _SHARP = 0.05, 20.0


def slopes_of(function: Callable[..., Any], x: np.ndarray, nudge: float = 1e-4) -> np.ndarray:
    """Central differences, with the direction as the first axis."""
    steps = nudge * np.eye(len(x))
    return np.array([function(x + step) - function(x - step) for step in steps]) / (2 * nudge)


def are_subsets(small: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Return whether each row of one boolean matrix is within each row of another."""
    return small.astype(np.float32) @ (~large).T == 0


def separable_groups(pattern: np.ndarray) -> list[np.ndarray]:
    """Return groups of a boolean matrix's rows, so that no two in a group share a column."""
    groups: list[list[int]] = []
    taken = np.zeros(pattern.shape, bool)
    for k, row in enumerate(pattern):
        is_free = ~taken[: len(groups), row].any(axis=1)
        place = int(is_free.argmax()) if is_free.any() else len(groups)
        groups += [[]] if place == len(groups) else []
        groups[place].append(k)
        taken[place] |= row
    return list(map(np.array, groups))


def hessian_of(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    among: np.ndarray,
    pattern: np.ndarray,
) -> np.ndarray:
    """Return a Hessian that is 0 outside `pattern`, in coordinates that are about whitened.

    Coordinates whose rows of the pattern do not overlap are nudged together (Curtis, Powell and
    Reid, 1974). Long differences smooth over a margin's kinks, but a ridge needs short ones.
    """
    base = gradient(x)
    hessian = np.empty(pattern.shape)
    groups = (
        [np.array([k]) for k in range(len(among))] if pattern.all() else separable_groups(pattern)
    )
    nudge = _LONG_NUDGE

    def fill_rows(group: np.ndarray) -> None:
        nudged = x.copy()
        nudged[among[group]] += nudge
        hessian[group] = pattern[group] * (gradient(nudged) - base)[among] / nudge

    for _ in range(2):
        in_parallel(fill_rows, groups)
        if (sharpest := np.abs(hessian).max(initial=0)) < _SHARP:
            break
        nudge = _LONG_NUDGE / sharpest
    return (hessian + hessian.T) / 2


def made_positive(curvatures: np.ndarray) -> np.ndarray:
    """Eigenvalues fit for a precision. Only along a sharp ridge are the least ones really tiny."""
    return np.maximum(np.abs(curvatures), np.clip(_SHARP / curvatures.max(initial=1), 0.002, 0.02))
