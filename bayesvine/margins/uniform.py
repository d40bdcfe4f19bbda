"""The margin of a column that is already on the copula's scale."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayesvine.margins.at_parameters import MarginAtParameters, SimulatedPaths
from bayesvine.margins.block import LinearMargin
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.normal import to_scores, to_uniforms


class _StandardUniform(MarginAtParameters):
    def values(self, scores: np.ndarray) -> np.ndarray:
        return to_uniforms(scores)

    def moments(self, days: int, paths: SimulatedPaths | None = None) -> tuple[float, float]:
        return days / 2, days / 12

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        if ((values < 0) | (values > 1)).any():
            raise ValueError("the fit is on the uniform scale, so values must lie in [0, 1]")
        return to_scores(values), None


class Uniform(LinearMargin):
    """A standard uniform margin, which has no unknowns."""

    spec = "uniform"
    traits = MarginTraits("uniform", "known", "the copula's, with 'uniform' margins")

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return to_scores(self.values), np.empty((0, len(self.values)))

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self.linearisation[0], None

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        return self.linearisation[0], self.linearisation[0]

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        return _StandardUniform()
