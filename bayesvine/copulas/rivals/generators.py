"""Mixed partial derivatives of a nested Archimedean copula's cdf, as formulas to be compiled.

The density is the derivative in all the variables, and a conditional cdf is a ratio of two
derivatives in some of them. They are built up from the innermost groups outward.

Each family has a transform x of a probability u, in which a group's members combine by a simple
rule. An inner group with parameter theta1 enters a group with theta0 as x^(theta0 / theta1).

    family   x                 two members combined
    clayton  u^-theta          x = x1 + x2 - 1
    gumbel   (-log u)^theta    x = x1 + x2
    joe      (1 - u)^theta     1 - x = (1 - x1)(1 - x2)
    frank    e^(-theta u)      1 - x = (1 - x1)(1 - x2) / (1 - e^-theta)

Take any function F of a group's x, and differentiate it in some of the group's variables. By the
chain rule, the result is a sum over m of b[m] times the m-th derivative of F. The coefficients b do
not depend on F, so they can be passed outward. Their signs follow a fixed pattern, so only their
absolute values are kept. Every sum then has positive terms, and is computed in logarithms.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

from bayesvine.families.clayton import log_excess
from bayesvine.numerics import normal
from bayesvine.numerics.tracing.elementary import exp, log, log1mexp, log1p
from bayesvine.numerics.tracing.expression import ONE, ZERO, Expr, maximum, minimum, where

Tree: TypeAlias = "tuple[int | Tree, ...]"
"""A group's members: column numbers, and smaller groups."""

FAMILIES = ("clayton", "gumbel", "frank", "joe")


class _Part(NamedTuple):
    """A variable or a group: the log of its x, and the log of its b[m] for each order m."""

    log_x: Expr
    log_b: dict[int, Expr]


def groups(tree: Tree) -> Iterator[Tree]:
    """Yield the whole tree and every group in it, each before the groups inside it.

    The parameters `thetas` are always in this order.
    """
    yield tree
    for member in tree:
        if not isinstance(member, int):
            yield from groups(member)


def leaves(tree: "int | Tree") -> list[int]:
    """Return the column numbers of all the variables in a group."""
    return [tree] if isinstance(tree, int) else [j for member in tree for j in leaves(member)]


def log_partial(
    family: str,
    tree: Tree,
    thetas: Sequence[Expr],
    scores: Mapping[int, Expr],
    taken: Iterable[int],
) -> Expr:
    """Return the log of the cdf's mixed partial derivative in the variables `taken`.

    `scores` has the variables' normal scores. A variable that it lacks is set to u = 1, which
    integrates that variable out.
    """
    theta_of = dict(zip(groups(tree), thetas, strict=True))
    taken = set(taken)

    def joined(group: Tree) -> _Part:
        theta = theta_of[group]
        parts = [
            _leaf(family, theta, scores[member], member in taken)
            if isinstance(member, int)
            else _raised(joined(member), theta / theta_of[member])
            for member in group
            if scores.keys() & leaves(member)
        ]
        return reduce(lambda one, other: _combined(family, theta, one, other), parts)

    return _outermost(family, thetas[0], joined(tree))


def _leaf(family: str, theta: Expr, z: Expr, taken: bool) -> _Part:
    """Return the part of one variable, whose score is z. `taken` says if it is differentiated."""
    if family == "frank":
        log_x = -theta * normal.cdf(z)
        log_rate = ZERO
    elif family == "gumbel":
        log_x = theta * log(-normal.log_cdf(z))
        log_rate = -log(-normal.log_cdf(z)) - normal.log_cdf(z)
    else:
        log_p = normal.log_cdf(z) if family == "clayton" else normal.log_survival(z)
        log_x = (-theta if family == "clayton" else theta) * log_p
        log_rate = -log_p
    return _Part(log_x, {1: log(theta) + log_x + log_rate} if taken else {0: ZERO})


def _raised(part: _Part, power: Expr) -> _Part:
    """Return the part whose x is this part's to the power a.

    The m-th derivative of F(x^a) is the sum over k of c[m, k] x^(a k - m) times the k-th derivative
    of F. The first loop finds the constants c by recursion.
    """
    c = {(0, 0): ONE}
    terms = []
    for m in range(max(part.log_b)):
        for k in range(1, m + 2):
            c[m + 1, k] = power * c.get((m, k - 1), ZERO) + (m - power * k) * c.get((m, k), ZERO)
    for (m, k), factor in c.items():
        if m in part.log_b:
            terms.append(
                (k, part.log_b[m] + log(maximum(factor, 1e-300)) + (power * k - m) * part.log_x)
            )
    return _Part(power * part.log_x, _gathered(terms))


def _combined(family: str, theta: Expr, one: _Part, other: _Part) -> _Part:
    """Return the part that two members of one group make together."""
    products = [(a, b, p + q) for a, p in one.log_b.items() for b, q in other.log_b.items()]
    first = one.log_x
    second = other.log_x
    if family in ("clayton", "gumbel"):
        log_x = _log_add(first, second) if family == "gumbel" else first + log_excess(first, second)
        return _Part(log_x, _gathered((a + b, term) for a, b, term in products))

    rest1, rest2 = (log1mexp(minimum(log_x, -1e-300)) for log_x in (first, second))
    scale = log1mexp(-theta) if family == "frank" else ZERO
    above_floor = log1mexp(minimum(-theta - second, -1e-300)) if family == "frank" else ZERO
    rest = rest1 + rest2 - scale
    log_x = where(rest < -1, log1mexp(rest), _log_add(first + rest2, second + above_floor) - scale)
    terms = (
        (
            a + b - k,
            term
            + math.log(math.comb(a, k) * math.perm(b, k))
            + (b - k) * rest1
            + (a - k) * rest2
            - (a + b - k) * scale,
        )
        for a, b, term in products
        for k in range(min(a, b) + 1)
    )
    return _Part(log_x, _gathered(terms))


def _outermost(family: str, theta: Expr, part: _Part) -> Expr:
    """Return the log of the cdf's derivative, from the part of the outermost group."""
    if family == "joe":  # C = 1 - x^(1 / theta)
        log_y, log_b = _raised(part, 1 / theta)
        return log_b[1] if 1 in log_b else log1mexp(log_y)
    if family == "gumbel":  # C = exp(-x^(1 / theta))
        log_y, log_b = _raised(part, 1 / theta)
        return reduce(_log_add, log_b.values()) - exp(log_y)

    def log_derivative(m: int) -> Expr:
        if family == "frank":  # C = -log(x) / theta
            return (math.lgamma(m) - m * part.log_x if m else log(-part.log_x)) - log(theta)
        rising = sum((log(1 / theta + k) for k in range(m)), ZERO)  # C = x^(-1 / theta)
        return rising - (1 / theta + m) * part.log_x

    return reduce(_log_add, (log_b + log_derivative(m) for m, log_b in part.log_b.items()))


def _log_add(a: Expr, b: Expr) -> Expr:
    """Return log(exp(a) + exp(b)), without overflow."""
    return where(a < b, b, a) + log1p(exp(where(a < b, a - b, b - a)))


def _gathered(terms: Iterable[tuple[int, Expr]]) -> dict[int, Expr]:
    """Add up the terms of each order. The terms and their sums are in logarithms."""
    by_order = defaultdict(list)
    for order, term in terms:
        by_order[order].append(term)
    return {order: reduce(_log_add, logs) for order, logs in by_order.items()}
