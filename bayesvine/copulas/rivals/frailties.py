"""Sampling by Laplace transforms (Marshall and Olkin; for nested groups, McNeil).

A group's inverse generator is the Laplace transform of a frailty V. Given V, its variables are
that function of independent exponentials over V, and a smaller group's frailty has a known law.
"""

import numpy as np
from scipy import special

from bayesvine.copulas.rivals.generators import Tree, groups, leaves
from bayesvine.vines.pair import PairCopula

_MOST_TERMS, _MOST_TAU = 50, 0.95  # terms a row; beyond that tau, frailties overflow


def is_tractable(family: str, tree: Tree, thetas: np.ndarray) -> bool:
    """It must not depend on the frailties drawn, or the samples that are kept would be biased."""
    outer = [
        t for group, t in zip(groups(tree), thetas, strict=True) if len(group) < len(leaves(group))
    ]
    terms = {
        "clayton": lambda t: 1 / t,
        "gumbel": lambda t: 1,
        "frank": special.exprel,
        "joe": lambda t: np.inf,
    }
    return PairCopula(family, thetas.max()).tau < _MOST_TAU and all(
        terms[family](t) < _MOST_TERMS for t in outer
    )


def frailty_sample(
    family: str, tree: Tree, thetas: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Uniforms of shape (variables, n), where `is_tractable`."""
    theta_of, u = dict(zip(groups(tree), thetas, strict=True)), np.empty((len(leaves(tree)), n))

    def fill(group: Tree, frailty: np.ndarray) -> None:
        for member in group:
            if isinstance(member, int):
                u[member] = _inverse_generator(
                    family, theta_of[group], rng.exponential(size=n) / frailty
                )
            else:
                fill(member, _inner(family, theta_of[group], theta_of[member], frailty, rng))

    with np.errstate(all="ignore"):
        fill(tree, _outer(family, thetas[0], n, rng))
    return u


def _inverse_generator(family: str, theta: float, t: np.ndarray) -> np.ndarray:
    if family == "clayton":
        return np.exp(-np.log1p(t) / theta)
    if family == "gumbel":
        return np.exp(-(t ** (1 / theta)))
    if family == "joe":
        return -np.expm1(np.log(-np.expm1(-t)) / theta)
    return -np.log(np.exp(-t - theta) - np.expm1(-t)) / theta


def _outer(family: str, theta: float, n: int, rng: np.random.Generator) -> np.ndarray:
    if family == "clayton":
        return rng.gamma(1 / theta, size=n)
    if family == "frank":  # logarithmic
        return _geometric(np.exp(-theta * rng.random(n)), rng)
    return (_stable if family == "gumbel" else _sibuya)(1 / theta, n, rng)


def _inner(
    family: str, outer: float, inner: float, frailty: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gumbel's is stable. The others are sums of terms that are each drawn by rejection."""
    power = outer / inner
    if family == "gumbel":
        return frailty ** (1 / power) * _stable(power, len(frailty), rng)
    counts = np.ceil(frailty)
    owner = np.repeat(np.arange(len(frailty)), counts.astype(int))
    terms, pending = np.empty(len(owner)), np.arange(len(owner))
    while len(pending):
        if family == "clayton":  # stable, tilted by e^-V
            scale = (frailty / counts)[owner[pending]] ** (1 / power)
            terms[pending] = cost = scale * _stable(power, len(pending), rng)
        else:  # Frank's: Sibuya's law, tilted by (1 - e^-theta)^V
            terms[pending] = _sibuya(power, len(pending), rng)
            cost = (1 - terms[pending]) * np.log1p(-np.exp(-inner))
        pending = pending[rng.exponential(size=len(pending)) < cost]
    return np.bincount(owner, terms, len(frailty))


def _stable(power: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """With the Laplace transform exp(-t^power), by Kanter's formula."""
    angle, wait = rng.uniform(0, np.pi, n), rng.exponential(size=n)
    rest = (np.sin((1 - power) * angle) / wait) ** ((1 - power) / power)
    return np.sin(power * angle) / np.sin(angle) ** (1 / power) * rest


def _sibuya(power: float, n: int, rng: np.random.Generator) -> np.ndarray:
    return _geometric(rng.beta(power, 1 - power, n), rng) if power < 1 else np.ones(n)


def _geometric(chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As floats, since they can pass any integer."""
    return 1 + np.floor(rng.exponential(size=len(chance)) / -np.log1p(-chance))
