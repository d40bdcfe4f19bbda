"""The quantities of a parametric margin that have priors, and the tables of those priors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesvine.numerics.quantiles import tabulate

_UNIFORM = stats.uniform(0, 1)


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


def prior_table(name: str, coordinate: Coordinate, priors: Mapping[str, Any]) -> np.ndarray:
    """Return the quantile table of a coordinate's prior: that in `priors`, or else the default."""
    table = tabulate(priors.get(name, coordinate.law), coordinate.low, coordinate.high)
    if table is None:
        raise ValueError(
            f"the prior on {name} has no mass between {coordinate.low:g} and {coordinate.high:g}"
        )
    return table
