"""What the rest of the package needs of a margin."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np


class Transform(NamedTuple):
    """A column's scores at some value of its margin's latent coordinates, which are near N(0, 1).

    `slopes` (coordinates, rows) is their Jacobian. `log_density` is the margin's own term in
    the log posterior, prior included, and `gradient` is its gradient.
    """

    scores: np.ndarray
    slopes: np.ndarray
    log_density: float
    gradient: np.ndarray


class Forecast(ABC):
    """One margin under one posterior draw, standing at the end of the sample."""

    @abstractmethod
    def values(self, scores: np.ndarray) -> np.ndarray:
        """The values on the coming days, from normal scores of shape (days, paths)."""

    @abstractmethod
    def moments(self, days: int) -> tuple[float, float]:
        """The mean and the variance of the sum over the coming days."""

    @abstractmethod
    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The normal scores of the values that follow the sample, and their log-density if any."""


@dataclass(frozen=True, eq=False)
class MarginModel(ABC):
    """A margin, bound to one column's values.

    Unless `transform` is overridden, the scores are `linearisation[0] + eta @ linearisation[1]`,
    with `eta` standard normal under the prior.
    """

    values: np.ndarray

    linear: ClassVar[bool] = True
    approximation: ClassVar[str | None] = None
    """What a result must say about this margin's part in it."""

    @property
    @abstractmethod
    def spec(self) -> str | dict:
        """What a saved fit keeps in order to bind this margin again."""

    @property
    @abstractmethod
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores at eta = 0, and their Jacobian."""

    def transform(self, eta: np.ndarray) -> Transform:
        scores, slopes = self.linearisation
        return Transform(scores + eta @ slopes, slopes, -eta @ eta / 2, -eta)

    def parameters(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """What to record of draws of shape (draws, coordinates), by name."""
        return {}

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """The sample's scores under one draw, and its log-density if the margin has one."""
        return self.linearisation[0], None

    @property
    def needs_replicate(self) -> bool:
        """Whether `forecast` uses its second argument."""
        return False

    @abstractmethod
    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Forecast:
        """`replicate` is this column of a sample of scores simulated from the draw's vine."""
