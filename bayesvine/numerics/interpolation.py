"""`numpy.interp` for many unsorted points, whose binary search would rival a vine's simulation."""

import numpy as np

from bayesvine.numerics.jit import jit


def interpolate(points: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Straight lines between increasing `knots`, and flat beyond them."""
    return _by_buckets(np.ravel(points).astype(float), knots, values).reshape(np.shape(points))


@jit
def _by_buckets(points: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    low, high, last = knots[0], knots[-1], len(knots) - 2
    buckets = min(2 * len(points), 32 * len(knots)) + 1
    density, starts, k = (buckets - 1) / (high - low), np.empty(buckets, np.int64), 0
    for bucket in range(buckets):
        while k < last and (knots[k + 1] - low) * density < bucket:
            k += 1
        starts[bucket] = k
    for i, point in enumerate(points):
        if not np.isnan(point):
            x = min(max(point, low), high)
            k = starts[int((x - low) * density)]
            while k < last and knots[k + 1] <= x:
                k += 1
            points[i] = values[k] + (values[k + 1] - values[k]) * (x - knots[k]) / (
                knots[k + 1] - knots[k]
            )
    return points
