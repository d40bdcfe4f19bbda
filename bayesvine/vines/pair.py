"""A pair copula with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesvine import limits
from bayesvine.arguments import Seed, count, on_scores, uniforms
from bayesvine.families.inversion import parameters_for_tau
from bayesvine.families.registry import resolve
from bayesvine.families.rotation import CORNERS, Rotated
from bayesvine.numerics.normal import to_uniforms
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.vines.wiring import ONE_EDGE, VineWiring, condition


@dataclass(frozen=True, init=False)
class PairCopula:
    """A bivariate copula of a given family, with known parameters.

    Pair copulas are the building blocks of a `Vine`. The parameters, rotations and h-functions
    follow the conventions of pyvinecopulib.

    The methods that evaluate the copula take an array of shape (n, 2) on the uniform scale, or a
    single point, and return n values. A row with a missing value gives NaN.

    Parameters
    ----------
    family : str
        A family's name, such as "clayton", or a label that includes the rotation, such as
        "clayton_90".
    params : float or sequence of float, default ()
        The family's parameters. They lie in the range of the unrotated family, whatever the
        rotation. The independence copula has none.
    rotation : {0, 90, 180, 270}, default 0
        The counter-clockwise rotation in degrees. A rotation by 180 gives the survival copula, and
        one by 90 or 270 reverses the sign of the dependence. Leave it out if `family` names a
        rotation.

    Attributes
    ----------
    params : tuple of float
        The parameters.

    Raises
    ------
    ValueError
        If the family or the rotation is unknown, or if the parameters are of the wrong number or
        out of range.

    See Also
    --------
    Vine : A copula of any dimension, built from pair copulas.

    Examples
    --------
    >>> import bayesvine as bv
    >>> copula = bv.PairCopula("clayton", 2.0, rotation=90)
    >>> copula.label, copula.tau
    ('clayton_90', -0.5)
    >>> copula.sample(100, seed=1).shape
    (100, 2)

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. CRC Press.

    Nelsen, R. B. (2006). An Introduction to Copulas. Second edition. Springer.
    """

    _choice: Rotated
    params: tuple[float, ...]

    def __init__(self, family: str, params: ArrayLike = (), rotation: int = 0) -> None:
        choice = resolve(family, rotation)
        values = np.ravel(np.asarray(params, dtype=float))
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
        """Return the copula of a family that has a given Kendall's tau.

        Parameters
        ----------
        family : str
            A family's name, or a label that includes the rotation.
        tau : float
            Kendall's tau.
        rotation : {0, 90, 180, 270}, optional
            By default, a family that has only positive dependence is rotated by 90 degrees if `tau`
            is negative.
        **fixed : float
            For a family with several parameters, the values of all but one, by name, as in `nu=4`.
            If none is given, the parameters that set the copula's shape are put at the medians of
            their default priors.

        Returns
        -------
        PairCopula
            The copula with that tau.

        Raises
        ------
        ValueError
            If the family cannot reach `tau`. The message gives the range that it can reach.

        Examples
        --------
        >>> import bayesvine as bv
        >>> bv.PairCopula.from_tau("gumbel", -0.5)
        PairCopula('gumbel', (2,), rotation=90)
        >>> bv.PairCopula.from_tau("student", 1 / 3, nu=4)
        PairCopula('student', (0.5, 4))
        """
        if rotation is None:
            needs_rotation = tau < 0 and "_" not in family and resolve(family).family.rotatable
            rotation = 90 if needs_rotation else 0
        choice = resolve(family, rotation)
        return cls(choice.label, parameters_for_tau(choice, tau, fixed))

    @property
    def family(self) -> str:
        """The family's name, without the rotation."""
        return self._choice.family.name

    @property
    def rotation(self) -> int:
        """The counter-clockwise rotation in degrees: 0, 90, 180 or 270."""
        return self._choice.rotation

    @property
    def label(self) -> str:
        """The family and its rotation, as they appear in results, such as "clayton_90"."""
        return self._choice.label

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        return float(self._choice.tau(np.array(self.params)))

    @property
    def spearman_rho(self) -> float:
        """Spearman's rho, computed by numerical integration."""
        return spearman_rho(self._choice, np.array(self.params), 401)

    @property
    def tail_dependence(self) -> pd.Series:
        """The tail dependence coefficient in each corner of the unit square, as a Series.

        The corners are "lower", "upper", "lower_upper" and "upper_lower". In "lower_upper", the
        first variable is low and the second is high.
        """
        return pd.Series(
            self._choice.tails(np.array(self.params)), pd.Index(CORNERS, name="corner")
        )

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """Return the logarithm of the copula's density.

        Parameters
        ----------
        u : array_like of shape (n, 2)
            Points in the unit square.

        Returns
        -------
        ndarray of shape (n,)
            The log-density at each point.
        """
        wiring = VineWiring(ONE_EDGE, (self._choice,))
        params = np.array([self.params])
        return on_scores(
            lambda z: wiring.evaluate(np.zeros(1), params, z).log_density, uniforms(u, 2)
        )

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """Return the distribution function, `P(U1 <= u1, U2 <= u2)`.

        Parameters
        ----------
        u : array_like of shape (n, 2)
            Rows of `(u1, u2)`.

        Returns
        -------
        ndarray of shape (n,)
            The probability for each row.
        """
        return self._choice.cdf(uniforms(u, 2), np.array(self.params))

    def hfunc1(self, u: ArrayLike) -> np.ndarray:
        """Return the h-function that conditions on the first variable, `P(U2 <= u2 | U1 = u1)`.

        Parameters
        ----------
        u : array_like of shape (n, 2)
            Rows of `(u1, u2)`.

        Returns
        -------
        ndarray of shape (n,)
            The conditional probability for each row.
        """
        return special.ndtr(on_scores(self._conditional(0), uniforms(u, 2)))

    def hfunc2(self, u: ArrayLike) -> np.ndarray:
        """Return the h-function that conditions on the second variable, `P(U1 <= u1 | U2 = u2)`.

        Parameters
        ----------
        u : array_like of shape (n, 2)
            Rows of `(u1, u2)`.

        Returns
        -------
        ndarray of shape (n,)
            The conditional probability for each row.
        """
        return special.ndtr(on_scores(self._conditional(1), uniforms(u, 2)))

    def hinv1(self, u: ArrayLike) -> np.ndarray:
        """Return quantiles of the second variable given the first. This inverts `hfunc1`.

        Parameters
        ----------
        u : array_like of shape (n, 2)
            Rows of `(u1, p)`: the value of the first variable, and a probability.

        Returns
        -------
        ndarray of shape (n,)
            For each row, the `u2` at which `hfunc1` equals `p`.
        """
        return special.ndtr(on_scores(self._conditional(0, invert=True), uniforms(u, 2)))

    def hinv2(self, u: ArrayLike) -> np.ndarray:
        """Return quantiles of the first variable given the second. This inverts `hfunc2`.

        Parameters
        ----------
        u : array_like of shape (n, 2)
            Rows of `(p, u2)`: a probability, and the value of the second variable.

        Returns
        -------
        ndarray of shape (n,)
            For each row, the `u1` at which `hfunc2` equals `p`.
        """
        return special.ndtr(on_scores(self._conditional(1, invert=True), uniforms(u, 2)))

    def sample(self, n: int, *, seed: Seed = None) -> np.ndarray:
        """Draw a random sample from the copula.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            Makes the sample reproducible.

        Returns
        -------
        ndarray of shape (n, 2)
            Independent rows on the uniform scale.
        """
        limits.check_simulation(count(n, "n", 0), 2)
        scores = np.random.default_rng(seed).standard_normal((2, int(n)))
        scores[1] = self._conditional(0, invert=True)(scores)
        return to_uniforms(scores.T)

    def transposed(self) -> PairCopula:
        """Return the copula of the same two variables in the opposite order.

        Returns
        -------
        PairCopula
            The copula of `(U2, U1)`. Rotations by 90 and 270 degrees are exchanged.

        Examples
        --------
        >>> import bayesvine as bv
        >>> bv.PairCopula("clayton_90", 2).transposed().label
        'clayton_270'
        """
        choice, params = self._choice.transposed(np.array(self.params))
        return PairCopula(choice.label, params)

    def _conditional(self, side: int, invert: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        """Return an h-function or its inverse on normal scores. `side` is the given variable."""
        return lambda z: condition(self._choice, np.array(self.params), z, side, invert)

    def __repr__(self) -> str:
        params = f", ({', '.join(f'{p:.6g}' for p in self.params)}{',' * (len(self.params) == 1)})"
        rotation = f", rotation={self.rotation}" if self.rotation else ""
        return f"PairCopula({self.family!r}{params if self.params else ''}{rotation})"


def spearman_rho(choice: Rotated, params: np.ndarray, size: int) -> float:
    """Return Spearman's rho, 12 E[UV] - 3, by quadrature on a grid of `size` by `size` points.

    The grid is over the first variable's normal score and the independent noise that generates the
    second variable.
    """
    points, weights = normal_grid(size, min(6.5, size / 4))
    grid = np.stack([np.repeat(points, size), np.tile(points, size)])
    v = special.ndtr(condition(choice, params, grid, 0, invert=True)).reshape(size, size)
    return float(12 * (weights * (special.ndtr(points) - 0.5)) @ (v - 0.5) @ weights)
