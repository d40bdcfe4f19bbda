"""The recorded draws of a vine whose dependence follows a state through time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesvine.copulas.dynamics.draws import DynamicDraws
from bayesvine.copulas.dynamics.motion import (
    PARTICLES,
    Autoregression,
    Motion,
    Switching,
)
from bayesvine.copulas.dynamics.score_driven import Drivers, ScoreDriven
from bayesvine.copulas.dynamics.states import (
    HiddenState,
    MovingState,
    ScoreDrivenState,
)
from bayesvine.families.dynamic import signs_of
from bayesvine.messages import counted
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
    EdgePaths,
)
from bayesvine.model.recording import edge_draws
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters


class StateDraws(DynamicDraws):
    """The draws of a vine whose shifts follow a state.

    The recorded `tau`, `params` and tail dependence are those of the day after the sample.
    """

    _manner: ClassVar[str]
    """How dependence moves, in a few words."""

    _state_class: ClassVar[type[MovingState]] = HiddenState

    _group_of_levels = "states"
    _leave_one_out_note = (
        "Under dynamics, the days both before and after a left-out row inform its dependence, so "
        "leave-one-out favours dynamics more than a test on future days would."
    )
    _predictive_notes: ClassVar[tuple[str, ...]] = (
        "Each draw starts from its own last state in the sample, which new rows do not revise.",
    )

    @abstractmethod
    def _motion(self, chain: int, draw: int) -> Motion:
        """Return the process of the states, under one draw's parameters."""

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, is_ordered=True)

    @property
    def paths(self) -> EdgePaths:
        return replace(super().paths, moved_on=self._moved_on)

    @cached_property
    def _hidden(self) -> dict[str, np.ndarray]:
        """The group "states", as NumPy arrays."""
        return {str(name): draws.values for name, draws in self.groups["states"].items()}

    def _state(self, chain: int, draw: int, streams: Streams) -> MovingState:
        vine = self._at_parameters(chain, draw)
        level = self._level(chain, draw)
        states = self._hidden["state"][chain, draw]
        next_state = self._hidden["next_state"][chain, draw, :, None]
        motion = self._motion(chain, draw)
        return self._state_class(vine, level, self._moving, motion, states, next_state, streams)

    def _sample_shifts(self, chain: int, draw: int) -> np.ndarray:
        return self._motion(chain, draw).shifts(self._hidden["state"][chain, draw])

    def _moved_on(self, copulas: Sequence[VineAtParameters]) -> xr.Dataset:
        params = np.array([copula.params for copula in copulas])
        moved = edge_draws(self.edges, self.candidates.choices, self.arrays["family"], params)[
            "posterior"
        ]
        draws = self.groups["posterior"]
        return draws.assign(
            {name: draws[name].copy(data=edges.values) for name, edges in moved.items()}
        )

    @property
    def _occasion(self) -> str:
        if "new_data" not in self.groups:
            return "on the day after the sample"
        return f"on the day after {counted(self.groups['new_data'].sizes['new_row'], 'new row')}"

    def describe(self, settings: Mapping[str, Any]) -> Description:
        remark = (
            f"Dependence moves on {counted(len(self._moving), 'edge')}, {self._manner}. "
            "Figures by edge are those of the day after the sample."
        )
        return replace(
            super().describe(settings),
            remarks=[remark],
            predictive_notes=self._predictive_notes,
            leave_one_out_note=self._leave_one_out_note,
        )


class AutoregressiveDraws(StateDraws):
    """The draws of a vine whose moving edges follow latent AR(1) processes."""

    _manner = "by latent AR(1) processes"
    _predictive_notes = (
        *StateDraws._predictive_notes,
        f"New rows' states are integrated out by a filter of {PARTICLES} particles.",
    )

    def _motion(self, chain: int, draw: int) -> Motion:
        persistence = self.arrays["persistence"][chain, draw]
        return Autoregression(persistence, self.arrays["spread"][chain, draw])

    def _movement_in_words(self, cite: Cite) -> str:
        return f"followed a latent AR(1) process {cite('ar1')}"


class SwitchingDraws(StateDraws):
    """The draws of a vine that switches between two regimes."""

    _manner = "between two regimes"

    def _motion(self, chain: int, draw: int) -> Motion:
        signs = signs_of(self.candidates.choices, self.arrays["family"][chain, draw, self._moving])
        gap = self.arrays["gap"][chain, draw] * signs
        return Switching(self.arrays["persistence"][chain, draw], gap)

    def _movement_in_words(self, cite: Cite) -> str:
        return f"switched between two hidden Markov regimes {cite('regimes')}"


class ScoreDrivenDraws(StateDraws):
    """The draws of a vine whose moving edges follow score-driven states."""

    _manner = "by a state that past rows drive"
    _state_class = ScoreDrivenState
    _leave_one_out_note = (
        "A row that is left out still drives the next rows' dependence, so this is no test on "
        "future days."
    )
    _predictive_notes = ()

    @cached_property
    def _axes(self) -> np.ndarray:
        return self.groups["constant_data"]["score_axes"].values

    def _motion(self, chain: int, draw: int) -> Motion:
        rates = [self.arrays[name][chain, draw] for name in ("persistence", "reaction", "leverage")]
        processes = np.arange(len(self._moving)) % len(rates[0])
        signs, reference = (self._hidden[name][chain, draw] for name in ("signs", "reference"))
        drivers = Drivers(self._axes, signs, reference, processes)
        return ScoreDriven(drivers, *rates)

    def _movement_in_words(self, cite: Cite) -> str:
        is_shared = self.arrays["reaction"][0, 0].size < len(self._moving)
        return (
            f"followed {'one shared' if is_shared else 'a'} score-driven recursion "
            f"{cite('score')}, which used the score of a Gaussian copula and a leverage term for "
            "joint falls"
        )
