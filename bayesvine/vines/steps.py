"""A vine's conditional distributions, for the walk through a box.

A variable's conditional cdf is the chain of h-functions that `vines.orders` describes. The scores
that those functions condition on are slots, numbered as in `vines.likelihood`. A slot is computed
when it is first read, and then kept in the paths' memo under its number.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bayesvine.families.rotation import Rotated
from bayesvine.vines.wiring import NO_SHIFTS, ONE_EDGE, VineWiring
from bayesvine.walk.steps import PartialPaths, Steps

_ONLY_FAMILY = np.zeros(1, np.int64)


@dataclass(frozen=True, eq=False)
class VineSteps(Steps):
    """The steps of a vine, in its wiring's order. The fields are those of `VineAtParameters`.

    Each column of `shifts` is for one row of covariates.
    """

    wiring: VineWiring
    family_indices: np.ndarray
    params: np.ndarray
    shifts: np.ndarray

    @property
    def order(self) -> Sequence[int]:
        return self.wiring.order[::-1]

    @property
    def row_count(self) -> int:
        return max(self.shifts.shape[1], 1)

    def cdf(self, j: int, scores: np.ndarray, paths: PartialPaths) -> np.ndarray:
        for e, side in self.wiring.conditioning_chains[j]:
            scores = self._h(e, side, scores, paths)
        return scores

    def inverse(self, j: int, rosenblatt_scores: np.ndarray, paths: PartialPaths) -> np.ndarray:
        scores = rosenblatt_scores
        for e, side in reversed(self.wiring.conditioning_chains[j]):
            paths.memo[len(self.wiring.order) + 2 * e + side] = scores
            scores = self._h(e, side, scores, paths, invert=True)
        return scores

    def log_density(self, held: Sequence[int], paths: PartialPaths) -> np.ndarray | float:
        total: np.ndarray | float = 0.0
        for e in (e for j in held for e, _ in self.wiring.conditioning_chains[j]):
            if (choice := self._choice(e)).size:
                pair = np.array([self._slot(slot, paths) for slot in self.wiring.connections[e]])
                shifts = self._edge_shifts(e, paths)
                edge = _alone(choice).evaluate(
                    _ONLY_FAMILY, self.params[e, None], pair, shifts=shifts
                )
                total = total + edge.log_density
        return total

    def completed(self, paths: PartialPaths, noise: np.ndarray) -> np.ndarray:
        """Draw the remaining variables by one call of the compiled inverse Rosenblatt transform."""
        rosenblatt_scores = noise.copy()
        tops = self.wiring.programs[2]
        for j in paths.scores:
            rosenblatt_scores[j] = self._slot(tops[j], paths)
        return self._simulated(rosenblatt_scores, self._shifts(paths), paths)

    def _simulated(
        self, rosenblatt_scores: np.ndarray, shifts: np.ndarray, paths: PartialPaths
    ) -> np.ndarray:
        """Invert the Rosenblatt transform. Scores that the paths have are kept free of rounding."""
        scores = self.wiring.inverse_rosenblatt(
            self.family_indices, self.params, rosenblatt_scores, shifts
        )
        for j, drawn in paths.scores.items():
            scores[j] = drawn
        return scores

    def _slot(self, slot: int, paths: PartialPaths) -> np.ndarray:
        """Return the scores in a slot that depends only on variables that have been drawn."""
        d = len(self.wiring.order)
        if slot < d:
            return paths.scores[slot]
        if slot not in paths.memo:
            e, side = divmod(slot - d, 2)
            below = self._slot(self.wiring.connections[e, 1 - side], paths)
            paths.memo[slot] = self._h(e, side, below, paths)
        return paths.memo[slot]

    def _h(
        self, e: int, side: int, scores: np.ndarray, paths: PartialPaths, invert: bool = False
    ) -> np.ndarray:
        """Apply the h-function of edge e that conditions on its argument `side`, or its inverse."""
        if not (choice := self._choice(e)).size:
            return scores
        pair = np.array([self._slot(self.wiring.connections[e, side], paths), scores])
        shifts = self._edge_shifts(e, paths)
        return _alone(choice).along(
            _ONLY_FAMILY, self.params[e, None], [(0, side)], pair, invert, shifts
        )

    def _choice(self, e: int) -> Rotated:
        return self.wiring.choices[self.family_indices[e]]

    def _shifts(self, paths: PartialPaths) -> np.ndarray:
        """Return the shifts of all edges, with a column for each path."""
        if "shifts" not in paths.memo:
            paths.memo["shifts"] = paths.each(self.shifts) if len(self.shifts) else NO_SHIFTS
        return paths.memo["shifts"]

    def _edge_shifts(self, e: int, paths: PartialPaths) -> np.ndarray:
        if not self._choice(e).by_row:
            return NO_SHIFTS
        return self._shifts(paths)[self._first_shifts[e] : self._first_shifts[e + 1]]

    @cached_property
    def _first_shifts(self) -> np.ndarray:
        """The row at which each edge's shifts start."""
        return np.cumsum([0, *(len(self.wiring.choices[k].by_row) for k in self.family_indices)])


@cache
def _alone(choice: Rotated) -> VineWiring:
    """Return the wiring of a single edge that has this family."""
    return VineWiring(ONE_EDGE, (choice,))
