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
_MERGED_LEVELS = (1, 1, 4)  # powers of two; a table of three summaries is coarser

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
        """Return the sum of the functions with these coefficients, in the form that `at` reads.

        Several rows of coefficients give as many rows of the result.
        """
        rest, shape = coefficients.astype(np.float32), coefficients.shape[:-1]
        tables = []
        for subsets, values in self.products:
            count = len(subsets) * len(values)
            tables.append((rest[..., :count].reshape(-1, len(values)) @ values).reshape(*shape, -1))
            rest = rest[..., count:]
        return np.concatenate(tables, axis=-1)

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
        """Where each table starts and how its cells are numbered, with shape (tables, 8).

        A row holds the start, the number of bits that are dropped from a level, three summaries,
        and their strides. A table of fewer summaries has strides of 0.
        """
        layout = np.zeros((len(self.subsets), 8), np.uint32)
        start = 0
        for row, (subset, _) in zip(layout, self.subsets, strict=True):
            size, strides = len(subset), _strides(len(subset))
            row[:2] = start, np.log2(_merged(subset))
            row[2 : 2 + size], row[5 : 5 + size] = subset, strides
            start += strides[0] * LEVELS // _merged(subset)
        return layout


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
def _find_cells(cells: np.ndarray, layout: np.ndarray, levels: np.ndarray) -> None:
    """Fill in each point's cell of one table. `layout` is that table's row of `Basis._layout`."""
    start, shift = layout[0], layout[1]
    first, second, third = levels[layout[2]], levels[layout[3]], levels[layout[4]]
    a, b, c = layout[5], layout[6], layout[7]
    for i in range(len(cells)):
        cells[i] = (
            start + a * (first[i] >> shift) + b * (second[i] >> shift) + c * (third[i] >> shift)
        )


@jit
def _looked_up(tables: np.ndarray, layout: np.ndarray, levels: np.ndarray) -> np.ndarray:
    sums = np.zeros(levels.shape[1])
    cells = np.empty(len(sums), np.uint32)
    for table in range(len(layout)):
        _find_cells(cells, layout[table], levels)
        for i in range(len(sums)):
            sums[i] += tables[cells[i]]
    return sums


@jit
def _add_up(
    masses: np.ndarray, layout: np.ndarray, levels: np.ndarray, weights: np.ndarray
) -> None:
    cells = np.empty(len(weights), np.uint32)
    for table in range(len(layout)):
        _find_cells(cells, layout[table], levels)
        for i in range(len(weights)):
            masses[cells[i]] += weights[i]
