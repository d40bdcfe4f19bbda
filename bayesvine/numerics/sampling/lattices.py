"""Randomly shifted lattice rules (Cranley and Patterson, 1976) for integrals over the unit cube."""

from functools import cache

import numpy as np

# For each number of dimensions, the number of points from which the sine transform is used.
_SMOOTHED_FROM = {1: 16, 2: 256}
_INSIDE = 1e-12


@cache
def _lattice(size: int, dimensions: int) -> np.ndarray:
    """Return a rank-1 lattice, by the component-by-component construction.

    `size` must be a power of two. Each component is chosen to minimise the worst-case error for
    smooth integrands, with more weight on the earlier dimensions.
    """
    candidates = np.outer(np.arange(1, max(size // 2, 2), 2), np.arange(size)) % size / size
    kernels = 2 * np.pi**2 * (candidates**2 - candidates + 1 / 6)
    products = np.ones(size)
    chosen = []
    for dimension in range(dimensions):
        best = np.argmin((kernels @ products).round(9))
        products *= 1 + 0.3 * 0.9**dimension * kernels[best]
        chosen.append(best)
    return candidates[chosen]


def shifted_lattices(size: int, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the log weights of several randomly shifted lattice rules.

    `shifts` are uniform, with shape (dimensions, rules). The points have shape (dimensions, rules,
    size), and the log weights (rules, size).

    Lattice rules work best for periodic integrands, so the points go through a periodising
    transform. Usually that is the tent transform. With many points in few dimensions it is a sine
    transform, which also flattens the integrand at the cube's faces.
    """
    points = (_lattice(size, len(shifts))[:, None] + shifts[..., None]) % 1
    points = np.clip(points, _INSIDE, 1 - _INSIDE)
    if size < _SMOOTHED_FROM.get(len(shifts), np.inf):
        return 1 - np.abs(2 * points - 1), np.full(points.shape[1:], -np.log(size))
    weights = np.prod(np.sin(np.pi * points) ** 2, axis=0)
    stretched = np.clip(points - np.sin(2 * np.pi * points) / (2 * np.pi), _INSIDE, 1 - _INSIDE)
    return stretched, np.log(weights / weights.sum(axis=1, keepdims=True))
