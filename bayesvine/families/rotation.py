"""Rotations of a family by 90, 180 and 270 degrees.

A family's own file defines only its unrotated form. On the scale of normal scores, a rotation
exchanges the two variables or changes their signs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.families.base import Family
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.numerics.tracing.compiler import vectorize

CORNERS = ("lower", "upper", "lower_upper", "upper_lower")
_CORNER_SIDES = ((-1, -1), (1, 1), (-1, 1), (1, -1))


class Turn(NamedTuple):
    """A rotation, as it acts on a pair of normal scores z.

    The unrotated family is evaluated at (sign_x * z[swap], sign_y * z[1 - swap]).
    """

    swap: int
    sign_x: int
    sign_y: int


TURNS = {0: Turn(0, 1, 1), 90: Turn(1, 1, -1), 180: Turn(0, -1, -1), 270: Turn(1, -1, 1)}


@dataclass(frozen=True)
class Rotated:
    """A family at one rotation, which is one of the choices for an edge.

    The methods take an array with the parameters along its last axis. `by_row` has the positions of
    any parameters to which the kernels add a different shift in each row.
    """

    family: Family
    rotation: int = 0
    by_row: tuple[int, ...] = ()

    @property
    def label(self) -> str:
        name = self.family.name
        return f"{name}_{self.rotation}" if self.family.rotatable else name

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.family.parameters)

    @property
    def is_nonparametric(self) -> bool:
        return self.family._is_nonparametric

    @property
    def turn(self) -> Turn:
        return TURNS[self.rotation]

    @property
    def sign(self) -> int:
        """-1 if the rotation reverses the sign of Kendall's tau, and otherwise 1."""
        return self.turn.sign_x * self.turn.sign_y

    def transposed(self, params: np.ndarray) -> tuple[Rotated, np.ndarray]:
        """Return the rotation and the parameters of this copula with its variables exchanged."""
        swapped = np.array(params, dtype=float)
        for k, value in enumerate(self.family.transpose(*self._split(params))):
            swapped[..., k] = value
        return Rotated(self.family, -self.rotation % 360), swapped

    def cdf(self, u: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the cdf at each row of an (n, 2) array, clipped to the Frechet bounds."""
        swap, sign_x, sign_y = self.turn
        first, second = u[:, swap], u[:, 1 - swap]
        a, b = (p if sign > 0 else 1 - p for p, sign in [(first, sign_x), (second, sign_y)])
        inside = (np.clip(p, 1e-80, 1 - 2**-53) for p in (a, b))
        joint = _compiled_cdf(self.family)(*inside, *self._split(params))
        joint = joint if sign_x > 0 else b - joint
        joint = joint if sign_y > 0 else first - joint
        return np.clip(joint, np.maximum(first + second - 1, 0), np.minimum(first, second))

    def is_undefined_at(self, params: np.ndarray) -> bool:
        """Return whether the formula gives NaN all over the square, as it does where it is 0/0."""
        scores = np.array([-0.7, 0.1, 0.9])
        log_density = vectorize(lambda *arguments: self.family._terms(*arguments).log_density)
        return bool(np.isnan(log_density(scores[:, None], scores, *self._split(params))).all())

    def tau(self, params: np.ndarray) -> np.ndarray:
        tau = self.family.tau(*self._split(params))
        if tau is None:
            tau = _integrated_tau(self.family, params[..., : self.size])
        return self.sign * np.broadcast_to(tau, params.shape[:-1])

    def tails(self, params: np.ndarray) -> np.ndarray:
        """Return the tail dependence coefficients along a last axis, in the order of `CORNERS`."""
        known = self.family.tails(*self._split(params))
        result = np.full((*params.shape[:-1], len(CORNERS)), np.nan)
        if known is not None:
            swap, sign_x, sign_y = self.turn
            for k, sides in enumerate(_CORNER_SIDES):
                unrotated = _CORNER_SIDES.index((sign_x * sides[swap], sign_y * sides[1 - swap]))
                result[..., k] = known.get(CORNERS[unrotated], 0.0)
        return result

    def _split(self, params: np.ndarray) -> list[np.ndarray]:
        return [params[..., k] for k in range(self.size)]


@cache
def _compiled_cdf(family: Family) -> Any:
    """Return the family's cdf as a function of arrays. The spline's is written as one already."""
    return family.cdf if family._is_nonparametric else vectorize(family.cdf)


@cache
def _compiled_scores(family: Family) -> Any:
    return vectorize(lambda *arguments: family._terms(*arguments)[1:])


def _integrated_tau(family: Family, params: np.ndarray) -> np.ndarray:
    """Return Kendall's tau as 1 - 4 E[h1 h2], where the mean is over independent uniforms.

    The mean is taken on a grid of normal scores, and is accurate to 1e-6 for |tau| below 0.8.
    """
    points, weights = normal_grid(121, 5.5)
    result = np.empty(params.shape[:-1])
    for index in np.ndindex(result.shape):
        h1, h2 = special.ndtr(_compiled_scores(family)(points[:, None], points, *params[index]))
        result[index] = 1 - 4 * weights @ (h1 * h2) @ weights
    return result
