"""The spline copula, whose density is the sum of a[i, j] N_i(u) N_j(v) over quadratic B-splines.

The logs of the coefficients a form a smooth surface, which is `roughness` times a weighted sum of
basis functions. The first of those is the product of the two normal scores, with the weight
`trend`. The others are products of cosines. Every weight has a standard normal prior. The rows and
columns of a are then scaled so that both margins are uniform.

The density is a piecewise polynomial, so the h-functions are too. See docs/splines.md for the full
model, and Kauermann, Schellhase and Ruppert (2013) for a related penalised B-spline copula.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesvine.families.base import BuiltIn, LookupTable, Range, Terms
from bayesvine.families.spline import basis, table
from bayesvine.families.spline.basis import CELLS, SPLINES
from bayesvine.numerics import normal
from bayesvine.numerics.jit import address_of
from bayesvine.numerics.tracing.elementary import log
from bayesvine.numerics.tracing.expression import (
    ZERO,
    Expr,
    held_constant,
    lookup,
    minimum,
    where,
    whole_part,
)

_COEFFICIENTS = [f"z{first}{second}" for first, second in basis.ORDERS]
_TRANSPOSED = [_COEFFICIENTS.index(f"z{second}{first}") for first, second in basis.ORDERS]
_NAMES = ["trend", "roughness", *_COEFFICIENTS]
ROUGHNESS_PRIOR = stats.lognorm(1.5, scale=0.5)
_PRIOR = dict.fromkeys(_NAMES, stats.norm()) | {"roughness": ROUGHNESS_PRIOR}
_CHUNK = 1000  # Tau is computed for this many draws at a time, to limit memory.


class _LocalBasis(NamedTuple):
    """The cell that contains a normal score, and the three B-splines that are non-zero there.

    `heights` are their values at the score. `below` and `above` are their integrals over the parts
    of the cell below and above the score.
    """

    cell: Expr
    heights: list[Expr]
    below: list[Expr]
    above: list[Expr]

    @classmethod
    def of(cls, score: Expr) -> _LocalBasis:
        steps = score * basis.CELLS_A_UNIT + CELLS / 2
        cell = whole_part(minimum(where(steps > 0, steps, 0), CELLS - 1))  # NaN gives cell 0.
        width, beyond, first, last = (
            held_constant(lookup(cell, table.GEOMETRY + k * CELLS)) for k in range(4)
        )
        # Measuring from the nearer tail keeps the digits of a small probability.
        is_low = cell < CELLS / 2
        near = (where(is_low, normal.cdf(score), normal.survival(score)) - beyond) / width
        left, right = where(is_low, near, 1 - near), where(is_low, 1 - near, near)

        def integrals(part: Expr, rest: Expr, falling: Expr, rising: Expr) -> list[Expr]:
            ends = falling * (1 + rest + rest * rest) / 3, rising * part * part / 3
            return [
                width * part * mean_height
                for mean_height in (ends[0], 1 - ends[0] - ends[1], ends[1])
            ]

        outer = first * right * right, last * left * left
        heights = [outer[0], 1 - outer[0] - outer[1], outer[1]]
        below, above = integrals(left, right, first, last), integrals(right, left, last, first)
        return cls(cell, heights, below, above[::-1])


def _inner(one: Sequence[Expr], other: Sequence[Expr]) -> Expr:
    return sum((a * b for a, b in zip(one, other, strict=True)), ZERO)


def _conditional_score(
    given: _LocalBasis, other: _LocalBasis, weights: list[Expr], start: int
) -> Expr:
    """Return the normal score of the h-function of `other` given `given`.

    `weights` are the coefficients of the other variable's three B-splines in the conditional
    density. `start` is where the table has the conditional probabilities of whole cells. The score
    is computed from the smaller tail, for precision.
    """

    def probability(block: Expr, integrals: list[Expr]) -> Expr:
        index = other.cell * SPLINES + given.cell + block
        of_whole_cells = _inner(given.heights, [lookup(index, start + k) for k in range(3)])
        return of_whole_cells + _inner(weights, integrals)

    is_low = probability(ZERO, other.below) < 0.5
    integrals = [where(is_low, *both) for both in zip(other.below, other.above, strict=True)]
    score = normal.score_of_tail(probability(where(is_low, 0, table.BLOCK), integrals))
    return where(is_low, score, -score)


class Spline(BuiltIn):
    name = "spline"
    parameters = dict.fromkeys(_NAMES, Range(-np.inf)) | {"roughness": Range(0)}
    _is_nonparametric = True

    def cdf(self, u: np.ndarray, v: np.ndarray, /, *params: Any) -> np.ndarray:
        (coefficients,) = table.coefficients_of(np.array([params], dtype=float))
        return (basis.integrals(u) @ coefficients * basis.integrals(v)).sum(axis=-1)

    def _terms(self, x: Expr, y: Expr, /, *params: Expr) -> Terms:
        first, second = _LocalBasis.of(x), _LocalBasis.of(y)
        corner = first.cell * SPLINES + second.cell
        rows = [[lookup(corner, i * SPLINES + j) for j in range(3)] for i in range(3)]
        given_first = [_inner(first.heights, column) for column in zip(*rows, strict=True)]
        given_second = [_inner(second.heights, row) for row in rows]
        return Terms(
            log(_inner(given_first, second.heights)),
            _conditional_score(first, second, given_first, table.GIVEN_FIRST),
            _conditional_score(second, first, given_second, table.GIVEN_SECOND),
        )

    def _table(self) -> LookupTable:
        addresses = address_of(table.fill_table), address_of(table.pull_back)
        return LookupTable(table.SIZE, table.GEOMETRY, *addresses)

    def tau(self, /, *params: np.ndarray) -> np.ndarray:
        """Return 4 E[C(U, V)] - 1 exactly. The mean is a quadratic form in the coefficients."""
        rows = np.stack(params, axis=-1).astype(float).reshape(-1, len(params))
        means = []
        for start in range(0, len(rows), _CHUNK):
            coefficients = table.coefficients_of(rows[start : start + _CHUNK])
            terms = basis.CONCORDANCES @ coefficients @ basis.CONCORDANCES.T * coefficients
            means.append(terms.sum(axis=(1, 2)))
        return 4 * np.concatenate(means).reshape(np.shape(params[0])) - 1

    def tails(self, /, *params: np.ndarray) -> Mapping[str, Any]:
        """Return no corners, because a bounded density has no tail dependence."""
        return {}

    def transpose(self, /, *params: Any) -> tuple:
        return *params[:2], *(params[2 + k] for k in _TRANSPOSED)

    def _coordinates(self) -> Mapping[str, Any]:
        return _PRIOR
