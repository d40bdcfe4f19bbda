"""The recorded draws of a vine with moving edges."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayesvine.copulas.vine.draws import VineDraws
from bayesvine.data.messages import counted
from bayesvine.families.dynamic import natural_parameters, with_moving
from bayesvine.model.recording import tau_and_tails
from bayesvine.model.states import CopulaState
from bayesvine.numerics.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.edges import Edge
from bayesvine.vines.motion import Motion
from bayesvine.vines.network import Network

_KNOTS = 257  # over a path's range; some families integrate tau, which is slow for every row


@dataclass(frozen=True, eq=False)
class MovingState(CopulaState):
    """A vine with a hidden state.

    Attributes
    ----------
    copula : VineAtParameters
        The vine in `next_state`, which is one draw of the next row's state.
    level : VineAtParameters
        The vine without any shift, with the moving form of its families on the edges `moving`.
    sample_states : ndarray
        The states of the sample's rows, by process and row.
    belief : ndarray
        The law of the latest row's state, in the form that `motion.filter` takes.
    """

    copula: VineAtParameters
    level: VineAtParameters
    moving: np.ndarray
    motion: Motion
    sample_states: np.ndarray
    belief: np.ndarray
    next_state: np.ndarray
    streams: Streams

    def _in_states(self, states: np.ndarray) -> VineAtParameters:
        return replace(self.level, shifts=self.motion.shifts(states))

    def in_sample(self, rows: int) -> VineAtParameters:
        """Return the copula in force at `rows` evenly spaced rows of the sample."""
        length = self.sample_states.shape[1]
        return self._in_states(self.sample_states[:, np.arange(rows) * length // rows])

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        variables, days, paths = noise.shape
        if days == 1:
            return super().simulate(noise)
        rng = self.streams.generator("motion")
        states = [np.repeat(self.next_state, paths, axis=1)]
        while len(states) < days:
            states.append(self.motion.advanced(states[-1], rng))
        vine = self._in_states(np.hstack(states))
        return vine.scores(noise.reshape(variables, days * paths)).reshape(noise.shape)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        rng = self.streams.generator("motion")
        return self.motion.filter(self.level, self.outlier_share, self.belief, scores, rng)[0]

    def after(self, scores: np.ndarray) -> MovingState:
        rng = self.streams.generator("motion")
        belief = self.motion.filter(self.level, self.outlier_share, self.belief, scores, rng)[1]
        next_state = self.motion.advanced(self.motion.state_from(belief, rng), rng)
        params = self.copula.params.copy()
        params[self.moving] = self.parameters_at(self.motion.shifts(next_state))[:, 0]
        return replace(
            self,
            copula=replace(self.copula, params=params),
            belief=belief,
            next_state=next_state,
            streams=self.streams.branch(scores.shape[1]),
        )

    def parameters_at(self, shifts: np.ndarray) -> np.ndarray:
        """Return the moving edges' own parameters, by edge and by column of `shifts`."""
        moved = np.repeat(self.level.params[self.moving, None], shifts.shape[1], axis=1)
        moved[..., 0] += shifts
        families = np.broadcast_to(self.copula.codes[self.moving, None], shifts.shape)
        return natural_parameters(self.copula.network.choices, families, moved)

    def sample_log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.in_sample(scores.shape[1]).log_density(scores)

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        return self.in_sample(noise.shape[1]).scores(noise)


class DynamicDraws(VineDraws):
    """`tau`, `params` and the tails are those of the day after the sample."""

    manner: ClassVar[str]
    """How dependence moves, in a few words."""

    is_ordered = True
    leave_one_out_note = (
        "Under dynamics, the days on both sides of a row tell its dependence, which favours them "
        "more than a test on future days would."
    )
    predictive_notes: ClassVar[tuple[str, ...]] = (
        "Each draw starts from its own last state in the sample, which new rows do not revise.",
    )

    @abstractmethod
    def _motion(self, chain: int, draw: int) -> Motion: ...

    @cached_property
    def _moving(self) -> np.ndarray:
        draws = self.groups["posterior"]
        return draws.get_index("edge").get_indexer(draws["moving_edge"].values)

    @cached_property
    def _hidden(self) -> dict[str, np.ndarray]:
        return {str(name): own.values for name, own in self.groups["states"].items()}

    @cached_property
    def _moving_network(self) -> Network:
        return Network.as_labelled(self.structure, with_moving(self.choices))

    def _state(self, chain: int, draw: int, streams: Streams) -> MovingState:
        vine = self._at_parameters(chain, draw)
        level = VineAtParameters(self._moving_network, vine.codes.copy(), vine.params.copy())
        level.codes[self._moving] += len(self.choices)
        level.params[self._moving] = self._hidden["level"][chain, draw]
        states = self._hidden["state"][chain, draw]
        next_state = self._hidden["next_state"][chain, draw, :, None]
        motion = self._motion(chain, draw)
        return MovingState(
            vine, level, self._moving, motion, states, states[:, -1:], next_state, streams
        )

    def edge_scores(self, edge: str, scores: np.ndarray) -> np.ndarray:
        """They are those under the first draw's path."""
        vine = self._state(0, 0, Streams(0)).in_sample(scores.shape[1])
        return vine.arguments(scores)[self.layout.edges.index(edge)]

    def path(self, chain: int, draw: int, measure: int) -> np.ndarray:
        state = self._state(chain, draw, Streams(0))
        shifts = state.motion.shifts(state.sample_states)
        knots = np.linspace(shifts.min(axis=1), shifts.max(axis=1), _KNOTS, axis=1)
        families = np.repeat(state.copula.codes[self._moving, None], _KNOTS, axis=1)
        values = np.dstack(tau_and_tails(self.choices, families, state.parameters_at(knots)))
        return np.array(list(map(np.interp, shifts, knots, values[..., measure])))

    @property
    def moving_edges(self) -> Sequence[Edge]:
        return [self.edges[number] for number in self._moving]

    @property
    def edge_facts(self) -> dict[str, np.ndarray]:
        return {"moving": np.isin(range(len(self.edges)), self._moving)}

    @property
    def remarks(self) -> list[str]:
        return [
            f"Dependence moves on {counted(len(self._moving), 'edge')}, {self.manner}. "
            "Figures by edge are those of the day after the sample."
        ]
