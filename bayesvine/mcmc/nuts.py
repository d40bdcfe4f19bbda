"""The No-U-Turn sampler (Hoffman and Gelman, 2014), with multinomial sampling (Betancourt, 2017).

It works in whitened coordinates, in which the posterior is nearly a standard normal. The orbits of
that distribution are circles with period 2 pi, so a step size is an angle in radians. There are
three differences from the usual algorithm.

- The integrator is `split_step`, which follows those circles exactly (Shahbaba, Lan, Johnson and
  Neal, 2014).
- The depth of the tree is capped. A U-turn takes half a period, but a quarter of a period already
  gives a nearly independent draw. Going further moves the point towards its mirror image. That
  inflates the bulk effective sample size, while the distance from the centre hardly changes.
- If the log posterior falls very steeply in places ("walls"), a step with a large error in the
  energy is repeated in shorter parts. This follows the within-orbit adaptive sampler WALNUTS
  (Bou-Rabee, Carpenter, Kleppe and Liu, 2025).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesvine.numerics.sampling.hamiltonian import LogDensity, State, split_step

_DIVERGENT_ENERGY = 1000.0  # a larger rise in the energy is a divergence
_LONGEST_STEP = 0.9  # two of these are a little over a quarter of a period
_LEAST_REACH = 1.0  # the cap on the depth lets the last doubling cover this angle
_JITTER = 0.1  # each trajectory's step size is changed at random by up to this fraction
_NEARLY_NORMAL_STEP = 0.55  # a larger step size suggests that the posterior is nearly normal
_REJECTION_FACTOR = 1.6  # the target rejection rate is then multiplied by this
_DEEPEST = 10
_DEEPEST_IN_WARM_UP = 6
_ENERGY_TOLERANCE = 6.0  # a step within which the energy varies by more than this may be split
_MOST_HALVINGS = 7


class NutsTransition(NamedTuple):
    """A draw and its sampler statistics, which have the names that ArviZ expects."""

    position: np.ndarray
    lp: float
    energy: float
    step_size: float
    n_steps: int
    acceptance_rate: float
    diverging: bool


class _Tree(NamedTuple):
    """A run of consecutive states of a trajectory.

    `first` and `last` are its ends, in the order in which they were computed. `drawn` is one of its
    states, drawn in proportion to their weights.
    """

    first: State
    last: State
    drawn: State
    log_weight: float
    momentum_sum: np.ndarray

    @property
    def reversed(self) -> _Tree:
        return self._replace(first=self.last, last=self.first)


class _Trajectory:
    """Builds the trees of one trajectory, and keeps its statistics.

    With `splits`, a step with a large error is repeated in shorter parts.
    """

    def __init__(
        self, start: State, log_density: LogDensity, rng: np.random.Generator, splits: bool
    ) -> None:
        self._splits = splits
        self._start_energy = start.energy
        self._log_density = log_density
        self._rng = rng
        self.steps = 0
        self.acceptance_sum = 0.0
        self.has_diverged = False

    def grown(self, end: State, angle: float, depth: int) -> _Tree | None:
        """Return a tree of 2^depth states after `end`, or None if it diverges or has a U-turn."""
        if depth == 0:
            return self._leaf(end, angle)
        earlier = self.grown(end, angle, depth - 1)
        later = earlier and self.grown(earlier.last, angle, depth - 1)
        if earlier is None or later is None or _turns(earlier, later):
            return None
        total = np.logaddexp(earlier.log_weight, later.log_weight)
        return self.joined(earlier, later, later.log_weight - total)

    def _leaf(self, end: State, angle: float) -> _Tree | None:
        """Take one step, and return its state as a tree, or None if the step fails."""
        state = split_step(end, angle, self._log_density)
        self.steps += 1
        if self._splits and not abs(state.energy - end.energy) < _ENERGY_TOLERANCE:
            if (in_parts := self._halved(end, angle)) is None:
                return None
            state = in_parts
        log_weight = self._start_energy - state.energy
        if not log_weight > -_DIVERGENT_ENERGY:
            self.has_diverged = True
            return None
        self.acceptance_sum += np.exp(min(log_weight, 0.0))
        return _Tree(state, state, state, log_weight, state.momentum)

    def _halved(self, end: State, angle: float) -> State | None:
        """Repeat a step in 2, 4, 8, ... parts until its error is tolerable, and return its state.

        The chain is reversible only if the step back needs just as many halvings. If that step
        needs fewer, return None, which ends the trajectory.
        """
        for halvings in range(1, 1 + _MOST_HALVINGS):
            if (state := self._in_parts(end, angle, halvings)) is not None:
                ways_back = (self._in_parts(state, -angle, fewer) for fewer in range(halvings))
                return None if any(ways_back) else state
        self.has_diverged = True
        return None

    def _in_parts(self, state: State, angle: float, halvings: int) -> State | None:
        """Return the state after a step in equal parts, or None if the energy varies too much."""
        energies = [state.energy]
        for _ in range(2**halvings):
            state = split_step(state, angle / 2**halvings, self._log_density)
            energies.append(state.energy)
            if not np.ptp(energies) < _ENERGY_TOLERANCE:
                return None
        return state

    def joined(self, earlier: _Tree, later: _Tree, log_chance_of_later: float) -> _Tree:
        """Join two adjacent trees, and keep the later one's draw with this log-probability."""
        is_later = -self._rng.standard_exponential() < log_chance_of_later
        return _Tree(
            earlier.first,
            later.last,
            later.drawn if is_later else earlier.drawn,
            np.logaddexp(earlier.log_weight, later.log_weight),
            earlier.momentum_sum + later.momentum_sum,
        )


