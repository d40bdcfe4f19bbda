"""What the analyses need of a copula with known parameters, on the normal scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesvine.vines.conditioning import Conditioned, Given, conditioned
from bayesvine.vines.network import NO_SHIFTS, Network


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
    """With `shifts`, it is the copula of so many particular rows, and cannot be conditioned."""

    network: Network
    codes: np.ndarray
    params: np.ndarray
    shifts: np.ndarray = field(default_factory=lambda: NO_SHIFTS)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.network.evaluate(
            self.codes, self.params, scores, shifts=self.shifts
        ).log_density

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return self.network.inverse_rosenblatt(self.codes, self.params, noise, self.shifts)

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        return self.network.rosenblatt(self.codes, self.params, scores, self.shifts)

    def given(self, scores: Given) -> Conditioned:
        return conditioned(self.network, self.codes, self.params, scores)

    def arguments(self, scores: np.ndarray) -> np.ndarray:
        """What each edge reads, as (edges, 2, rows)."""
        return self.network.slots(self.codes, self.params, scores, self.shifts)[self.network.wiring]
