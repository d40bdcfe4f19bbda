"""Exchangeable and nested Archimedean copulas with known parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesvine import limits
from bayesvine.arguments import Seed, count, on_scores, uniforms
from bayesvine.copulas.rivals.frailties import frailty_sample, is_tractable
from bayesvine.copulas.rivals.generators import FAMILIES, Tree
from bayesvine.copulas.rivals.nested import Nested
from bayesvine.families.registry import resolve
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.normal import to_scores, to_uniforms
from bayesvine.vines.conditioning import conditional_sample, parse_given
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import checked_names
from bayesvine.vines.vine import CDF_POINTS, simulated_cdf

# The most variables for which a rotated copula's cdf is summed exactly; it has a term for every
# subset of them.
_MOST_EXACT = 6


def archimedean_choice(family: str) -> Rotated:
    """Return the family with this name, if it is Archimedean and rotated by 0 or 180 degrees."""
    choice = resolve(family)
    if choice.family.name not in FAMILIES or choice.rotation % 180:
        raise ValueError(
            f"an Archimedean family is one of {FAMILIES}, unrotated or as in 'gumbel_180', "
            f"not {family!r}"
        )
    return choice


@dataclass(frozen=True, init=False)
class ArchimedeanCopula:
    """An exchangeable or nested Archimedean copula with known parameters.

    In an exchangeable copula, every pair of variables has the same pair copula: `family` with the
    parameter `theta`. In a nested one, some variables form inner groups, which are more strongly
    dependent. A pair of variables then has the `theta` of the smallest group that contains both.
    Only positive dependence is possible.

    To fit such a copula to data, use `Rival`.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe"}
        The Archimedean family. All but Frank may also be rotated by 180 degrees, as in
        "gumbel_180", which swaps the lower and upper tails.
    theta : float
        The family's parameter, as in `PairCopula`. It must be positive, and at least 1 for Gumbel
        and Joe.
    members : sequence of str or ArchimedeanCopula
        The names of the variables, and any inner groups. An inner group must have the same family,
        and a `theta` at least as large.

    Attributes
    ----------
    names : tuple of str
        All the variables, in the order in which `members` lists them.

    Raises
    ------
    ValueError
        If the family is not Archimedean, `theta` is out of range, a name is repeated, or an inner
        group has another family or a smaller `theta`.

    See Also
    --------
    Rival : Fit an Archimedean or elliptical copula.
    EllipticalCopula : The Gaussian and t copulas.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas. Second edition. Springer.

    McNeil, A. J. (2008). Sampling nested Archimedean copulas. Journal of Statistical Computation
    and Simulation 78, 567-581.

    Examples
    --------
    Two banks are more dependent on each other than either is on a third stock:

    >>> import bayesvine as bv
    >>> banks = bv.ArchimedeanCopula("gumbel", 4, ["BAC", "JPM"])
    >>> copula = bv.ArchimedeanCopula("gumbel", 2, [banks, "KO"])
    >>> copula.pair("BAC", "JPM").tau, copula.pair("BAC", "KO").tau
    (0.75, 0.5)
    >>> round(float(copula.cdf([0.5, 0.5, 0.5])[0]), 2)
    0.34
    >>> copula.sample(100, seed=1).shape
    (100, 3)
    """

    family: str
    theta: float
    members: tuple[str | ArchimedeanCopula, ...]

    def __init__(
        self, family: str, theta: float, members: Iterable[str | ArchimedeanCopula]
    ) -> None:
        family = archimedean_choice(family).label
        if not PairCopula(family, theta).params[0] > 0:
            raise ValueError(f"theta must be positive, not {theta:g}")
        if isinstance(members, str):
            raise TypeError(f"members must be a sequence of names, not {members!r}")
        members = tuple(m if isinstance(m, ArchimedeanCopula) else str(m) for m in members)
        vars(self).update(family=family, theta=float(theta), members=members)
        checked_names(self.names)
        for inner in self._groups():
            if inner.family != family or inner.theta < theta:
                raise ValueError(
                    f"the group {list(inner.names)} has {inner.family} with theta {inner.theta:g}; "
                    f"inside this one it needs {family} with theta {theta:g} or more"
                )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of all the variables, with those of each inner group in its place."""
        return tuple(n for m in self.members for n in ([m] if isinstance(m, str) else m.names))

    def pair(self, first: str, second: str) -> PairCopula:
        """Return the copula of two of the variables.

        Parameters
        ----------
        first, second : str
            The names of two different variables.

        Returns
        -------
        PairCopula
            It has the `theta` of the smallest group that contains both variables.
        """
        if first == second or not {first, second} <= set(self.names):
            raise ValueError(f"expected two of {list(self.names)}, not {first!r} and {second!r}")
        *_, smallest = (group for group in self._groups() if {first, second} <= set(group.names))
        return PairCopula(self.family, smallest.theta)

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """Return the log of the copula's density at each row.

        Parameters
        ----------
        u : array_like of shape (n, d), or DataFrame
            Points on the uniform scale. An array's columns follow `names`, and a DataFrame's are
            matched by name.

        Returns
        -------
        ndarray of shape (n,)
            The log-densities. A row with a missing value gives NaN.
        """
        return on_scores(self._nested.log_density, self._uniforms(u))

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """Return the copula's distribution function, P(U <= u), at each row.

        It is exact, except for a rotated copula on more than six variables. That one is
        approximated by quasi-Monte Carlo, as in `Vine.cdf`.

        Parameters
        ----------
        u : array_like of shape (n, d), or DataFrame
            Points on the uniform scale. An array's columns follow `names`, and a DataFrame's are
            matched by name.

        Returns
        -------
        ndarray of shape (n,)
            The probabilities. A row with a missing value gives NaN.
        """
        nested = self._nested
        every = range(len(self.names))
        if nested.choice.rotation and len(every) > _MOST_EXACT:
            return simulated_cdf(nested.scores, self._uniforms(u), CDF_POINTS, 0)

        def cdf(scores: np.ndarray) -> np.ndarray:
            if not nested.choice.rotation:
                return nested.unrotated_cdf(scores, every)
            # A rotated copula's cdf is a survival function, found by inclusion and exclusion.
            sets = (among for size in every for among in combinations(every, size + 1))
            return 1 + np.sum([(-1) ** len(s) * nested.unrotated_cdf(-scores, s) for s in sets], 0)

        return np.clip(on_scores(cdf, self._uniforms(u)), 0, 1)

    def rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """Return the Rosenblatt transform: each variable's cdf given the variables before it.

        If the rows of `u` follow this copula, the columns of the result are independent and
        uniform.

        Parameters
        ----------
        u : array_like of shape (n, d), or DataFrame
            Points on the uniform scale. An array's columns follow `names`, and a DataFrame's are
            matched by name.

        Returns
        -------
        ndarray of shape (n, d)
            The conditional probabilities, with columns in the order of `names`.
        """
        return special.ndtr(on_scores(self._nested.rosenblatt, self._uniforms(u)).T)

    def sample(
        self, n: int, *, given: Mapping[str, Any] | None = None, seed: Seed = None
    ) -> np.ndarray:
        """Draw random rows from the copula, optionally given some of its variables.

        The usual method is that of Marshall and Olkin (1988), with its extension to nested groups
        by McNeil (2008). Where it would overflow or be slow, as for a nested Joe copula, the
        conditional cdfs are inverted instead.

        A conditional sample is exact given any values and at most one interval. With more intervals
        it is resampled from weighted rows, which is an approximation.

        Parameters
        ----------
        n : int
            The number of rows.
        given : mapping, optional
            Maps a variable's name to a value or to an interval `(low, high)`, on the uniform scale.
            None leaves an end of an interval open.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers.

        Returns
        -------
        ndarray of shape (n, d)
            Rows on the uniform scale, with columns in the order of `names`. A conditional sample
            has the attribute `effective_sample_size`, which says how many independent rows it is
            worth.

        Warns
        -----
        UserWarning
            If the effective sample size is below `n / 2`.

        References
        ----------
        Marshall, A. W. and Olkin, I. (1988). Families of multivariate distributions. Journal of the
        American Statistical Association 83, 834-841.

        McNeil, A. J. (2008). Sampling nested Archimedean copulas. Journal of Statistical
        Computation and Simulation 78, 567-581.
        """
        nested = self._nested
        rng = np.random.default_rng(seed)
        n = count(n, "n", 0)
        limits.check_simulation(n, len(self.names))
        bounds = {} if given is None else parse_given(given, self.names, unit=True)
        if bounds and n:
            return conditional_sample(nested, bounds, n, rng)
        model = nested.choice.family.name, nested.tree, nested.thetas
        if not is_tractable(*model):
            return to_uniforms(nested.scores(rng.standard_normal((len(self.names), n))).T)
        u = frailty_sample(*model, n, rng)
        return to_uniforms(nested.sign * to_scores(np.clip(u.T, 0, 1)))

    def _uniforms(self, u: ArrayLike) -> np.ndarray:
        return uniforms(u, len(self.names), self.names)

    def _groups(self) -> Iterator[ArchimedeanCopula]:
        """Yield this copula and all its inner groups, each before the groups inside it."""
        yield self
        for member in self.members:
            if not isinstance(member, str):
                yield from member._groups()

    def _tree(self, names: tuple[str, ...]) -> Tree:
        """Return the nesting, with each variable given by its index in `names`."""
        return tuple(names.index(m) if isinstance(m, str) else m._tree(names) for m in self.members)

    @cached_property
    def _nested(self) -> Nested:
        thetas = np.array([group.theta for group in self._groups()])
        return Nested(resolve(self.family), self._tree(self.names), thetas)
