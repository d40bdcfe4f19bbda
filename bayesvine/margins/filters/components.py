"""The base class of a `Margin`'s three parts: its mean, volatility and innovations."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from bayesvine.margins.coordinates import Coordinate
from bayesvine.numerics.tracing.expression import Expr

LONG_MEMORY = 1000
"""The number of lags after which fractional filters are cut off."""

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
