"""The recorded draws of a vine."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bayesvine.copulas.vine import wording
from bayesvine.messages import counted, listed, quoted
from bayesvine.model.copula_draws import CopulaDraws
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
)
from bayesvine.model.recorded_rule import StructureRule
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.dag import Dag
from bayesvine.vines.edges import Edge, pair_of
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import Structure
from bayesvine.vines.vine import Vine
from bayesvine.vines.wiring import VineWiring

_IN_INTERVAL = 0.025  # the share of draws in each tail of a 95% interval


class EdgeLayout(NamedTuple):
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
    def abilities(self) -> Abilities:
        return Abilities(has_pair_copulas=True)

    @cached_property
    def _layout(self) -> EdgeLayout:
        """The layout of `structure`."""
        return EdgeLayout(self.structure, self.structure.edges, np.arange(len(self.edges)))

    def _layout_at(self, chain: int, draw: int) -> EdgeLayout:
        """Return the layout of one draw's structure."""
        return self._layout

    @cached_property
    def _wirings(self) -> dict[bytes, VineWiring]:
        return {}

    def _wiring(self, layout: EdgeLayout) -> VineWiring:
        """Return the wiring of a layout, which is built once and then kept."""
        if (key := layout.columns.tobytes()) not in self._wirings:
            pairs = [pair_of(edge, self.structure.names) for edge in layout.edges]
            connections = layout.structure._wired(pairs)
            self._wirings[key] = VineWiring(
                connections, self.candidates.choices, layout.structure._order
            )
        return self._wirings[key]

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
        families = np.concatenate(self.arrays["family"])[:, self._layout.columns]
        params = np.concatenate(self.arrays["params"])[:, self._layout.columns]
        likeliest = [np.bincount(visits[visits >= 0]).argmax() for visits in families.T]
        medians = [
            np.median(params[families[:, edge] == family, edge], axis=0)
            for edge, family in enumerate(likeliest)
        ]
        return VineAtParameters(self._wiring(self._layout), np.array(likeliest), np.array(medians))

    @property
    def shown_edges(self) -> Sequence[Edge]:
        return self.structure.edges

    def edge_columns(self, place: tuple[int, int] | None = None) -> dict[str, int]:
        layout = self._layout if place is None else self._layout_at(*place)
        return dict(zip(layout.edges, layout.columns, strict=True))

    def edge_scores(self, edge: str, scores: np.ndarray) -> np.ndarray:
        return self._typical.arguments(scores)[self._layout.edges.index(edge)]

    def for_users(self, chain: int, draw: int) -> Vine:
        layout = self._layout_at(chain, draw)
        known = self._at_parameters(chain, draw)
        choices = self.candidates.choices
        copulas = {
            edge: PairCopula(choices[family].label, params[: choices[family].size])
            for edge, family, params in zip(
                layout.edges, known.family_indices, known.params, strict=True
            )
        }
        return Vine(layout.structure, copulas)

    def describe(self, settings: Mapping[str, Any]) -> Description:
        candidates = counted(len(self.candidates.labels), "candidate copula")
        return Description(
            self._subject(self.structure._noun),
            partial(self._methods, settings),
            selects_families=wording.selects_families(self.candidates, settings.get("options", {})),
            extent=[self.structure._size_in_words, f"{candidates} for each edge"],
            remarks=list(self.structure._remarks),
            is_truncated=self._is_truncated,
            approximations=[wording.of_truncation(self.structure)] * self._is_truncated
            + self._spline_notes(),
        )

    @property
    def _is_truncated(self) -> bool:
        """Whether later trees are left out. The arcs that a graph lacks are part of its model."""
        if isinstance(self.structure, Dag) or not self.abilities.joins_columns:
            return False
        return self.structure.truncation < len(self.structure.names) - 1

    def _spline_notes(self) -> list[str]:
        """Return a caution about tail dependence, if the spline matters on any edge."""
        if (has_spline := self.candidates.has_spline) is None:
            return []
        shares = has_spline.sum(axis=(0, 1)) / (self.arrays["family"] >= 0).sum(axis=(0, 1))
        edges = [quoted(self.edges[e]) for e in np.argsort(-shares) if shares[e] >= _IN_INTERVAL]
        note = (
            f"The spline has no tail dependence, so on {listed(edges, 6)}, where it has some "
            "probability, it pulls the intervals of tail dependence toward 0."
        )
        return [note] if edges else []

    def _methods(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        yield from self._structure_in_words(settings, cite)
        yield from wording.of_families(self.candidates, settings.get("options", {}), cite)

    def _structure_in_words(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        options = settings.get("options", {})
        if isinstance(self.structure, Dag):
            yield wording.of_graph(self.structure, StructureRule.recorded(settings), options, cite)
        else:
            origin = partial(self._origin_in_words, settings, cite)
            yield from wording.of_trees(self.structure, origin, options, cite)
        has_conditional_edges = any(edge.tree > 1 for edge in self.structure.edges)
        if has_conditional_edges and set(self.abilities.covariates).isdisjoint(
            self.structure.names
        ):
            yield wording.SIMPLIFIED

    def _origin_in_words(self, settings: Mapping[str, Any], cite: Cite) -> str:
        """Return the sentence that says how the structure was found."""
        rule = StructureRule.recorded(settings)
        return wording.of_selection(rule, self.candidates, cite)
