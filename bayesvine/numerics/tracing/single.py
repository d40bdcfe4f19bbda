"""Rewriting of expression graphs for single precision.

A vector register holds twice as many numbers in single precision, and the polynomials need only
half as many terms. The results are accurate to about five digits, for normal scores up to about 12
in size. They are used only to propose moves, which are accepted or rejected in double precision.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from bayesvine.numerics.tracing import elementary
from bayesvine.numerics.tracing.assembly import Loop
from bayesvine.numerics.tracing.expression import ZERO, Expr, column, lift
from bayesvine.numerics.tracing.polynomials import polynomial

_SINGLE = elementary.Format(
    rounder=1.5 * 2.0**23 + 127,
    log2_parts=(0.693359375, math.log(2) - 0.693359375),
    exp_limit=87.0,
    exprel=elementary.exprel_series(4),
    artanh=elementary.artanh_series(2),
)
_LONG = 12  # A polynomial with more terms is an interpolant on [-1, 1], which can be shortened.
_KEPT = 0.42  # This share of its terms is kept.
_SMALLEST = 1e-37  # Smaller constants are raised to this, so that they do not underflow.


@cache
def _economiser(terms: int) -> np.ndarray:
    """Return the matrix that shortens a power series on [-1, 1], by Chebyshev economisation."""
    points = chebyshev.chebpts1(terms)
    kept = math.ceil(_KEPT * terms)
    series = chebyshev.chebfit(points, np.vander(points, increasing=True), kept - 1)
    powers = np.linalg.solve(
        np.vander(chebyshev.chebpts1(kept), increasing=True),
        chebyshev.chebval(chebyshev.chebpts1(kept), series).T,
    )
    return np.where(np.abs(powers) < 1e-9, 0.0, powers)


def _short_polynomial(x: Expr, *terms: Expr) -> Expr:
    if len(terms) <= _LONG:
        return polynomial(x, terms)
    rows = _economiser(len(terms)).tolist()
    return polynomial(x, [sum(map(Expr.__mul__, terms, row), ZERO) for row in rows])


# The replacement for each function. In a graph, a function is identified by its derivative rule.
_SHORTER: dict[object, Callable[..., Expr]] = {
    elementary.exp(column(0)).detail: _SINGLE.exp,
    elementary.expm1(column(0)).detail: _SINGLE.expm1,
    elementary.log(column(0)).detail: _SINGLE.log,
    polynomial(column(0), [1.0]).detail: _short_polynomial,
}


def in_single_precision(loops: Sequence[Loop]) -> list[Loop]:
    """Return the loops, with shorter approximations in every node that differs from row to row."""
    assert not any(loop.by_entry for loop in loops), "lookup tables need double precision"

    @cache
    def shortened(node: Expr) -> Expr:
        if node.op == "constant" and 0 < abs(node.detail) < _SMALLEST:
            return lift(math.copysign(_SMALLEST, node.detail))
        if not (node.varies and node.args):
            return node
        if node.op != "ruled":
            return Expr(node.op, *map(shortened, node.args), detail=node.detail)
        value, *arguments = node.args
        if node.detail in _SHORTER:
            return _SHORTER[node.detail](*map(shortened, arguments))
        return shortened(value)

    return [
        Loop({j: shortened(node) for j, node in loop.stores.items()}, [*map(shortened, loop.sums)])
        for loop in loops
    ]
