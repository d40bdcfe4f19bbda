"""The base class of pair-copula families, which derives everything that it needs from a cdf."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import stats

from bayesvine.numerics import normal
from bayesvine.numerics.tracing.elementary import log
from bayesvine.numerics.tracing.expression import Expr, clip, derivative

MAX_TAU = 0.99
"""The prior gives no mass to a Kendall's tau that is larger than this in absolute value."""


class Range(NamedTuple):
    """The interval that a parameter may lie in. `ends` shows which ends are included, as "[)"."""

    low: float
    high: float = math.inf
    ends: str = "[]"

    def holds(self, value: Any) -> Any:
        """Return whether the value, or each value of an array, is finite and in the interval."""
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above & below & (abs(value) < math.inf)

    def __str__(self) -> str:
        left = self.ends[0] if math.isfinite(self.low) else "("
        right = self.ends[1] if math.isfinite(self.high) else ")"
        return f"{left}{self.low:g}, {self.high:g}{right}"


class Terms(NamedTuple):
    """The log-density, and the normal scores of the two h-functions."""

    log_density: Expr
    y_given_x: Expr
    x_given_y: Expr


class LookupTable(NamedTuple):
    """A lookup table that a family's formula reads instead of its parameters.

    The spline uses one, because it has too many parameters to differentiate symbolically.

    Attributes
    ----------
    size : int
        The number of entries.
    differentiated : int
        The formula is differentiated with respect to this many leading entries.
    fill, pull_back : int
        The addresses of two compiled functions. `fill(params, table)` computes the entries.
        `pull_back(table, by_entry, by_param)` applies the chain rule, to turn the gradient with
        respect to the entries into the gradient with respect to the parameters.
    """

    size: int
    differentiated: int
    fill: int
    pull_back: int


