"""Moves that change families and continuous parameters together.

They cross between regions of the posterior that neither NUTS nor a family jump can connect. Each is
a Metropolis-Hastings step with a deterministic map, as in the reversible jump of Green (1995).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesvine.copulas.vine.couplings import Coupling, couplings
from bayesvine.copulas.vine.whitened import WhitenedVine
from bayesvine.model.blocks import Move, Point
from bayesvine.model.joint import JointModel
from bayesvine.numerics.curvature import made_positive, whitened_floor

_TEMPER = 0.4  # a coupled edge proposes its families by their probabilities to this power


class Mode(NamedTuple):
    """A local mode of the posterior. `root` is the symmetric square root of its covariance."""

    families: np.ndarray
    position: np.ndarray
    root: np.ndarray

    @classmethod
    def at(cls, point: Point, model: JointModel) -> Mode:
        """Return the mode at this point, with its covariance from the Hessian there."""
        position = model.position(point)
        values, vectors = np.linalg.eigh(model.hessian(point, np.arange(len(position))))
        values = made_positive(values, whitened_floor(values))
        return cls(point["family"], position, vectors / np.sqrt(values) @ vectors.T)


class _Proposal(NamedTuple):
    """A proposed point. `log_ratio` is the log of the Hastings ratio times the Jacobian."""

    families: np.ndarray
    position: np.ndarray
    log_ratio: float


@dataclass(eq=False)
class ModeJumps(Move):
    """Jumps of a coupled edge's family with a shift of the rest, and jumps between local modes.

    Each proposal costs an evaluation of the whole posterior. So a model has this move only if it
    has a coupled edge (see `couplings`) or several modes.
    """

    model: JointModel
    couplings: list[Coupling]
    modes: list[Mode]

    is_long = True

    @classmethod
    def of(cls, vine: WhitenedVine, model: JointModel) -> ModeJumps:
        points = [model.mode, *vine.other_modes] if vine.other_modes else []
        return cls(
            model, couplings(vine, model), [Mode.at(model.mode | point, model) for point in points]
        )

    @property
    def is_needed(self) -> bool:
        return bool(self.couplings or self.modes)

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        proposers = [partial(self._with_shift, coupling) for coupling in self.couplings]
        current = None
        for propose in proposers + [self._to_another_mode] * (len(self.modes) - 1):
            proposal = propose(point["family"], self.model.position(point), rng)
            if proposal is None:
                continue
            trial = point | {"family": proposal.families} | self.model.continuous(proposal.position)
            current = self.model.log_posterior(point)[0] if current is None else current
            reached = self.model.log_posterior(trial)[0]
            if -rng.standard_exponential() < reached - current + proposal.log_ratio:
                point = trial
                current = reached
        return point

    def _with_shift(
        self,
        coupling: Coupling,
        families: np.ndarray,
        position: np.ndarray,
        rng: np.random.Generator,
    ) -> _Proposal | None:
        """Propose another family on one edge, and shift the rest to its mode under that family.

        The margins' tails, or a strong later tree, can trade off against an edge's family. A jump
        with all else fixed then seldom succeeds. The Jacobian of a shift is 1.
        """
        edge, candidates, shifts, log_probabilities = coupling
        log_proposal = _TEMPER * log_probabilities
        here = np.flatnonzero(candidates == families[edge])
        there = np.argmax(log_proposal + rng.gumbel(size=len(candidates)))
        if not len(here) or here[0] == there:
            return None
        changed = families.copy()
        changed[edge] = candidates[there]
        shifted = position + shifts[there] - shifts[here[0]]
        return _Proposal(changed, shifted, log_proposal[here[0]] - log_proposal[there])

    def _to_another_mode(
        self, families: np.ndarray, position: np.ndarray, rng: np.random.Generator
    ) -> _Proposal | None:
        """Propose another mode's families, at the same standardised distance from that mode."""
        here = next((mode for mode in self.modes if (mode.families == families).all()), None)
        there = self.modes[rng.integers(len(self.modes))]
        if here is None or here is there:
            return None
        linear = there.root @ np.linalg.inv(here.root)
        moved = there.position + linear @ (position - here.position)
        return _Proposal(there.families.copy(), moved, np.linalg.slogdet(linear)[1])
