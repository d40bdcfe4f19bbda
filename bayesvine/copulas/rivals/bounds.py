"""The Fréchet-Hoeffding bounds, which are the copulas of perfect dependence."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesvine import limits
from bayesvine.arguments import Seed, count, uniforms
from bayesvine.vines.structure import checked_names


@dataclass(frozen=True, init=False)
class FrechetBound:
    """The copula of perfect positive or perfect negative dependence.

    These are the Fréchet-Hoeffding bounds, between which every copula lies. They serve as extreme
    cases to compare a fit with. They have no density, so they can be simulated but not fitted.

    Parameters
    ----------
    kind : {"comonotonic", "countermonotonic"}
        With "comonotonic", the upper bound, all the variables are equal on the uniform scale. With
        "countermonotonic", the lower bound, one variable is 1 minus the other.
    names : sequence of str
        The names of the variables. Only two can be countermonotonic.

    Raises
    ------
    ValueError
        If `kind` is unknown, or more than two variables are to be countermonotonic.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas. Second edition. Springer.

    Examples
    --------
    >>> import bayesvine as bv
    >>> bv.FrechetBound("comonotonic", ["a", "b"]).cdf([0.75, 0.5]).tolist()
    [0.5]
    >>> bv.FrechetBound("countermonotonic", ["a", "b"]).cdf([0.75, 0.5]).tolist()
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
        """Return the copula's distribution function, P(U <= u), at each row.

        Parameters
        ----------
        u : array_like of shape (n, d), or DataFrame
            Points on the uniform scale. An array's columns follow `names`, and a DataFrame's are
            matched by name.

        Returns
        -------
        ndarray of shape (n,)
            The smallest value of each row for the upper bound, and `max(u1 + u2 - 1, 0)` for the
            lower.
        """
        values = uniforms(u, len(self.names), self.names)
        if self.kind == "comonotonic":
            return values.min(axis=1)
        return np.maximum(values.sum(axis=1) - 1, 0)

    def sample(self, n: int, *, seed: Seed = None) -> np.ndarray:
        """Draw random rows from the copula.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers.

        Returns
        -------
        ndarray of shape (n, d)
            Rows on the uniform scale, with columns in the order of `names`.
        """
        limits.check_simulation(count(n, "n", 0), len(self.names))
        u = np.random.default_rng(seed).random((int(n), 1))
        return np.tile(u, len(self.names)) if self.kind == "comonotonic" else np.c_[u, 1 - u]
