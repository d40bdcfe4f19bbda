"""The PyMC step method for long moves, which neither NUTS nor a change of family can make."""

from functools import partial
from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayesvine.inference.target import Coupling, Point, Target, flattened

Proposal = tuple[np.ndarray, np.ndarray, float] | None
"""Families, a position, and the log acceptance ratio but for the posterior; or no move."""

_TEMPER = 0.4


class LeapStep(BlockedStep):
    """Metropolis-Hastings on families and position together.

    Each move costs a whole likelihood, and so is kept for where the target needs it.
    """

    name = "leaps"
    default_blocked = True
    stats_dtypes_shapes: dict = {"leaps": (np.int64, [])}

    def __init__(self, vars: list, *, target: Target, model: Any, **_: Any) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.target, self.rng = target, np.random.default_rng()

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        target, made, now = self.target, 0, None
        codes, position = point["family"], flattened(point)
        moves = [partial(self._carried, coupling) for coupling in target.couplings]
        for move in moves + [self._hopped] * len(target.other_modes):
            if proposal := move(codes, position):
                new_codes, new_position, log_ratio = proposal
                now = (
                    target.log_density(codes, position, point.get("clean")) if now is None else now
                )
                then = target.log_density(new_codes, new_position, point.get("clean"))
                if -self.rng.standard_exponential() < then - now + log_ratio:
                    codes, position, now, made = new_codes, new_position, then, made + 1
        return point | target.point(codes, position), [{"leaps": made}]

    def _carried(self, coupling: Coupling, codes: np.ndarray, position: np.ndarray) -> Proposal:
        """Another family on one edge, with the rest shifted to where that family prefers it.

        The margins' tails, or a strong later tree, can trade off against an edge's family, and
        then a jump with all else fixed seldom succeeds. A shift needs no Jacobian.
        """
        edge, candidates, shifts, log_probabilities = coupling
        here = np.flatnonzero(candidates == codes[edge])
        log_proposal = _TEMPER * log_probabilities
        there = np.argmax(log_proposal + self.rng.gumbel(size=len(candidates)))
        if not len(here) or here[0] == there:
            return None
        new_codes, shift = codes.copy(), shifts[there] - shifts[here[0]]
        new_codes[edge] = candidates[there]
        return new_codes, position + shift, log_proposal[here[0]] - log_proposal[there]

    def _hopped(self, codes: np.ndarray, position: np.ndarray) -> Proposal:
        """From one mode's families to another's, at the same standardised distance."""
        modes = self.target.modes
        here = next((mode for mode in modes if (mode.codes == codes).all()), None)
        there = modes[self.rng.integers(len(modes))]
        if here is None or here is there:
            return None
        linear = there.root @ np.linalg.inv(here.root)
        moved = there.position + linear @ (position - here.position)
        return there.codes.copy(), moved, np.linalg.slogdet(linear)[1]
