"""A parametric margin in a two-stage fit, where the copula takes its estimate as known."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from bayesvine.margins.block import LinearMargin


class HeldAtEstimate(LinearMargin):
    """Any margin with a likelihood, with its parameters fixed at that likelihood's maximum."""

    treatment: ClassVar[str] = "fixed"
    notes: ClassVar[tuple[str, ...]] = (
        "This is a two-stage fit: margins are held at their maximum-likelihood estimates, which "
        "makes intervals too narrow.",
    )

    @cached_property
    def _estimate(self) -> dict[str, float]:
        assert self.likelihood is not None
        return self.likelihood.named(self.likelihood.estimate)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        cells = self.observed(self._estimate)[0]
        return cells, np.empty((0, *cells.shape))

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.full(len(eta), value) for name, value in self._estimate.items()}
