"""A pair copula with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesvine.families.inversion import parameters_for_tau
from bayesvine.families.registry import resolve
from bayesvine.families.rotation import CORNERS, Rotated
from bayesvine.numerics.normal import to_uniforms
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.vines.arguments import Seed, count, on_scores, uniforms
from bayesvine.vines.network import ONE_EDGE, Network, condition


@dataclass(frozen=True, init=False)
class PairCopula:
    """A bivariate copula. Parameters, rotations and h-functions follow pyvinecopulib.

    Methods take an (n, 2) array on the uniform scale and return n values; a row with NaN gives NaN.

    Parameters
    ----------
    family : str
        A name such as "clayton", or a label such as "clayton_90".
    params : float or sequence of float
        In their unrotated range, whatever the rotation.
    rotation : {0, 90, 180, 270}

    Examples
    --------
    >>> PairCopula("clayton", 2.0, rotation=90).tau
    -0.5
    """

    _choice: Rotated
    params: tuple[float, ...]

    def __init__(self, family: str, params: ArrayLike = (), rotation: int = 0) -> None:
        choice, values = resolve(family, rotation), np.ravel(np.asarray(params, dtype=float))
        ranges = choice.family._ranges
        if len(values) != len(ranges):
            raise ValueError(
                f"{choice.family.name} takes the parameters ({', '.join(ranges)}), "
                f"but got {values.tolist()}"
            )
        for (name, allowed), value in zip(ranges.items(), values, strict=True):
            if not allowed.holds(value):
                raise ValueError(
                    f"{choice.family.name}'s {name} must be in {allowed}, not {value:g}"
                )
        object.__setattr__(self, "_choice", choice)
        object.__setattr__(self, "params", tuple(values.tolist()))

    @classmethod
    def from_tau(
        cls, family: str, tau: float, rotation: int | None = None, **fixed: float
    ) -> PairCopula:
        """The copula of a family that has this Kendall's tau.

        For a family with several parameters, fix all but one by name, as in `nu=4`; with none
        fixed, the shape is the median of the default prior. A negative tau turns a one-sided
        family by 90 degrees unless a rotation is given.
        """
        if rotation is None:
            turn = tau < 0 and "_" not in family and resolve(family).family.rotatable
            rotation = 90 if turn else 0
        choice = resolve(family, rotation)
        return cls(choice.label, parameters_for_tau(choice, tau, fixed))

    @property
    def family(self) -> str:
        return self._choice.family.name

    @property
    def rotation(self) -> int:
        return self._choice.rotation

    @property
    def label(self) -> str:
        """The family with its rotation, as results name it."""
        return self._choice.label

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        return float(self._choice.tau(np.array(self.params)))

    @property
    def spearman_rho(self) -> float:
        """Spearman's rho, by quadrature."""
        return spearman_rho(self._choice, np.array(self.params), 401)

    @property
    def tail_dependence(self) -> pd.Series:
        """The coefficient in each corner. "lower_upper" is u1 low with u2 high."""
        return pd.Series(
            self._choice.tails(np.array(self.params)), pd.Index(CORNERS, name="corner")
        )

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log-density."""
        network, params = Network(ONE_EDGE, (self._choice,)), np.array([self.params])
        return on_scores(
            lambda z: network.evaluate(np.zeros(1), params, z).log_density, uniforms(u, 2)
        )

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(U1 <= u1, U2 <= u2)."""
        return self._choice.cdf(uniforms(u, 2), np.array(self.params))

    def hfunc1(self, u: ArrayLike) -> np.ndarray:
        """P(U2 <= u2 | U1 = u1)."""
        return special.ndtr(on_scores(self._conditional(0), uniforms(u, 2)))

    def hfunc2(self, u: ArrayLike) -> np.ndarray:
        """P(U1 <= u1 | U2 = u2)."""
        return special.ndtr(on_scores(self._conditional(1), uniforms(u, 2)))

    def hinv1(self, u: ArrayLike) -> np.ndarray:
        """From rows (u1, p), the u2 at which `hfunc1` is p."""
        return special.ndtr(on_scores(self._conditional(0, invert=True), uniforms(u, 2)))

    def hinv2(self, u: ArrayLike) -> np.ndarray:
        """From rows (p, u2), the u1 at which `hfunc2` is p."""
        return special.ndtr(on_scores(self._conditional(1, invert=True), uniforms(u, 2)))

    def sample(self, n: int, *, seed: Seed = None) -> np.ndarray:
        """Random rows, of shape (n, 2)."""
        scores = np.random.default_rng(seed).standard_normal((2, count(n, "n", 0)))
        scores[1] = self._conditional(0, invert=True)(scores)
        return to_uniforms(scores.T)

    def transposed(self) -> PairCopula:
        """The same dependence with the two variables exchanged."""
        choice, params = self._choice.transposed(np.array(self.params))
        return PairCopula(choice.label, params)

    def _conditional(self, side: int, invert: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        return lambda z: condition(self._choice, np.array(self.params), z, side, invert)

    def __repr__(self) -> str:
        params = f", ({', '.join(f'{p:.6g}' for p in self.params)}{',' * (len(self.params) == 1)})"
        rotation = f", rotation={self.rotation}" if self.rotation else ""
        return f"PairCopula({self.family!r}{params if self.params else ''}{rotation})"


def spearman_rho(choice: Rotated, params: np.ndarray, size: int) -> float:
    """12 E[UV] - 3, on a grid of so many points a side in the first score and the noise."""
    points, weights = normal_grid(size, min(6.5, size / 4))
    grid = np.stack([np.repeat(points, size), np.tile(points, size)])
    v = special.ndtr(condition(choice, params, grid, 0, invert=True)).reshape(size, size)
    return float(12 * (weights * (special.ndtr(points) - 0.5)) @ (v - 0.5) @ weights)
