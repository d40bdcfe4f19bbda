"""The recorded draws of a rival copula, which are kept by pair of variables."""

from functools import cached_property
from typing import Any

from bayesvine.classical.parametrised import RivalModel
from bayesvine.copulas.rivals.rival import Rival
from bayesvine.model.copula_draws import CopulaDraws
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
