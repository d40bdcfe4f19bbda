"""Exchangeable and nested Archimedean copulas with known parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesvine.copulas.rivals.frailties import frailty_sample, is_tractable
from bayesvine.copulas.rivals.generators import FAMILIES, Tree
from bayesvine.copulas.rivals.nested import Nested
from bayesvine.families.registry import resolve
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.normal import to_scores, to_uniforms
from bayesvine.vines.arguments import Seed, count, on_scores, uniforms
from bayesvine.vines.pair import PairCopula
from bayesvine.vines.structure import checked_names
from bayesvine.vines.vine import CDF_POINTS, simulated_cdf

_MOST_EXACT = 6  # variables; a survival cdf has a term for every subset of them


def archimedean_choice(family: str) -> Rotated:
    choice = resolve(family)
    if choice.family.name not in FAMILIES or choice.rotation % 180:
        raise ValueError(
            f"an Archimedean family is one of {FAMILIES}, unrotated or as in 'gumbel_180', "
            f"not {family!r}"
        )
    return choice


@dataclass(frozen=True, init=False)
class ArchimedeanCopula:
    """Any two members have the pair copula `family` with parameter `theta`.

    Methods take an (n, d) array on the uniform scale in the order of `names`, or a DataFrame.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe"}
        All but Frank may also be turned round, as in "gumbel_180".
    theta : float
    members : sequence of str or ArchimedeanCopula
        Names give an exchangeable copula. A member that is a copula makes it nested; it must
        have the same family, and a `theta` at least as large.

    Examples
    --------
    >>> banks = ArchimedeanCopula("gumbel", 4, ["BAC", "JPM"])
    >>> copula = ArchimedeanCopula("gumbel", 2, [banks, "KO"])
    >>> copula.pair("BAC", "JPM").tau, copula.pair("BAC", "KO").tau
    (0.75, 0.5)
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
        own = tuple(m if isinstance(m, ArchimedeanCopula) else str(m) for m in members)
        vars(self).update(family=family, theta=float(theta), members=own)
        checked_names(self.names)
        for inner in self._groups():
            if inner.family != family or inner.theta < theta:
                raise ValueError(
                    f"the group {list(inner.names)} has {inner.family} with theta {inner.theta:g}; "
                    f"inside this one it needs {family} with theta {theta:g} or more"
                )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(n for m in self.members for n in ([m] if isinstance(m, str) else m.names))

    def pair(self, first: str, second: str) -> PairCopula:
        """The copula of two of the variables."""
        if first == second or not {first, second} <= set(self.names):
            raise ValueError(f"expected two of {list(self.names)}, not {first!r} and {second!r}")
        *_, smallest = (group for group in self._groups() if {first, second} <= set(group.names))
        return PairCopula(self.family, smallest.theta)

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log-density of each row."""
        return on_scores(self._nested.log_density, self._uniforms(u))

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(U <= u). Turned round, on over six variables, it is approximated as in `Vine.cdf`."""
        nested, every = self._nested, range(len(self.names))
        if nested.choice.rotation and len(every) > _MOST_EXACT:
            return simulated_cdf(nested.scores, self._uniforms(u), CDF_POINTS, 0)

        def cdf(scores: np.ndarray) -> np.ndarray:
            if not nested.choice.rotation:
                return nested.unrotated_cdf(scores, every)
            sets = (among for size in every for among in combinations(every, size + 1))
            return 1 + np.sum([(-1) ** len(s) * nested.unrotated_cdf(-scores, s) for s in sets], 0)

        return np.clip(on_scores(cdf, self._uniforms(u)), 0, 1)

    def rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """Each variable given those before it: independent uniforms, if `u` follows this copula."""
        return special.ndtr(on_scores(self._nested.rosenblatt, self._uniforms(u)).T)

    def sample(self, n: int, *, seed: Seed = None) -> np.ndarray:
        """Random rows, of shape (n, d), by Laplace transforms.

        Where those would overflow or be slow, as for a nested Joe, conditional cdfs are inverted.
        """
        nested, rng, n = self._nested, np.random.default_rng(seed), count(n, "n", 0)
        model = nested.choice.family.name, nested.tree, nested.thetas
        if not is_tractable(*model):
            return to_uniforms(nested.scores(rng.standard_normal((len(self.names), n))).T)
        u = frailty_sample(*model, n, rng)
        return to_uniforms(nested.choice.turn.sign_x * to_scores(np.clip(u.T, 0, 1)))

    def _uniforms(self, u: ArrayLike) -> np.ndarray:
        return uniforms(u, len(self.names), self.names)

    def _groups(self) -> Iterator[ArchimedeanCopula]:
        yield self
        for member in self.members:
            if not isinstance(member, str):
                yield from member._groups()

    def _tree(self, names: tuple[str, ...]) -> Tree:
        return tuple(names.index(m) if isinstance(m, str) else m._tree(names) for m in self.members)

    @cached_property
    def _nested(self) -> Nested:
        thetas = np.array([group.theta for group in self._groups()])
        return Nested(resolve(self.family), self._tree(self.names), thetas)
