"""Fixed quadrature rules, for integrals taken over many parameter values at once."""

from functools import cache

import numpy as np
from scipy import special


@cache
def tanh_sinh(step: float = 1 / 32) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points t in (0, 1), 1 - t, and weights. Suits integrands that are steep at either end."""
    s = np.arange(-3.75, 3.75 + step / 2, step)
    t, complement = special.expit(np.pi * np.sinh(s)), special.expit(-np.pi * np.sinh(s))
    return t, complement, step * np.pi * np.cosh(s) * t * complement


@cache
def gauss_legendre(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for the mean over (0, 1)."""
    points, weights = special.roots_legendre(size)
    return (points + 1) / 2, weights / 2


@cache
def normal_grid(size: int, reach: float = 6.5) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points and weights for the mean over a standard normal variable."""
    points = np.linspace(-reach, reach, size)
    weights = np.exp(-points * points / 2)
    return points, weights / weights.sum()
