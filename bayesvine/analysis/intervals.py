"""The ends of intervals from draws, some of which may be missing or infinite."""

import numpy as np
from numpy.typing import ArrayLike


def quantiles_of_draws(draws: ArrayLike, levels: ArrayLike) -> np.ndarray:
    """Return quantiles over the first axis of the draws, with one entry on it for each level.

    Draws that are NaN are left out. There is no interpolating toward an infinite draw, so the
    quantiles of a quantity that has any are rounded outward, to the nearest draw.
    """
    draws = np.asarray(draws, float)
    levels = np.asarray(levels, float)
    if np.isfinite(draws).all():
        return np.quantile(draws, levels, axis=0)
    levels = levels.reshape(-1, *[1] * (draws.ndim - 1))
    ordered = np.sort(draws, axis=0)  # NaN is sorted last
    places = levels * np.maximum((~np.isnan(draws)).sum(axis=0) - 1, 0)
    below = np.take_along_axis(ordered, np.floor(places).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(places).astype(int), axis=0)
    with np.errstate(invalid="ignore"):
        between = below + (above - below) * (places % 1)
    return np.where(np.isinf(draws).any(axis=0), np.where(levels < 0.5, below, above), between)
