"""Limits on a fully invested portfolio, as linear inequalities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

LONG_ONLY = (0.0, None)


@dataclass(frozen=True, eq=False)
class Constraints:
    """`matrix @ weights <= limits`, which includes the bounds `low` and `high`."""

    low: np.ndarray
    high: np.ndarray
    matrix: np.ndarray
    limits: np.ndarray

    @classmethod
    def of(cls, names: Sequence[str], bounds: Any, groups: Mapping | None) -> "Constraints":
        given = bounds if isinstance(bounds, Mapping) else dict.fromkeys(names, bounds)
        ranges = {_members(name, names, "bounds"): ends for name, ends in given.items()}
        own = np.array([_ends(ranges.get((j,), LONG_ONLY), name) for j, name in enumerate(names)])
        rows, ends = list(np.eye(len(names))), list(own)
        for members, limits in (groups or {}).items():
            rows.append(
                np.isin(range(len(names)), _members(members, names, "groups")).astype(float)
            )
            ends.append(_ends(limits, members))
        low, high = np.transpose(ends)
        matrix, limits = np.vstack([-np.array(rows), rows]), np.r_[-low, high]
        result = cls(own[:, 0], own[:, 1], matrix[np.isfinite(limits)], limits[np.isfinite(limits)])
        if result.extreme(np.zeros(len(names))) is None:
            raise ValueError(
                "no portfolio with weights that sum to 1 meets these bounds and groups"
            )
        return result

    def extreme(self, direction: np.ndarray) -> np.ndarray | None:
        """The portfolio that goes furthest in a direction, if there is one."""
        budget = np.ones((1, len(direction)))
        found = optimize.linprog(-direction, self.matrix, self.limits, budget, [1], (None, None))
        return found.x if found.success else None

    def tidied(self, weights: Any) -> np.ndarray:
        """Solvers overstep a bound by their tolerance; nothing larger is repaired here."""
        inside = np.clip(weights, self.low, self.high)
        return inside if np.abs(inside - weights).max() < 1e-6 else inside * np.nan


def _members(key: Any, names: Sequence[str], what: str) -> tuple[int, ...]:
    wanted = key if isinstance(key, tuple | frozenset) and what == "groups" else [key]
    if unknown := [name for name in map(str, wanted) if name not in names]:
        raise ValueError(f"{what} names {unknown[0]!r}, which is not among {list(names)}")
    return tuple(names.index(str(name)) for name in wanted)


def _ends(ends: Any, whose: Any) -> tuple[float, float]:
    if np.shape(ends) == (2,):
        low = -np.inf if ends[0] is None else float(ends[0])
        high = np.inf if ends[1] is None else float(ends[1])
        if low <= high:
            return low, high
    raise ValueError(
        f"the limits of {whose!r} must be (low, high), with None for open; got {ends!r}"
    )
