"""The recorded draws of a rival copula, which are kept by pair of variables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from bayesvine.classical.parametrised import RivalModel
from bayesvine.copulas.rivals.rival import Rival
from bayesvine.families.base import MAX_TAU
from bayesvine.families.names import ELLIPTICAL, family_name
from bayesvine.model.copula_draws import CopulaDraws
from bayesvine.model.copula_parts import (
    Cite,
    Description,
)
from bayesvine.model.recorded_rule import StructureRule
from bayesvine.model.states import CopulaState
from bayesvine.numerics.sampling.streams import Streams


class RivalDraws(CopulaDraws):
    """The draws of a rival copula. Each pair of variables is recorded as an edge."""

    def form_under(self, nu: Any) -> RivalModel:
        """Return the copula's model, with coordinates based on this prior for the t copula's nu."""
        rival = Rival(self.saved_as["family"], self.saved_as.get("nesting"))
        return rival._on(self.structure.names, nu=nu)

    @cached_property
    def _form(self) -> RivalModel:
        return self.form_under(None)

    def _state(self, chain: int, draw: int, streams: Streams) -> CopulaState:
        return CopulaState(self._form.from_edges(self.arrays["params"][chain, draw]))

    def for_users(self, chain: int, draw: int) -> Any:
        return self._form.for_users(self.arrays["params"][chain, draw])

    def describe(self, settings: Mapping[str, Any]) -> Description:
        if self.candidates.labels[0] in ELLIPTICAL:
            prior = "the correlation matrix was uniform"
        else:
            prior = f"Kendall's tau was uniform over its admissible values up to {MAX_TAU}"
        return replace(super().describe(settings), prior=[prior])

    def _methods(self, settings: Mapping[str, Any], cite: Cite) -> Iterator[str]:
        nesting = self.saved_as.get("nesting", ())
        if not any(isinstance(group, list) for group in nesting):
            yield from super()._methods(settings, cite)
            return
        name = family_name(self.candidates.labels[0])
        is_selected = StructureRule.recorded(settings).nesting == "auto"
        origin = ", which were found by clustering on Kendall's tau" * is_selected
        yield (
            f"Dependence was modelled by a nested {name} copula {cite('nested')}, with the groups "
            f"{_groups(nesting)}{origin}."
        )


def _groups(nesting: list | str) -> str:
    return nesting if isinstance(nesting, str) else f"({', '.join(map(_groups, nesting))})"
