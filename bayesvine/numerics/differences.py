"""Derivatives by finite differences, including sparse Hessians (Curtis, Powell and Reid, 1974)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesvine.numerics.curvature import SHARP_CURVATURE
from bayesvine.numerics.threads import in_parallel

_LONG_STEP = 0.05


def slopes_of(function: Callable[..., Any], x: np.ndarray, nudge: float = 1e-4) -> np.ndarray:
    """Return the derivatives at x by central differences. The first axis is x's coordinate."""
    steps = nudge * np.eye(len(x))
    return np.array([function(x + step) - function(x - step) for step in steps]) / (2 * nudge)


def are_subsets(small: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Return a matrix whose (i, j) says if `large[j]` is True wherever `small[i]` is."""
    return small.astype(np.float32) @ (~large).T == 0


def separable_groups(pattern: np.ndarray) -> list[np.ndarray]:
    """Group a boolean matrix's rows greedily, so that no two in a group are True in one column."""
    groups: list[list[int]] = []
    taken = np.zeros(pattern.shape, bool)
    for k, row in enumerate(pattern):
        is_free = ~taken[: len(groups), row].any(axis=1)
        place = int(is_free.argmax()) if is_free.any() else len(groups)
        if place == len(groups):
            groups.append([])
        groups[place].append(k)
        taken[place] |= row
    return list(map(np.array, groups))


def hessian_of(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    among: np.ndarray,
    pattern: np.ndarray,
) -> np.ndarray:
    """Return the Hessian in the coordinates `among`, by forward differences of the gradient.

    Entries outside the boolean matrix `pattern` are taken as 0. Coordinates whose rows of the
    pattern do not overlap are perturbed together, and so share one evaluation of the gradient.

    The coordinates should be roughly whitened. The step is long at first, to smooth over kinks in a
    margin's likelihood. If that finds a sharp curvature, the work is repeated with a short step.
    """
    base = gradient(x)
    hessian = np.empty(pattern.shape)
    groups = (
        [np.array([k]) for k in range(len(among))] if pattern.all() else separable_groups(pattern)
    )
    step = _LONG_STEP

    def fill_rows(group: np.ndarray) -> None:
        perturbed = x.copy()
        perturbed[among[group]] += step
        hessian[group] = pattern[group] * (gradient(perturbed) - base)[among] / step

    for _ in range(2):
        in_parallel(fill_rows, groups)
        if (sharpest := np.abs(hessian).max(initial=0)) < SHARP_CURVATURE:
            break
        step = _LONG_STEP / sharpest
    return (hessian + hessian.T) / 2
