"""What the analyses need of a copula with known parameters, on the normal scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvine.vines.conditioning import Conditioned, Given, conditioned
from bayesvine.vines.network import Network


class Dependence(ABC):
    """Scores and noise have the shape (variables, rows)."""

    @abstractmethod
    def log_density(self, scores: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Dependent scores from independent ones."""

    @abstractmethod
    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        """The inverse of `scores`."""

    @abstractmethod
    def given(self, scores: Given) -> Any:
        """Something with `exact`, `sample` and `scores`, as `Conditioned` has them."""


@dataclass(frozen=True, eq=False)
class Wired(Dependence):
    network: Network
    codes: np.ndarray
    params: np.ndarray

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.network.evaluate(self.codes, self.params, scores).log_density

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return self.network.inverse_rosenblatt(self.codes, self.params, noise)

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        return self.network.rosenblatt(self.codes, self.params, scores)

    def given(self, scores: Given) -> Conditioned:
        return conditioned(self.network, self.codes, self.params, scores)

    def arguments(self, scores: np.ndarray) -> np.ndarray:
        """What each edge reads, as (edges, 2, rows)."""
        return self.network.slots(self.codes, self.params, scores)[self.network.wiring]
