"""A family's prior, expressed as a map from independent standard normal variables.

Each normal variable is mapped to one of the family's coordinates, such as Kendall's tau, through
that coordinate's prior quantile function. The family then maps its coordinates to its parameters.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.families.base import MAX_TAU, Range
from bayesvine.families.kernels import FROM_COORDINATES, SIZE
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.jit import jit
from bayesvine.numerics.quantiles import PIECES, map_through, quantities_at, tabulate

_LIMITS = {"tau": Range(-MAX_TAU, MAX_TAU), "share": Range(0, 1), "asymmetry": Range(0, 1)}


def tabulate_prior(choice: Rotated, laws: Mapping[str, Any], width: int) -> np.ndarray | None:
    """Return the quantile table of each coordinate, padded with zeros to `width` tables.

    Return None if the prior on tau has no mass on this rotation's sign. `laws` replaces default
    priors, under keys such as "tau" or "bb1.share". The prior on tau refers to the rotated copula,
    so raising the first normal variable raises the edge's tau under every rotation.
    """
    family = choice.family
    tables = np.zeros((width, PIECES, 4))
    for k, (name, default) in enumerate(family._coordinates().items()):
        key = f"{family.name}.{name}"
        is_tau = name == "tau" and takes_prior_on_tau(choice)
        law = laws.get(key, laws.get("tau", default) if is_tau else default)
        if law is None:
            raise ValueError(
                f"{key} is unbounded and so has no default prior; give it one with "
                f"Priors(parameters={{{key!r}: ...}})"
            )
        low, high, _ = family._ranges.get(name) or _LIMITS[name]
        if is_tau and family.rotatable:
            low, high = sorted((0.0, choice.sign * high))
        table = tabulate(law, low, high)
        if table is None and is_tau:
            return None
        if table is None:
            raise ValueError(f"the prior on {key} has no mass between {low:g} and {high:g}")
        tables[k] = choice.sign * table if is_tau else table
    if family._source_name is None and choice.size:
        _check_median(choice, tables)
    return tables


def takes_prior_on_tau(choice: Rotated) -> bool:
    """Return whether Kendall's tau is a coordinate of the family, which it is not of a user's."""
    return "tau" in choice.family._coordinates() and "tau" not in choice.family.parameters


def _check_median(choice: Rotated, tables: np.ndarray) -> None:
    """Refuse a user's family that is NaN at its prior's median, where every search starts."""
    family = choice.family
    if list(family._coordinates()) != list(family.parameters):
        return
    medians = quantities_at(tables[: choice.size], np.zeros((1, choice.size)))[:, 0]
    # Within a rounding error of a point where the formula is 0/0, its gradient is only noise.
    rounded = np.array([float(f"{median:.12g}") for median in medians])
    if choice.is_undefined_at(rounded):
        place = ", ".join(f"{n} = {x:g}" for n, x in zip(family.parameters, rounded, strict=True))
        raise ValueError(
            f"the density of the family {family.name!r} is NaN at {place}, which is the median of "
            "its prior, where the fit starts. Its cdf may be 0/0 there, or overflow. Rearrange the "
            "formula so that it holds there, or give it a prior with another median through "
            "Priors(parameters=...)"
        )


@jit
def to_parameters(
    kernel: np.ndarray, tables: np.ndarray, x: np.ndarray, params: np.ndarray, slopes: np.ndarray
) -> None:
    """Write the parameters at x, and `slopes[i, j]`, the derivative of parameter i in x[j]."""
    size = kernel[SIZE]
    map_through(kernel[FROM_COORDINATES], tables, x[:size], params[:size], slopes)
