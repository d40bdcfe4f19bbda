"""Parameters, tau and tails as differentiable tensors, from the variables that are sampled.

Their gradients are central differences. Only a user's own terms need them, and NUTS is exact even
if a gradient is not.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from bayesvine.backend.calls import Smooth
from bayesvine.families.rotation import CORNERS, Rotated
from bayesvine.margins.collection import Margins
from bayesvine.model.recording import tails_by_corner, taus
from bayesvine.numerics.differences import slopes_of

_NUDGE = 1e-5

Pairs: TypeAlias = Callable[..., tuple[np.ndarray, np.ndarray]]
"""From a copula's variables, with its coordinates last, to each edge's family and parameters."""


def edge_quantities(
    pairs: Pairs, choices: Sequence[Rotated], inputs: Sequence[Any], shape: tuple[int, int]
) -> dict[str, Any]:
    """Return `params`, which has this shape, and each edge's tau and tails, by name."""

    def tail(corner: str, *values: np.ndarray) -> np.ndarray:
        return tails_by_corner(choices, *pairs(*values))[:, CORNERS.index(corner)]

    functions: dict[str, Callable[..., np.ndarray]] = {
        "params": lambda *values: pairs(*values)[1],
        "tau": lambda *values: taus(choices, *pairs(*values)),
        "lambda_lower": partial(tail, "lower"),
        "lambda_upper": partial(tail, "upper"),
    }
    return {
        name: _differenced(function, shape if name == "params" else shape[:1])(*inputs)
        for name, function in functions.items()
    }


def margin_quantities(margins: Margins, eta: Any) -> dict[str, Any]:
    """Return the parametric margins' parameters by column, with NaN where a column lacks one."""

    def parameter(name: str, coordinates: np.ndarray) -> np.ndarray:
        return margins.sampled_parameters(coordinates[None])[name][0]

    names = margins.sampled_parameters(np.zeros((1, margins.size)))
    shape = (len(margins.blocks),)
    return {name: _differenced(partial(parameter, name), shape)(eta) for name in names}


def _differenced(function: Callable[..., np.ndarray], shape: tuple[int, ...]) -> Smooth:
    return Smooth(_Remembering(function), partial(_pulled_back, function), shape)


class _Remembering:
    """A function that keeps its latest result, which a step on other variables asks for again."""

    def __init__(self, function: Callable[..., np.ndarray]) -> None:
        self._function = function
        self._latest: tuple[list[bytes], Any] = [], None

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        key = [own.tobytes() for own in values]
        latest = self._latest
        if latest[0] != key:
            latest = self._latest = key, self._function(*values)
        return latest[1]


def _pulled_back(function: Callable, cotangent: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """Coordinates in a matrix have a row for each edge, so all the edges are nudged together."""
    *indicators, coordinates = values

    def weighted(step: np.ndarray) -> np.ndarray:
        terms = np.nan_to_num(cotangent * function(*indicators, coordinates + step))
        return terms.reshape(*coordinates.shape[:-1], -1).sum(axis=-1)

    return slopes_of(weighted, np.zeros(coordinates.shape[-1]), _NUDGE).T
