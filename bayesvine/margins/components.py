"""What the three parts of a margin (mean, volatility, innovations) have in common."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesvine.numerics.expression import Expr

LONG_MEMORY = 1000
"""Fractional filters are cut off after so many lags."""


class Coordinate(NamedTuple):
    """A quantity with its default prior and its range. An optimiser starts it at `start`.

    A location is measured from the data's mean in units of the data's sd, and a scale in those
    units, so that default priors follow the data.
    """

    law: Any
    low: float = -np.inf
    high: float = np.inf
    start: float | None = None
    units: str | None = None  # "location" or "scale"


def fraction(law: Any = None, start: float | None = None) -> Coordinate:
    return Coordinate(law or _UNIFORM, 0, 1, start)


_UNIFORM = stats.uniform(0, 1)
SCALE = Coordinate(stats.lognorm(1), low=0, units="scale")


class Component:
    """Its parameters are a traced function of coordinates that are independent under the prior."""

    joint = True  # whether NUTS can sample it with the copula

    @property
    def coordinates(self) -> Mapping[str, Coordinate]:
        return {}

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        """`unit` is the prior median of the margin's scale."""
        return {name: at[name] for name in self.coordinates}


def fractional_difference(d: float) -> np.ndarray:
    """The coefficients of (1 - L)^d, from lag 0."""
    lags = np.arange(1, LONG_MEMORY + 1)
    return np.r_[1.0, np.cumprod((lags - 1 - d) / lags)]
