"""What the rest of the package needs of a margin."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesvine.numerics.quadrature import normal_grid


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

    def innovations(self, scores: np.ndarray) -> np.ndarray:
        """What `rolling` shifts and scales."""
        return self.values(scores[None])[0]

    def rolling(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The location and scale on each day of `values`, given only the days before it."""
        return np.zeros(len(values)), np.ones(len(values))

    def has_light_tails(self, days: int) -> bool:
        """False if the exponential of the sum over these days is known to have no variance."""
        return True

    def growth_moments(self, days: int) -> tuple[float, float]:
        """`moments` of the simple return, if values are log returns and days are independent."""
        points, weights = normal_grid(4001, 12.0)
        growth = np.exp(np.minimum(self.values(points[None])[0], 300))
        second = weights * growth**2
        if not self.has_light_tails(days) or second[-200:].sum() > 1e-6 * second.sum():
            raise ValueError(
                "under these margins the compound return has no finite mean and variance; use "
                "compound=False, or light-tailed margins on log returns that are not in percent"
            )
        mean = (weights @ growth) ** days
        return mean - 1, second.sum() ** days - mean**2


@dataclass(frozen=True, eq=False)
class MarginModel(ABC):
    """A margin, bound to one column's values, with latent coordinates eta that are near N(0, 1).

    Except in a `Curved` margin, eta is standard normal before the copula is seen, and the scores
    are linear in it.
    """

    values: np.ndarray

    treatment: ClassVar[str]
    """How its uncertainty enters the posterior, in a few words."""
    approximation: ClassVar[str | None] = None
    """What a result must say about that."""
    needs_replicate: ClassVar[bool] = False
    """Whether `forecast` uses its second argument."""

    @property
    @abstractmethod
    def spec(self) -> Any:
        """What a saved fit keeps in order to bind this margin again."""

    @property
    @abstractmethod
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores at eta = 0, and their Jacobian, of shape (coordinates, rows)."""

    @property
    def size(self) -> int:
        return len(self.linearisation[1])

    @property
    def influence(self) -> np.ndarray:
        """Each row's part in the errors of estimates that the copula does not inform."""
        return np.empty((0, len(self.values)))

    @property
    def stretches(self) -> np.ndarray:
        """Of scores that must stay in order: `stretches @ eta` is how much each block widens."""
        return np.empty((0, self.size))

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        """What to record, by name, from draws of eta and of those errors. Draws are rows."""
        return {}

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """The sample's scores under one draw, and its log-density if the margin has one.

        Without a density, nothing would charge for scores that bend to suit the copula. So ranks
        have their expected scores here.
        """
        return self.linearisation[0], None

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """What should be independent from row to row, and scores that should be normal, if any."""
        return self.values, None

    @abstractmethod
    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Forecast:
        """`replicate` is this column of a sample of scores simulated from the draw's vine.

        Without one, ranks have their expected scores.
        """


class Curved(MarginModel):
    """A margin with a likelihood of its own, and scores that are not linear in eta."""

    @property
    @abstractmethod
    def tape_shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def forward(self, eta: np.ndarray, tape: np.ndarray) -> tuple[np.ndarray, float]:
        """The scores, and the margin's own term in the log posterior. Fills the tape."""

    @abstractmethod
    def backward(
        self, eta: np.ndarray, tape: np.ndarray, by_score: np.ndarray, weight: float
    ) -> np.ndarray:
        """The gradient of `by_score @ scores` plus `weight` times that term."""
