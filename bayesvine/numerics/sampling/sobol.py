"""Scrambled Sobol points (Sobol, 1967; Owen, 1998), for quasi-Monte Carlo integration."""

import numpy as np
from scipy import special
from scipy.stats import qmc


def sobol_scores(d: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return normal scores of shape (d, n), where n is `size` rounded up to a power of two."""
    points = qmc.Sobol(d, rng=rng).random_base2(int(np.ceil(np.log2(size))))
    # The points are multiples of 2^-30. Adding half of that keeps them away from 0.
    return np.ascontiguousarray(special.ndtri(points.T + 2.0**-31))


def in_random_order(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the same columns shuffled, for simulated rows that may depend on those before them.

    Neighbouring Sobol points are not independent.
    """
    return np.ascontiguousarray(rng.permutation(points, axis=1))
