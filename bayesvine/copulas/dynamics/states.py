"""The `CopulaState` of a vine whose dependence changes over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesvine.copulas.dynamics.motion import HiddenMotion, Motion
from bayesvine.copulas.dynamics.score_driven import ScoreDriven, self_driven
from bayesvine.families.dynamic import natural_parameters
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.mixture import mixed_with_independence


def shifted_parameters(
    level: VineAtParameters, moving: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Return the moving edges' usual parameters, by edge and by column of `shifts`."""
    choices = level.wiring.choices[: len(level.wiring.choices) // 2]
    moved = np.repeat(level.params[moving, None], shifts.shape[1], axis=1)
    moved[..., 0] += shifts
    families = np.broadcast_to(level.family_indices[moving, None] - len(choices), shifts.shape)
    return natural_parameters(choices, families, moved)


@dataclass(frozen=True, eq=False)
class MovingState(CopulaState):
    """The distribution of the coming rows, under one draw of a vine whose edges follow a state.

    Attributes
    ----------
    copula : VineAtParameters
        The vine of the next row, which is the vine in `next_state`.
    level : VineAtParameters
        The vine without any shift. The first parameter of each moving edge is its arctanh(tau).
    moving : ndarray
        The indices of the moving edges.
    motion : Motion
        The process of the states.
    sample_states : ndarray
        The states of the sample's rows, by process and row.
    next_state : ndarray
        The state of the next row. If the state is hidden, this is one draw of it.
    streams : Streams
        The source of random numbers for hidden states.
    """

    copula: VineAtParameters
    level: VineAtParameters
    moving: np.ndarray
    motion: Motion
    sample_states: np.ndarray
    next_state: np.ndarray
    streams: Streams

    def _in_states(self, states: np.ndarray) -> VineAtParameters:
        """Return the vine for a run of rows that have these states."""
        return replace(self.level, shifts=self.motion.shifts(states))

    def _moved_to(self, next_state: np.ndarray, **changes: Any) -> Self:
        """Return a copy whose next row has this state."""
        params = self.copula.params.copy()
        shifts = self.motion.shifts(next_state)
        params[self.moving] = shifted_parameters(self.level, self.moving, shifts)[:, 0]
        copula = replace(self.copula, params=params)
        return replace(self, copula=copula, next_state=next_state, **changes)

    def _coming_states(self, scores: np.ndarray) -> np.ndarray:
        """Return the state of each of these rows, given those before it."""
        states: list[Any] = [self]
        for row in scores.T[:-1]:
            states.append(states[-1].after(row[:, None]))
        return np.hstack([state.next_state for state in states])

    def in_sample(self, rows: int) -> VineAtParameters:
        length = self.sample_states.shape[1]
        return self._in_states(self.sample_states[:, np.arange(rows) * length // rows])

    def _in_force(self, intervals: Intervals) -> VineAtParameters:
        return self._in_states(self._coming_states(self.scores_in(intervals.ends)))

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        return self.simulate_from(self.copula.scores(noise[:, 0]), noise)

    def simulate_from(self, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Simulate the days after the `first` one by one, since each may drive the next's state."""
        rng = self.streams.generator("motion")
        days = [first]
        states = np.repeat(self.next_state, noise.shape[2], axis=1)
        for day in range(1, noise.shape[1]):
            states = self.motion.advanced(states, days[-1], rng)
            days.append(self._in_states(states).scores(noise[:, day]))
        return np.stack(days, axis=1)

    def rolling(self, noise: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
        states = self.sample_states if scores is None else self._coming_states(scores)
        vine = self._in_states(np.repeat(states, noise.shape[2], axis=1))
        return vine.scores(noise.reshape(len(noise), -1)).reshape(noise.shape)

    def sample_log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.in_sample(scores.shape[1]).log_density(scores)

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        return self.rank_replicate(noise)

    def rank_replicate(self, noise: np.ndarray) -> np.ndarray:
        return self.in_sample(noise.shape[1]).scores(noise)


@dataclass(frozen=True, eq=False)
class HiddenState(MovingState):
    """The state under "ar1" or "regimes", where new rows are scored by a filter.

    `belief` is the filter's distribution of the latest row's state. It is None until there are rows
    after the sample.
    """

    motion: HiddenMotion
    belief: np.ndarray | None = None

    def _filter(self, scores: np.ndarray, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
        """Filter these new rows. Return their log-densities, and the belief after the last."""
        belief = self.sample_states[:, -1:] if self.belief is None else self.belief
        return self.motion.filter(self.level, self.outlier_share, belief, scores, rng)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self._filter(scores, self.streams.generator("motion"))[0]

    def after(self, scores: np.ndarray) -> HiddenState:
        rng = self.streams.generator("motion")
        belief = self._filter(scores, rng)[1]
        next_state = self.motion.next_state(self.motion.state_from(belief, rng), rng)
        streams = self.streams.branch(scores.shape[1])
        return self._moved_to(next_state, belief=belief, streams=streams)


@dataclass(frozen=True, eq=False)
class ScoreDrivenState(MovingState):
    """The state under "score", where the past rows determine each row's dependence exactly."""

    motion: ScoreDriven

    def _coming_states(self, scores: np.ndarray) -> np.ndarray:
        return self.motion.path(scores, self.next_state).states[:, :-1]

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        if_clean = self._in_states(self._coming_states(scores)).log_density(scores)
        return mixed_with_independence(if_clean, self.outlier_share)

    def after(self, scores: np.ndarray) -> ScoreDrivenState:
        return self._moved_to(self.motion.path(scores, self.next_state).states[:, -1:])

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        """Simulate a replicate of the sample whose rows drive their own path of states."""
        return self_driven(self.level, self.motion, noise)[0]
