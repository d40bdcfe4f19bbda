"""The recorded draws of a vine with moving edges."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesvine.copulas.dynamics.states import shifted_parameters
from bayesvine.copulas.vine.draws import VineDraws
from bayesvine.copulas.vine.wording import selects_families
from bayesvine.families.dynamic import with_moving
from bayesvine.messages import counted
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
    EdgePaths,
)
from bayesvine.model.recording import tails_by_corner, taus
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.wiring import VineWiring

# Values of the shift at which a measure is computed and then interpolated, since some families find
# tau by slow numerical integration.
_KNOTS = 257


class DynamicDraws(VineDraws):
    """The draws of a vine whose moving edges have a level, and a shift on each row."""

    _group_of_levels: ClassVar[str]
    """The name of the group that has the moving edges' parameters without their shifts."""

    @abstractmethod
    def _sample_shifts(self, chain: int, draw: int) -> np.ndarray:
        """Return one draw's shifts, by moving edge and row of the sample."""

    @property
    @abstractmethod
    def _occasion(self) -> str:
        """A phrase that says which row the recorded figures describe."""

    @abstractmethod
    def _movement_in_words(self, cite: Cite) -> str:
        """Return what arctanh(tau) did, as the rest of a sentence in a paper."""

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, varies_by_row=True)

    @property
    def paths(self) -> EdgePaths:
        return EdgePaths([self.edges[number] for number in self._moving], self._path)

    @cached_property
    def _moving(self) -> np.ndarray:
        """The indices of the moving edges among all the edges."""
        draws = self.groups["posterior"]
        return draws.get_index("edge").get_indexer(draws["moving_edge"].values)

    @cached_property
    def _levels(self) -> np.ndarray:
        return self.groups[self._group_of_levels]["level"].values

    @cached_property
    def _moving_wiring(self) -> VineWiring:
        return VineWiring.as_labelled(self.structure, with_moving(self.candidates.choices))

    def _level(self, chain: int, draw: int) -> VineAtParameters:
        """Return one draw's vine at its levels, ready to be shifted.

        Its moving edges have the form of their family whose first parameter is arctanh(tau).
        """
        vine = self._at_parameters(chain, draw)
        level = VineAtParameters(
            self._moving_wiring, vine.family_indices.copy(), vine.params.copy()
        )
        level.family_indices[self._moving] += len(self.candidates.choices)
        level.params[self._moving] = self._levels[chain, draw]
        return level

    def edge_scores(self, edge: str, scores: np.ndarray) -> np.ndarray:
        """Return an edge's two arguments, computed under the first draw's path."""
        vine = self._state(0, 0, Streams(0)).in_sample(scores.shape[1])
        return vine.arguments(scores)[self._layout.edges.index(edge)]  # type: ignore[attr-defined]

    def _path(self, chain: int, draw: int, measure: int) -> np.ndarray:
        return self._measured(chain, draw, self._sample_shifts(chain, draw), measure)

    def _measured(self, chain: int, draw: int, shifts: np.ndarray, measure: int) -> np.ndarray:
        """Return tau, or the tail dependence in a corner, under each of these shifts."""
        knots = np.linspace(shifts.min(axis=1), shifts.max(axis=1), _KNOTS, axis=1)
        families = np.repeat(self.arrays["family"][chain, draw, self._moving, None], _KNOTS, axis=1)
        params = shifted_parameters(self._level(chain, draw), self._moving, knots)
        at_knots = self.candidates.choices, families, params
        values = tails_by_corner(*at_knots)[..., measure - 1] if measure else taus(*at_knots)
        return np.array(list(map(np.interp, shifts, knots, values)))

    def describe(self, settings: Mapping[str, Any]) -> Description:
        facts = {"moving": np.isin(range(len(self.edges)), self._moving)}
        return replace(super().describe(settings), occasion=self._occasion, edge_facts=facts)

    def _methods(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        yield from super()._methods(settings, cite)
        yield (
            f"On {counted(len(self._moving), 'edge')}, the inverse hyperbolic tangent of Kendall's "
            f"tau {self._movement_in_words(cite)}; figures by edge are those {self._occasion}."
        )
        if selects_families(self.candidates, settings.get("options", {})):
            yield "Such an edge was never independent, and had a built-in parametric family."
