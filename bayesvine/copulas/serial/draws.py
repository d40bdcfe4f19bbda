"""The recorded draws of a vine on a series and its lags."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.copulas.serial.states import MarkovState, StationaryState
from bayesvine.copulas.vine.draws import EdgeLayout, VineDraws
from bayesvine.messages import counted
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
    SeriesPast,
)
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.edges import Edge
from bayesvine.vines.transitions import GridTransition, Stationary


class LagTableDraws(VineDraws):
    """The draws of a vine that was fitted to a table whose columns are a series and its lags.

    `estimate_series` fits such a vine. Its edges do not share their copulas.
    """

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, joins_columns=False, is_ordered=True)

    @property
    def past(self) -> SeriesPast:
        return SeriesPast(len(self.structure.names) - 1)

    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        vine = self._at_parameters(chain, draw)
        return MarkovState(vine, GridTransition(vine), np.empty(0))

    def describe(self, settings: Mapping[str, Any]) -> Description:
        values = self.groups["observed_data"].sizes["row"] + self.past.lags
        subject = f"a C-vine on {counted(self.past.lags, 'lag')} of {values:,} values"
        return replace(super().describe(settings), subject=subject)

    def _structure_in_words(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        yield (
            f"Each value was joined to its {counted(self.past.lags, 'lag')} by a C-vine copula "
            f"{cite('pair copulas')}."
        )


class SerialDraws(LagTableDraws):
    """The draws of a stationary vine.

    They have one edge for each lag, while `structure` is the whole D-vine on a value and its lags.
    """

    @property
    def past(self) -> SeriesPast:
        return replace(super().past, innovations=self._innovations)

    @cached_property
    def _layout(self) -> EdgeLayout:
        lag_of_edge = np.array([edge.tree - 1 for edge in self.structure.edges])
        return EdgeLayout(self.structure, self.structure.edges, lag_of_edge)

    @property
    def shown_edges(self) -> Sequence[Edge]:
        return self.edges

    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        vine = self._at_parameters(chain, draw)
        return StationaryState(vine, Stationary(vine), np.empty(0))

    def _innovations(self, scores: np.ndarray) -> np.ndarray:
        return Stationary(self._typical).innovations(scores)

    def describe(self, settings: Mapping[str, Any]) -> Description:
        data = self.groups["observed_data"]
        series = f"{data['variable'].item()} ({data.sizes['row']:,} values)"
        return replace(
            super().describe(settings),
            subject=f"a stationary vine on {counted(self.past.lags, 'lag')} of {series}",
            leave_one_out_note=(
                "A value that is left out is still a lag of the next ones, so this is no test on "
                "future days."
            ),
        )

    def _structure_in_words(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        yield (
            f"The series was modelled as a stationary Markov process of order {self.past.lags}, "
            f"through a D-vine copula with one pair copula for each lag {cite('serial')}."
        )
