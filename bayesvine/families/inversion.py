"""Finding the parameters at which a family has a given Kendall's tau."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from scipy import optimize

from bayesvine.families.base import Family, Range
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.tracing.compiler import vectorize

_EDGE = 1e-12  # The search stays this far from an end that a range excludes.
_OFFSETS = 2.0 ** np.arange(-20, 21)


@cache
def _from_coordinates(family: Family) -> Callable[..., np.ndarray]:
    return vectorize(family._from_coordinates)


def _path(
    family: Family, fixed: Mapping[str, float]
) -> tuple[Callable[[float], np.ndarray], Range]:
    """Return a function from one number to all the parameters, and that number's range.

    If all parameters but one are fixed, the number is the free one. If none is fixed, it is the
    coordinate "tau", and the other coordinates are held at their prior medians.
    """
    ranges = family._ranges
    laws = family._coordinates()
    if unknown := set(fixed) - set(ranges):
        raise ValueError(f"{family.name} has no parameter {min(unknown)!r}, only {list(ranges)}")
    free = [name for name in ranges if name not in fixed]
    if len(free) == 1:
        return lambda t: np.array([fixed.get(name, t) for name in ranges]), ranges[free[0]]
    if fixed or "tau" not in laws:
        raise ValueError(f"fix all but one of {family.name}'s parameters {list(ranges)}")
    shape = [law.median() for law in list(laws.values())[1:]]
    reach = Range(0 if family.rotatable else -1 + 1e-6, 1 - 1e-6, "()")
    return lambda t: _from_coordinates(family)(t, *shape), reach


def _search_grid(reach: Range) -> np.ndarray:
    """Return points at which to bracket the root, spaced geometrically from the range's ends.

    A user's formula may be undefined at an end, so the grid needs points very close to it.
    """
    low = reach.low + _EDGE * (reach.ends[0] == "(")
    high = reach.high - _EDGE * (reach.ends[1] == ")")
    anchors = [end for end in (low, high) if np.isfinite(end)] or [0.0]
    knots = np.unique(np.add.outer(anchors, [0, *_OFFSETS, *-_OFFSETS]))
    return knots[(knots >= low) & (knots <= high)]


def parameters_for_tau(choice: Rotated, tau: float, fixed: Mapping[str, float]) -> np.ndarray:
    """Return the parameters that give this tau, with those in `fixed` held at their values."""
    if choice.size == 0 and tau == 0:
        return np.empty(0)
    if choice.size == 0:
        raise ValueError(f"independence has tau 0, not {tau:g}")
    path, reach = _path(choice.family, fixed)
    grid = _search_grid(reach)
    taus = np.array([choice.tau(path(t)) for t in grid])
    grid, taus = grid[np.isfinite(taus)], taus[np.isfinite(taus)]
    if (hits := np.flatnonzero(abs(taus - tau) < 1e-11)).size:
        return path(grid[hits[0]])
    if (crossings := np.flatnonzero(np.diff(taus < tau))).size:
        bracket = grid[crossings[0] :][:2]
        return path(optimize.brentq(lambda t: choice.tau(path(t)) - tau, *bracket, xtol=1e-14))
    holding = "".join(f" with {name} = {value:g}" for name, value in fixed.items())
    raise ValueError(
        f"{choice.label}{holding} has tau between {taus.min():.4f} and {taus.max():.4f}, "
        f"not {tau:g}"
    )
