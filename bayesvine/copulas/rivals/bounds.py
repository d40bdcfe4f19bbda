"""The Fréchet bounds. They have no density, so they simulate but cannot be fitted."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.vines.arguments import Seed, count, uniforms
from bayesvine.vines.structure import checked_names


@dataclass(frozen=True, init=False)
class FrechetBound:
    """Perfect dependence: "comonotonic", or for two variables "countermonotonic".

    Examples
    --------
    >>> FrechetBound("countermonotonic", ["a", "b"]).cdf([0.75, 0.5]).tolist()
    [0.25]
    """

    kind: str
    names: tuple[str, ...]

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        vars(self).update(kind=kind, names=checked_names(names))
        if kind not in ("comonotonic", "countermonotonic"):
            raise ValueError(f"kind is 'comonotonic' or 'countermonotonic', not {kind!r}")
        if kind == "countermonotonic" and len(self.names) > 2:
            raise ValueError(f"only two variables can be countermonotonic, not {len(self.names)}")

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(U <= u)."""
        values = uniforms(u, len(self.names), self.names)
        return (
            values.min(axis=1)
            if self.kind == "comonotonic"
            else np.maximum(values.sum(axis=1) - 1, 0)
        )

    def sample(self, n: int, *, seed: Seed = None) -> np.ndarray:
        """Random rows, of shape (n, d)."""
        u = np.random.default_rng(seed).random((count(n, "n", 0), 1))
        return np.tile(u, len(self.names)) if self.kind == "comonotonic" else np.c_[u, 1 - u]
