"""Margins with no unknowns: data that are already uniform, and ranks that are taken as known."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.margins.base import MarginAtParameters, MarginBlock
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.numerics.dominance import unit_ranks
from bayesvine.numerics.normal import to_scores, to_uniforms


class _StandardUniform(MarginAtParameters):
    def values(self, scores: np.ndarray) -> np.ndarray:
        return to_uniforms(scores)

    def moments(self, days: int) -> tuple[float, float]:
        return days / 2, days / 12

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        if ((values < 0) | (values > 1)).any():
            raise ValueError("the fit is on the uniform scale, so values must lie in [0, 1]")
        return to_scores(values), None


class Uniform(MarginBlock):
    """The margin of a column that is already on the copula's scale."""

    spec = "uniform"
    treatment = "known"

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return to_scores(self.values), np.empty((0, len(self.values)))

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        return self.linearisation[0], self.linearisation[0]

    def forecast(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> MarginAtParameters:
        return _StandardUniform()

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict:
        return {}


class Pseudo(MarginBlock):
    """Pseudo-observations, rank / (n + 1), taken as known. Tied values get their mean rank."""

    spec = "pseudo"
    treatment = "fixed"
    is_ranked = True
    approximation = "Ranks are taken as known, which makes intervals too narrow."

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return to_scores(unit_ranks(self.values)), np.empty((0, len(self.values)))

    @cached_property
    def _law(self) -> Empirical:
        n = len(self.values)
        scores = special.ndtri(np.arange(1, n + 1) / (n + 1))
        return Empirical(np.sort(self.values), scores, has_mid_ranks=True)

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Empirical:
        return self._law