def _turns(earlier: _Tree, later: _Tree) -> bool:
    """Return whether two adjacent trees together make a U-turn."""
    total = earlier.momentum_sum + later.momentum_sum
    return bool(total @ earlier.first.momentum <= 0 or total @ later.last.momentum <= 0)


def transition(
    position: np.ndarray,
    log_density: LogDensity,
    step_size: float,
    rng: np.random.Generator,
    warming_up: bool = False,
    has_walls: bool = False,
) -> NutsTransition:
    """Take one NUTS step from a whitened position.

    With `has_walls`, steps with a large error are split. They are not split during warm-up, so that
    warm-up finds a step size at which few need to be.
    """
    depth = 1 + max(int(np.ceil(np.log2(_LEAST_REACH / step_size))), 1)
    depth = min(depth, _DEEPEST_IN_WARM_UP if warming_up else _DEEPEST)
    angle = min(step_size, _LONGEST_STEP * 2.0 ** (2 - depth)) * (1 + rng.uniform(-1, 1) * _JITTER)

    start = State(position, rng.standard_normal(len(position)), *log_density(position))
    trajectory = _Trajectory(start, log_density, rng, has_walls and not warming_up)
    tree = _Tree(start, start, start, 0.0, start.momentum)
    for doubling in range(depth):
        if rng.random() < 0.5:
            tree = tree.reversed
            angle = -angle
        new = trajectory.grown(tree.last, angle, doubling)
        if new is None:
            break
        has_turned = _turns(tree, new)
        # Biased progressive sampling: this probability favours the new half of the trajectory.
        tree = trajectory.joined(tree, new, new.log_weight - tree.log_weight)
        if has_turned:
            break
    drawn = tree.drawn
    return NutsTransition(
        position=drawn.position,
        lp=drawn.log_density,
        energy=drawn.energy,
        step_size=abs(angle),
        n_steps=trajectory.steps,
        acceptance_rate=trajectory.acceptance_sum / trajectory.steps,
        diverging=trajectory.has_diverged,
    )


@dataclass
class StepSize:
    """Tunes the step size to a target acceptance rate, by the method of Robbins and Monro (1951).

    A step of over half a radian suggests that the posterior is nearly normal, so that divergences
    are rare. A higher rejection rate is then allowed, because the longer steps gain more than the
    rejections lose.
    """

    target: float
    value: float = 0.6
    updates: int = 0

    def update(self, acceptance: float) -> None:
        """Adjust the step size after a transition that had this acceptance rate."""
        self.updates += 1
        gain = min(1.0, 3 / self.updates**0.75) / (5 * (1 - self.target)) ** 0.5
        target_rejection = (1 - self.target) * (
            _REJECTION_FACTOR if self.value > _NEARLY_NORMAL_STEP else 1
        )
        growth = np.exp(np.clip(gain * (min(target_rejection, 0.9) - (1 - acceptance)), -1, 1))
        self.value = min(self.value * growth, _LONGEST_STEP)
