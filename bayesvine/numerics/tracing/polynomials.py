"""Polynomials and Chebyshev interpolants as expressions.

They replace special functions with plain arithmetic, which a loop can vectorise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from bayesvine.numerics.tracing.expression import ZERO, Expr, Real, lift, with_rule


def polynomial(x: Expr, coefficients: Sequence[Real]) -> Expr:
    """Return the sum of `coefficients[k] * x**k`, differentiable in x and in the coefficients."""
    terms = [lift(c) for c in coefficients]
    if all(term is ZERO for term in terms):
        return ZERO
    # Horner's scheme runs separately on the even and the odd terms, so the processor can overlap
    # them.
    halves = [ZERO, ZERO]
    square = x * x
    for k in reversed(range(len(terms))):
        halves[k % 2] = halves[k % 2] * square + terms[k]
    return with_rule(halves[0] + halves[1] * x, _tangent, x, *terms)


def _tangent(result: Expr, args: Sequence[Expr], tangents: Sequence[Expr]) -> Expr:
    x, *terms = args
    through_terms = polynomial(x, tangents[1:])
    if tangents[0] is ZERO:
        return through_terms
    return through_terms + tangents[0] * polynomial(x, [k * c for k, c in enumerate(terms)][1:])


@dataclass(frozen=True)
class Grid:
    """`size` Chebyshev points between `low` and `high`."""

    low: float
    high: float
    size: int

    @property
    def points(self) -> np.ndarray:
        return self.low + (chebyshev.chebpts1(self.size) + 1) * (self.high - self.low) / 2

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients of the polynomial through `values`, along the first axis.

        They are those of a power series in x, after x has been mapped to [-1, 1].
        """
        basis = chebyshev.chebvander(chebyshev.chebpts1(self.size), self.size - 1)
        series = np.linalg.solve(basis, values)
        return np.apply_along_axis(_to_powers, 0, series)

    def evaluate(self, x: Expr, coefficients: Sequence[Real]) -> Expr:
        """Return the polynomial with these `coefficients` at x."""
        width = self.high - self.low
        return polynomial(x * (2 / width) - (self.high + self.low) / width, coefficients)

    def interpolate(self, function: Callable[[np.ndarray], np.ndarray]) -> Callable[[Expr], Expr]:
        """Return a formula for the polynomial that equals `function` at the grid's points."""
        coefficients = self.coefficients(function(self.points)).tolist()
        return lambda x: self.evaluate(x, coefficients)


def _to_powers(series: np.ndarray) -> np.ndarray:
    powers = chebyshev.cheb2poly(series)
    return np.pad(powers, (0, len(series) - len(powers)))
