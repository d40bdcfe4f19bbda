"""The base class of a `Margin`'s three parts: its mean, volatility and innovations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesvine.numerics.tracing.expression import Expr

LONG_MEMORY = 1000
"""The number of lags after which fractional filters are cut off."""


class Coordinate(NamedTuple):
    """A quantity that has a prior of its own.

    Attributes
    ----------
    law : frozen SciPy distribution
        The default prior.
    low, high : float
        The range to which any prior is truncated.
    start : float, optional
        Where an optimiser starts.
    units : {"location", "scale"}, optional
        Makes the default prior follow the data. A location is measured from the data's mean, in
        units of the data's sd. A scale is measured in units of the data's sd.
    """

    law: Any
    low: float = -np.inf
    high: float = np.inf
    start: float | None = None
    units: str | None = None


def fraction(law: Any = None, start: float | None = None) -> Coordinate:
    """Return a coordinate on (0, 1), whose default prior is uniform unless `law` is given."""
    return Coordinate(law or _UNIFORM, 0, 1, start)


_UNIFORM = stats.uniform(0, 1)
SCALE = Coordinate(stats.lognorm(1), low=0, units="scale")


class Component:
    """One part of a `Margin`.

    Its coordinates are independent under the prior. The parameters that users see are functions of
    the coordinates, written as expressions so that they can be differentiated and compiled.
    """

    joint = True  # whether NUTS can sample it with the copula

    @property
    def coordinates(self) -> Mapping[str, Coordinate]:
        return {}

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        """Return the parameters by name, from the coordinates `at`.

        `unit` is the prior median of the margin's scale.
        """
        return {name: at[name] for name in self.coordinates}


def fractional_difference(d: float) -> np.ndarray:
    """Return the coefficients of (1 - L)^d from lag 0, where L is the lag operator."""
    lags = np.arange(1, LONG_MEMORY + 1)
    return np.r_[1.0, np.cumprod((lags - 1 - d) / lags)]