class Family:
    """The base class of a parametric family of pair copulas. Subclass it to add your own.

    A subclass describes the unrotated family. It must set `name` and `parameters`, and define
    `cdf`. The density, the h-functions (the conditional cdfs), their inverses, Kendall's tau and
    all gradients are derived from the cdf. Pass the subclass to `register_family`, and its name
    can then be used like that of a built-in family.

    Attributes
    ----------
    name : str
        The family's name, made of lower-case letters and digits, with a letter first.
    parameters : mapping
        Maps each parameter's name to its range `(low, high)`, in the order in which `cdf` takes
        them. The default prior is uniform on each range. A parameter with an infinite range needs
        a prior from `Priors(parameters=...)`.
    rotatable : bool
        Whether the family can also be rotated by 90, 180 and 270 degrees. The default is False.

    See Also
    --------
    register_family : Makes a subclass available by its name.
    PairCopula : One member of a family, with given parameters.

    Examples
    --------
    >>> import bayesvine as bv
    >>> class AliMikhailHaq(bv.Family):
    ...     name = "amh"
    ...     parameters = {"theta": (-1, 1)}
    ...
    ...     def cdf(self, u, v, theta):
    ...         return u * v / (1 - theta * (1 - u) * (1 - v))
    >>> AliMikhailHaq()
    <family amh(theta)>
    >>> round(AliMikhailHaq().cdf(0.3, 0.2, 0.5), 4)
    0.0833
    """

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, tuple]] = {}
    rotatable: ClassVar[bool] = False
    _is_nonparametric: ClassVar[bool] = False
    """If True, the second parameter is a roughness: a scale that multiplies all the others."""

    def cdf(self, u: Any, v: Any, /, *params: Any) -> Any:
        """Return the copula's cdf, C(u, v). Every subclass must define this.

        The method is called with symbolic arguments, and the formula that it builds is then
        differentiated and compiled. It may use arithmetic, `abs`, `<` and `>`; NumPy's `exp`,
        `expm1`, `log`, `log1p`, `sqrt`, `square`, `power`, `minimum`, `maximum` and `where`; and
        SciPy's `ndtr`, `log_ndtr` and `ndtri`. It may not use the `math` module, or `if` on its
        arguments.

        Parameters
        ----------
        u : symbolic number
            The first variable, between 0 and 1.
        v : symbolic number
            The second variable, between 0 and 1.
        *params : symbolic number
            One argument for each entry of `parameters`, in order.

        Returns
        -------
        symbolic number
            The probability that U <= u and V <= v.
        """
        raise NotImplementedError

    def tau(self, /, *params: Any) -> Any:
        """Return Kendall's tau of the unrotated family. Override this if it has a closed form.

        Parameters
        ----------
        *params : ndarray
            One array for each entry of `parameters`, in order. They all have the same shape.

        Returns
        -------
        ndarray or None
            Kendall's tau, with that shape. The default returns None, and tau is then found by
            numerical integration. That is slower, and accurate to 1e-6 for tau up to 0.8 in size.
        """
        return None

    def tails(self, /, *params: Any) -> Mapping[str, Any] | None:
        """Return the tail dependence coefficients of the unrotated family, if they are known.

        Parameters
        ----------
        *params : ndarray
            One array for each entry of `parameters`, in order. They all have the same shape.

        Returns
        -------
        mapping or None
            An array of coefficients for each corner that has tail dependence. The corners are
            "lower", "upper", "lower_upper" (u low and v high) and "upper_lower", and those left out
            are 0. The default returns None, and the coefficients are then reported as NaN.
        """
        return None

    def transpose(self, /, *params: Any) -> tuple:
        """Return the parameters of the same copula with its two variables exchanged.

        The default returns them unchanged. That is right for an exchangeable family, in which
        C(u, v) = C(v, u). Any other family must override this.

        Parameters
        ----------
        *params : float or ndarray
            One argument for each entry of `parameters`, in order.

        Returns
        -------
        tuple
            The parameters under which the cdf at (v, u) equals the original cdf at (u, v).
        """
        return params

    def _terms(self, x: Expr, y: Expr, /, *params: Any) -> Terms:
        """Return the log-density and the scores of both h-functions, at normal scores x and y.

        The default differentiates the cdf. The built-in families override it with formulas that
        stay precise in the tails.
        """
        # Beyond a score of 7, few digits of 1 - u survive rounding.
        u, v = (normal.cdf(clip(z, -7.0, 7.0)) for z in (x, y))
        joint = self.cdf(u, v, *params)
        h1, h2 = derivative(joint, u), derivative(joint, v)
        return Terms(log(derivative(h1, v)), normal.score(h1), normal.score(h2))

    def _table(self) -> LookupTable | None:
        """Return the lookup table that `_terms` reads, or None if it reads the parameters."""
        return None

    def _invert(self, x: Expr, w: Expr, /, *params: Any) -> Expr | None:
        """Return the y at which `y_given_x` equals w, or None to have it found numerically.

        The result serves for both h-functions, so only an exchangeable family may define it.
        """
        return None

    def _coordinates(self) -> Mapping[str, Any]:
        """Return the default prior of each coordinate, as a frozen SciPy distribution or None.

        Coordinates are the quantities that are independent under the prior. By default they are the
        parameters themselves. A first coordinate named "tau" takes the prior on Kendall's tau.
        """
        return {
            name: stats.uniform(low, high - low) if math.isfinite(high - low) else None
            for name, (low, high, _) in self._ranges.items()
        }

    def _from_coordinates(self, /, *coordinates: Any) -> tuple[Expr, ...]:
        """Return the parameters that correspond to these coordinates."""
        return coordinates

    @property
    def _ranges(self) -> dict[str, Range]:
        return {name: Range(*bounds) for name, bounds in self.parameters.items()}

    def __eq__(self, other: object) -> bool:
        """Compare by class. A family has no state, so it equals its copy after pickling."""
        return type(self) is type(other)

    @property
    def _source_name(self) -> str | None:
        """The name under which a built-in family's formulas are cached. It is None for a user's."""
        return self.name if type(self).__module__.startswith("bayesvine.families.") else None

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<family {self.name}({', '.join(self.parameters)})>"


UNIFORM_TAU = stats.uniform(-MAX_TAU, 2 * MAX_TAU)
UNIFORM_SHARE = stats.uniform(0, 1)


class BuiltIn(Family):
    """A family of this package. By default its only coordinate is Kendall's tau."""

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU}


def gumbel_tail(theta: np.ndarray) -> np.ndarray:
    """Return the upper tail dependence of Gumbel's copula, which other families share."""
    return 2 - 2 ** (1 / theta)
