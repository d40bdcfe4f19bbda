"""The recorded draws of a vine whose dependence follows a state through time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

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
from bayesvine.model.recording import edge_draws
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters


class StateDraws(DynamicDraws):
    """The draws of a vine whose shifts follow a state.

    The recorded `tau`, `params` and tail dependence are those of the day after the sample.
    """

    manner: ClassVar[str]
    """How dependence moves, in a few words."""

    state_class: ClassVar[type[MovingState]] = HiddenState

    group_of_levels = "states"
    is_ordered = True
    occasion = "on the day after the sample"
    leave_one_out_note = (
        "Under dynamics, the days both before and after a left-out row inform its dependence, so "
        "leave-one-out favours dynamics more than a test on future days would."
    )
    predictive_notes: ClassVar[tuple[str, ...]] = (
        "Each draw starts from its own last state in the sample, which new rows do not revise.",
    )

    @abstractmethod
    def _motion(self, chain: int, draw: int) -> Motion:
        """Return the process of the states, under one draw's parameters."""

    @cached_property
    def _hidden(self) -> dict[str, np.ndarray]:
        """The group "states", as NumPy arrays."""
        return {str(name): own.values for name, own in self.groups["states"].items()}

    def _state(self, chain: int, draw: int, streams: Streams) -> MovingState:
        vine = self._at_parameters(chain, draw)
        level = self._level(chain, draw)
        states = self._hidden["state"][chain, draw]
        next_state = self._hidden["next_state"][chain, draw, :, None]
        motion = self._motion(chain, draw)
        return self.state_class(vine, level, self._moving, motion, states, next_state, streams)

    def _sample_shifts(self, chain: int, draw: int) -> np.ndarray:
        return self._motion(chain, draw).shifts(self._hidden["state"][chain, draw])

    def draws_of(self, copulas: Sequence[VineAtParameters]) -> xr.Dataset:
        params = np.array([copula.params for copula in copulas])
        moved = edge_draws(self.edges, self.choices, self.arrays["family"], params)["posterior"]
        draws = self.groups["posterior"]
        return draws.assign(
            {name: draws[name].copy(data=own.values) for name, own in moved.items()}
        )

    @property
    def remarks(self) -> list[str]:
        return [
            f"Dependence moves on {counted(len(self._moving), 'edge')}, {self.manner}. "
            "Figures by edge are those of the day after the sample."
        ]


class AutoregressiveDraws(StateDraws):
    """The draws of a vine whose moving edges follow latent AR(1) processes."""

    manner = "by latent AR(1) processes"
    predictive_notes = (
        *StateDraws.predictive_notes,
        f"New rows' states are integrated out by a filter of {PARTICLES} particles.",
    )

    def _motion(self, chain: int, draw: int) -> Motion:
        persistence = self.arrays["persistence"][chain, draw]
        return Autoregression(persistence, self.arrays["spread"][chain, draw])


class SwitchingDraws(StateDraws):
    """The draws of a vine that switches between two regimes."""

    manner = "between two regimes"

    def _motion(self, chain: int, draw: int) -> Motion:
        signs = signs_of(self.choices, self.arrays["family"][chain, draw, self._moving])
        gap = self.arrays["gap"][chain, draw] * signs
        return Switching(self.arrays["persistence"][chain, draw], gap)


class ScoreDrivenDraws(StateDraws):
    """The draws of a vine whose moving edges follow score-driven states."""

    manner = "by a state that past rows drive"
    state_class = ScoreDrivenState
    leave_one_out_note = (
        "A row that is left out still drives the next rows' dependence, so this is no test on "
        "future days."
    )
    predictive_notes = ()

    @cached_property
    def _axes(self) -> np.ndarray:
        return self.groups["constant_data"]["score_axes"].values

    def _motion(self, chain: int, draw: int) -> Motion:
        rates = [self.arrays[name][chain, draw] for name in ("persistence", "reaction", "leverage")]
        processes = np.arange(len(self._moving)) % len(rates[0])
        signs, reference = (self._hidden[name][chain, draw] for name in ("signs", "reference"))
        drivers = Drivers(self._axes, signs, reference, processes)
        return ScoreDriven(drivers, *rates)
