"""Linear interpolation with a different table of knots and values in each row."""

import numpy as np

from bayesvine.numerics.jit import jit


def interpolate_rows(points: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return `numpy.interp` of each row. An argument with one axis is shared by all the rows."""
    arrays = [np.array(array, float, order="C", ndmin=2) for array in (points, knots, values)]
    return _by_row(arrays[0], arrays[1], arrays[2], max(map(len, arrays)))


@jit
def _by_row(points: np.ndarray, knots: np.ndarray, values: np.ndarray, rows: int) -> np.ndarray:
    result = np.empty((rows, points.shape[1]))
    for row in range(rows):
        x = knots[row % len(knots)]
        y = values[row % len(values)]
        for i, point in enumerate(points[row % len(points)]):
            low, high = 0, len(x) - 1
            if point <= x[low] or point >= x[high]:
                result[row, i] = y[low] if point <= x[low] else y[high]
                continue
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if x[middle] <= point else (low, middle)
            result[row, i] = y[low] + (y[high] - y[low]) * (point - x[low]) / (x[high] - x[low])
    return result
