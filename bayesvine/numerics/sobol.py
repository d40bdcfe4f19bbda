"""Scrambled Sobol points."""

import numpy as np
from scipy import special
from scipy.stats import qmc


def sobol_scores(d: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Normal scores of shape (d, n), where n is the first power of two at or above `size`."""
    points = qmc.Sobol(d, rng=rng).random_base2(int(np.ceil(np.log2(size))))
    return np.ascontiguousarray(special.ndtri(points.T + 2.0**-31))  # the points are k / 2^30
