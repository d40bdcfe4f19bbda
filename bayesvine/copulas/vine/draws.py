"""The recorded draws of a vine."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesvine.messages import counted
from bayesvine.model.copula_draws import CopulaDraws
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.edges import Edge, Pair, pair_of
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import Structure
from bayesvine.vines.vine import Vine
from bayesvine.vines.wiring import VineWiring


class Layout(NamedTuple):
    """Where the recorded draws keep the edges of one structure.

    `edges` are in the order in which a `VineWiring` takes them, and `columns` has each one's index
    along the draws' dimension `edge`.
    """

    structure: Structure
    edges: Sequence[str]
    columns: np.ndarray


class VineDraws(CopulaDraws):
    """The draws of a vine with a fixed structure. The other kinds of vine subclass it."""

    @property
    def noun(self) -> str:
        return self.structure._noun

    @cached_property
    def layout(self) -> Layout:
        """The layout of `structure`."""
        return Layout(self.structure, self.structure.edges, np.arange(len(self.edges)))

    def _layout_at(self, chain: int, draw: int) -> Layout:
        """Return the layout of one draw's structure."""
        return self.layout

    @cached_property
    def _wirings(self) -> dict[bytes, VineWiring]:
        return {}

    def _wiring(self, layout: Layout) -> VineWiring:
        """Return the wiring of a layout, which is built once and then kept."""
        if (key := layout.columns.tobytes()) not in self._wirings:
            connections = layout.structure._wired(self._pairs_of(layout))
            self._wirings[key] = VineWiring(connections, self.choices, layout.structure._order)
        return self._wirings[key]

    def _pairs_of(self, layout: Layout) -> list[Pair]:
        return [pair_of(edge, self.structure.names) for edge in layout.edges]

    def _at_parameters(self, chain: int, draw: int) -> VineAtParameters:
        """Return the vine with one draw's families and parameters."""
        layout = self._layout_at(chain, draw)
        families = self.arrays["family"][chain, draw, layout.columns]
        params = self.arrays["params"][chain, draw, layout.columns]
        return VineAtParameters(self._wiring(layout), families, params)

    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        return CopulaState(self._at_parameters(chain, draw))

    @cached_property
    def _typical(self) -> VineAtParameters:
        """The vine of `structure`, with the likeliest families at their median parameters."""
        families = np.concatenate(self.arrays["family"])[:, self.layout.columns]
        params = np.concatenate(self.arrays["params"])[:, self.layout.columns]
        likeliest = [np.bincount(visits[visits >= 0]).argmax() for visits in families.T]
        medians = [
            np.median(params[families[:, edge] == family, edge], axis=0)
            for edge, family in enumerate(likeliest)
        ]
        return VineAtParameters(self._wiring(self.layout), np.array(likeliest), np.array(medians))

    @property
    def shown_edges(self) -> Sequence[Edge]:
        return self.structure.edges

    @property
    def extent(self) -> list[str]:
        candidates = counted(len(self.families), "candidate copula")
        return [self.structure._size_in_words, f"{candidates} for each edge"]

    @property
    def remarks(self) -> list[str]:
        return list(self.structure._remarks)

    def pair_columns(self, chain: int, draw: int) -> dict[Pair, int]:
        layout = self._layout_at(chain, draw)
        return dict(zip(self._pairs_of(layout), layout.columns, strict=True))

    @property
    def structure_columns(self) -> dict[str, int]:
        return dict(zip(self.layout.edges, self.layout.columns, strict=True))

    def edge_scores(self, edge: str, scores: np.ndarray) -> np.ndarray:
        return self._typical.arguments(scores)[self.layout.edges.index(edge)]

    def vine(self, chain: int, draw: int) -> Vine:
        layout = self._layout_at(chain, draw)
        known = self._at_parameters(chain, draw)
        copulas = {
            edge: PairCopula(self.choices[family].label, params[: self.choices[family].size])
            for edge, family, params in zip(
                layout.edges, known.family_indices, known.params, strict=True
            )
        }
        return Vine(layout.structure, copulas)
