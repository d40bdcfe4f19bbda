"""Families reparametrised for edges whose dependence differs from row to row.

In the "moving" form of a family, the first parameter is Fisher's transform of Kendall's tau,
arctanh(tau). That is unbounded, so any shift can be added to it in each row. The other parameters
are the family's remaining coordinates, which are the same in all rows.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayesvine.families.base import MAX_TAU, Family, Terms
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.elementary import expm1, log1p
from bayesvine.numerics.tracing.expression import Expr, clip, sqrt

_MAX_ARCTANH = float(np.arctanh(MAX_TAU))
# A rotatable family needs tau > 0. It gets max(tau, 0), with the kink smoothed over this width.
_SMOOTHING = 0.02


def can_move(choice: Rotated) -> bool:
    """Return whether the family has a moving form, which needs tau as its first coordinate."""
    family = choice.family
    first = next(iter(family._coordinates()), None) if choice.size else None
    return first == "tau" and "tau" not in family.parameters


def with_moving(choices: Sequence[Rotated]) -> tuple[Rotated, ...]:
    """Return the choices followed by their moving forms. One that cannot move is repeated."""
    moving = (
        Rotated(_moving_form(c.family), c.rotation, (0,)) if can_move(c) else c for c in choices
    )
    return (*choices, *moving)


def signs_of(choices: Sequence[Rotated], family_indices: np.ndarray) -> np.ndarray:
    """Return -1 for each code whose rotation reverses the sign of tau, and 1 for the others."""
    return np.array([choices[code].sign for code in np.ravel(family_indices)]).reshape(
        np.shape(family_indices)
    )


def natural_parameters(
    choices: Sequence[Rotated], family_indices: np.ndarray, moving: np.ndarray
) -> np.ndarray:
    """Convert parameters of the moving form, along the last axis, to the family's usual ones."""
    params = np.full(moving.shape, np.nan)
    for code in np.unique(family_indices):
        choice = choices[code]
        where = family_indices == code
        params[where, : choice.size] = _compiled(choice.family)(*moving[where].T[: choice.size]).T
    return params


def _natural_expressions(family: Family, z: Expr, *others: Expr) -> tuple[Expr, ...]:
    """Return the family's usual parameters, from z = arctanh(tau) and its other coordinates."""
    grown = expm1(2 * clip(z, -_MAX_ARCTANH, _MAX_ARCTANH))
    tau = grown / (grown + 2)  # tanh(z)
    if family.rotatable:
        tau = (tau + sqrt(tau * tau + _SMOOTHING**2)) / 2
    return family._from_coordinates(tau, *others)


@cache
def _compiled(family: Family) -> Any:
    return vectorize(lambda *moving: _natural_expressions(family, *moving))


@cache
def _moving_form(base: Family) -> Family:
    """Return the moving form of a family."""

    class Moving(Family):
        _source_name = base._source_name and f"moving {base._source_name}"
        name = base.name
        rotatable = base.rotatable
        parameters = dict.fromkeys(base._coordinates(), (-np.inf, np.inf))

        def _terms(self, x: Expr, y: Expr, /, *params: Expr) -> Terms:
            return base._terms(x, y, *_natural_expressions(base, *params))

        def _invert(self, x: Expr, w: Expr, /, *params: Expr) -> Expr | None:
            return base._invert(x, w, *_natural_expressions(base, *params))

        def _coordinates(self) -> Mapping[str, Any]:
            return base._coordinates()

        def _from_coordinates(self, /, tau: Expr, *others: Expr) -> tuple[Expr, ...]:
            return (log1p(tau) - log1p(-tau)) / 2, *others

        def __reduce__(self) -> tuple:
            return _moving_form, (base,)

    return Moving()
