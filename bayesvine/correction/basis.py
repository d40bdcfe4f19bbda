"""The functions from which the log of the correction is built.

Each is a product of the cosines of one, two or three summaries' levels. The prior sd of its
coefficient falls with its frequencies, as that of a Brownian sheet does. The functions are scaled
by those sds, so the coefficients are standard normal.

Levels are few. So a sum of these functions is one small table for each subset of the summaries, and
its cost at a point does not depend on the number of functions.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import combinations, product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from bayesvine.numerics.jit import jit

LEVELS = 48
"""The number of levels into which a summary's ranks are grouped."""
_MOST_FUNCTIONS = 900

# These have an entry for the products of one, two and three cosines.
_PRIOR_SDS = (0.5, 0.6, 0.4)  # at the lowest frequencies
_HIGHEST_FREQUENCIES = (14, 14, 5)
_MERGED_LEVELS = (1, 1, 4)  # a table of three summaries is coarser

_MOST_DETAIL = 28  # the largest product of two frequencies


class _Products(NamedTuple):
    """All the functions of subsets of one size.

    Attributes
    ----------
    subsets : ndarray
        The summaries in each subset, with shape (subsets, size).
    values : ndarray
        The functions of any one subset, by function and by cell of its table.
    """

    subsets: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions of some summaries. An argument `levels` has the shape (summaries, points)."""

    products: tuple[_Products, ...]

    @staticmethod
    @cache
    def of(summaries: int) -> Basis:
        """Return the basis with as much detail as the limit on its size allows."""

        def limits(detail: int) -> dict[int, int]:
            """Return the largest product of frequencies, by the number of cosines."""
            most = {1: 2 * detail, 2: detail, 3: detail // summaries}
            return {size: limit for size, limit in most.items() if limit and size <= summaries}

        def fits(detail: int) -> bool:
            each = limits(detail).items()
            count = sum(comb(summaries, size) * len(_frequencies(size, k)) for size, k in each)
            return count <= _MOST_FUNCTIONS

        detail = next(filter(fits, range(_MOST_DETAIL, 1, -1)), 1)
        return Basis(
            tuple(
                _Products(np.array([*combinations(range(summaries), size)]), _values(size, limit))
                for size, limit in limits(detail).items()
            )
        )

    @property
    def subsets(self) -> list[tuple[np.ndarray, int]]:
        """Each table's summaries and its number of functions, in the order of the coefficients."""
        return [(subset, len(values)) for subsets, values in self.products for subset in subsets]

    @cached_property
    def size(self) -> int:
        return sum(len(subsets) * len(values) for subsets, values in self.products)

    def tables(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the sum of the functions with these coefficients, in the form that `at` reads."""
        coefficients = coefficients.astype(np.float32)
        tables = []
        for subsets, values in self.products:
            count = len(subsets) * len(values)
            tables.append((coefficients[:count].reshape(len(subsets), -1) @ values).ravel())
            coefficients = coefficients[count:]
        return np.concatenate(tables)

    def at(self, tables: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return a sum of the functions at each point."""
        return _looked_up(tables, self._layout, np.ascontiguousarray(levels))

    def totals(self, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each function's weighted sum over the points."""
        masses = np.zeros(sum(len(subsets) * values.shape[1] for subsets, values in self.products))
        _add_up(masses, self._layout, np.ascontiguousarray(levels), weights)
        masses = masses.astype(np.float32)
        totals = []
        for subsets, values in self.products:
            count = len(subsets) * values.shape[1]
            totals.append((masses[:count].reshape(len(subsets), -1) @ values.T).ravel())
            masses = masses[count:]
        return np.concatenate(totals, dtype=float)

    def design(self, levels: np.ndarray) -> np.ndarray:
        """Return every function at every point, with shape (points, functions)."""
        blocks = []
        for subsets, values in self.products:
            by_cell = np.ascontiguousarray(values.T)
            blocks += [by_cell[_strides(len(s)) @ (levels[s] // _merged(s))] for s in subsets]
        return np.hstack(blocks)

    def covariance(self, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the functions' covariance matrix, under weights that sum to 1."""
        design = self.design(levels)
        design -= weights.astype(np.float32) @ design
        design *= np.sqrt(weights, dtype=np.float32)[:, None]
        return (design.T @ design).astype(float)

    @cached_property
    def _layout(self) -> np.ndarray:
        """Each table's three summaries, and what each of their levels adds to a cell's number.

        The shape is (tables, 3, 1 + LEVELS), with the summary first. A table of fewer summaries has
        rows that add nothing.
        """
        layouts = []
        start = 0
        for subsets, values in self.products:
            for subset in subsets:
                layout = np.zeros((3, 1 + LEVELS), np.int64)
                layout[: len(subset), 0] = subset
                steps = np.arange(LEVELS) // _merged(subset)
                layout[: len(subset), 1:] = np.outer(_strides(len(subset)), steps)
                layout[0, 1:] += start
                layouts.append(layout)
                start += values.shape[1]
        return np.array(layouts)


def _merged(subset: np.ndarray) -> int:
    return _MERGED_LEVELS[len(subset) - 1]


def _strides(size: int) -> np.ndarray:
    """Return the strides of a table of this many summaries."""
    return (LEVELS // _MERGED_LEVELS[size - 1]) ** np.arange(size)[::-1]


@cache
def _frequencies(size: int, most: int) -> list[tuple[int, ...]]:
    """Return the frequencies of this many cosines, whose product is at most `most`."""
    each = range(1, _HIGHEST_FREQUENCIES[size - 1] + 1)
    return sorted((some for some in product(each, repeat=size) if prod(some) <= most), key=prod)


@cache
def _values(size: int, most: int) -> np.ndarray:
    """Return the products of this many cosines, by function and cell."""
    count = LEVELS // _MERGED_LEVELS[size - 1]
    angles = np.pi * (np.arange(count) + 0.5) / count
    functions = [
        reduce(np.kron, [np.sqrt(2) * np.cos(k * angles) / k for k in frequencies])
        for frequencies in _frequencies(size, most)
    ]
    return (_PRIOR_SDS[size - 1] * np.array(functions)).astype(np.float32)


@jit
def _cell(layout: np.ndarray, table: int, levels: np.ndarray, point: int) -> int:
    cell = 0
    for axis in range(3):
        cell += layout[table, axis, 1 + levels[layout[table, axis, 0], point]]
    return cell


@jit
def _looked_up(tables: np.ndarray, layout: np.ndarray, levels: np.ndarray) -> np.ndarray:
    sums = np.zeros(levels.shape[1])
    for table in range(len(layout)):
        for point in range(len(sums)):
            sums[point] += tables[_cell(layout, table, levels, point)]
    return sums


@jit
def _add_up(
    masses: np.ndarray, layout: np.ndarray, levels: np.ndarray, weights: np.ndarray
) -> None:
    for table in range(len(layout)):
        for point in range(len(weights)):
            masses[_cell(layout, table, levels, point)] += weights[point]
