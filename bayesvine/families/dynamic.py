"""A family with Fisher's transform of Kendall's tau as its first parameter, free to move by row."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayesvine.families.base import MAX_TAU, Family, Terms
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.compiler import vectorize
from bayesvine.numerics.elementary import expm1, log1p
from bayesvine.numerics.expression import Expr, clip, sqrt

_FURTHEST = float(np.arctanh(MAX_TAU))
_ROUNDING = 0.02  # of the corner at which a one-signed family's tau stops at 0


def can_move(choice: Rotated) -> bool:
    family = choice.family
    first = next(iter(family._coordinates()), None) if choice.size else None
    return first == "tau" and "tau" not in family.parameters


def with_moving(choices: Sequence[Rotated]) -> tuple[Rotated, ...]:
    """The choices, and then each again as a moving edge takes it, if it can move."""
    moving = (Rotated(_moving(c.family), c.rotation, (0,)) if can_move(c) else c for c in choices)
    return (*choices, *moving)


def signs_of(choices: Sequence[Rotated], codes: np.ndarray) -> np.ndarray:
    """-1 where a rotated family's own tau runs against the edge's."""
    return np.array([choices[code].sign for code in np.ravel(codes)]).reshape(np.shape(codes))


def natural_parameters(
    choices: Sequence[Rotated], codes: np.ndarray, moving: np.ndarray
) -> np.ndarray:
    """From those of the moving form, which lie along the last axis, to the family's own."""
    params = np.full(moving.shape, np.nan)
    for code in np.unique(codes):
        choice, where = choices[code], codes == code
        params[where, : choice.size] = _compiled(choice.family)(*moving[where].T[: choice.size]).T
    return params


def _natural(family: Family, z: Expr, *others: Expr) -> tuple[Expr, ...]:
    grown = expm1(2 * clip(z, -_FURTHEST, _FURTHEST))
    tau = grown / (grown + 2)
    if family.rotatable:
        tau = (tau + sqrt(tau * tau + _ROUNDING**2)) / 2
    return family._from_coordinates(tau, *others)


@cache
def _compiled(family: Family) -> Any:
    return vectorize(lambda *moving: _natural(family, *moving))


@cache
def _moving(base: Family) -> Family:
    class Moving(Family):
        _source_name = base._source_name and f"moving {base._source_name}"
        """Its other parameters are the base family's other coordinates, which stay fixed."""

        name, rotatable = base.name, base.rotatable
        parameters = dict.fromkeys(base._coordinates(), (-np.inf, np.inf))

        def _terms(self, x: Expr, y: Expr, /, *params: Expr) -> Terms:
            return base._terms(x, y, *_natural(base, *params))

        def _invert(self, x: Expr, w: Expr, /, *params: Expr) -> Expr | None:
            return base._invert(x, w, *_natural(base, *params))

        def _coordinates(self) -> Mapping[str, Any]:
            return base._coordinates()

        def _from_coordinates(self, /, tau: Expr, *others: Expr) -> tuple[Expr, ...]:
            return (log1p(tau) - log1p(-tau)) / 2, *others

        def __reduce__(self) -> tuple:
            return _moving, (base,)

    return Moving()
