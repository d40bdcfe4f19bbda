"""The recorded draws of a vine on a series and its lags."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayesvine.copulas.serial.states import MarkovState, StationaryState
from bayesvine.copulas.vine.draws import Layout, VineDraws
from bayesvine.messages import counted
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.edges import Edge
from bayesvine.vines.serial import windows
from bayesvine.vines.transitions import Integrated, Stationary


class LagTableDraws(VineDraws):
    """The draws of a vine that was fitted to a table whose columns are a series and its lags.

    `estimate_series` fits such a vine. Its edges do not share their copulas.
    """

    is_ordered = True

    @property
    def lags(self) -> int:
        return len(self.structure.names) - 1

    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        vine = self._at_parameters(chain, draw)
        return MarkovState(vine, Integrated(vine), np.empty(0))

    @property
    def subject(self) -> str:
        values = self.groups["observed_data"].sizes["row"] + self.lags
        return f"a C-vine on {counted(self.lags, 'lag')} of {values:,} values"


class SerialDraws(LagTableDraws):
    """The draws of a stationary vine.

    They have one edge for each lag, while `structure` is the whole D-vine on a value and its lags.
    """

    leave_one_out_note = (
        "A value that is left out is still a lag of the next ones, so this is no test on future "
        "days."
    )

    @cached_property
    def layout(self) -> Layout:
        lag_of_edge = np.array([edge.tree - 1 for edge in self.structure.edges])
        return Layout(self.structure, self.structure.edges, lag_of_edge)

    @property
    def shown_edges(self) -> Sequence[Edge]:
        return self.edges

    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        vine = self._at_parameters(chain, draw)
        return StationaryState(vine, Stationary(vine), np.empty(0))

    def structure_scores(self, scores: np.ndarray) -> np.ndarray:
        return windows(scores[0], self.lags)

    def innovations(self, scores: np.ndarray) -> np.ndarray:
        return Stationary(self._typical).innovations(scores[0])[None]

    @property
    def subject(self) -> str:
        data = self.groups["observed_data"]
        series = f"{data['variable'].item()} ({data.sizes['row']:,} values)"
        return f"a stationary vine on {counted(self.lags, 'lag')} of {series}"
