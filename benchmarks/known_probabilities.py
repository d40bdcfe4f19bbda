"""Fits whose copula is known, with independent formulas for the probabilities of boxes.

The tests and `benchmarks.events` compare `probability` and `return_period` with these formulas. A
*box* maps the names of some variables to their lower and upper limits on the uniform scale.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesvine as bv

NAMES = ["a", "b", "c", "d"]
LOADINGS = np.array([0.8, 0.7, 0.6, 0.75])
CORRELATION = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)
NU = 4.0
THETA = 2.0

Box = Mapping[str, tuple[float, float]]


class Known(NamedTuple):
    fit: bv.Estimate
    probability: Callable[[Box], float]


def fit_at(params: Callable[[Any], Sequence[float]], names: Sequence[str], **options: Any) -> Any:
    """Return an estimate on uniform margins, with each edge's parameters replaced."""
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((60, len(names))) + 2 * rng.standard_normal((60, 1))
    fit = bv.estimate(pd.DataFrame(special.ndtr(scores / 5**0.5), columns=names), **options)
    draws = fit.draws.copy(deep=True)
    for e, pair in enumerate(fit.dependence.pairs):
        values = params(pair)
        draws["params"].values[0, 0, e, : len(values)] = values
    return replace(fit, _groups={**fit.groups, "posterior": draws})


def one_factor(box: Box, nu: float | None) -> float:
    """Return a box's probability under a one-factor Gaussian copula or, with `nu`, a t copula.

    It integrates over the common factor and, for a t, over the common scale.
    """
    factor = np.linspace(-10, 10, 401)[:, None]
    log_scale = np.linspace(-12, 2, 281) if nu else np.zeros(1)
    scale = np.exp(log_scale)
    weights = special.softmax(-(factor**2) / 2 + (nu or 0) * (log_scale - scale**2 / 2))
    for name, ends in box.items():
        loading = LOADINGS[NAMES.index(name)]
        quantiles = stats.t.ppf(ends, nu) if nu else special.ndtri(ends)
        quantiles = np.where(np.equal(ends, 0), -np.inf, quantiles)
        low, high = ((q * scale - loading * factor) / np.sqrt(1 - loading**2) for q in quantiles)
        weights = weights * (special.ndtr(high) - special.ndtr(low))
    return float(weights.sum())


def archimedean(box: Box, family: str) -> float:
    """Return a box's probability, by inclusion and exclusion of the cdf at its corners."""
    total = 0.0
    for sides in product((0, 1), repeat=len(box)):
        u = np.array([ends[side] for ends, side in zip(box.values(), sides, strict=True)], float)
        if u.min() > 0:
            clayton = ((u**-THETA - 1).sum() + 1) ** (-1 / THETA)
            total += (-1) ** sides.count(0) * (clayton if family == "clayton" else gumbel_cdf(u))
    return total


def gumbel_cdf(u: np.ndarray) -> Any:
    return np.exp(-((np.abs(np.log(u)) ** THETA).sum(axis=0) ** (1 / THETA)))


def gumbel_chain(box: Box) -> float:
    """Return a box's probability under a Markov chain of Gumbel pairs, on a fine grid of cells."""
    ends = [end for interval in box.values() for end in interval if 0 < end < 1]
    borders = np.unique(np.r_[special.ndtr(np.linspace(-6.5, 6.5, 651)), ends])
    cdf = gumbel_cdf(np.array(np.meshgrid(borders, borders)))
    widths = np.diff(borders)
    transitions = np.diff(np.diff(cdf, axis=0), axis=1) / widths[:, None]
    chances = widths
    for name in NAMES:
        low, high = box.get(name, (0, 1))
        chances = chances @ transitions if name != NAMES[0] else chances
        chances = chances * ((borders[:-1] >= low) & (borders[1:] <= high))
    return float(chances.sum())


def gumbel_periods(u: float, v: float) -> dict[str, float]:
    """Return the three periods in rows. Kendall's function is t - t log(t) / theta."""
    t = gumbel_cdf(np.array([u, v]))
    chances = {"and": 1 - u - v + t, "or": 1 - t, "kendall": 1 - t + t * np.log(t) / THETA}
    return {kind: float(1 / chance) for kind, chance in chances.items()}


@cache
def gumbel_pair() -> Any:
    return fit_at(lambda pair: [THETA], NAMES[:2], families="gumbel_0")


def _partial_correlation(pair: Any) -> float:
    places = [pair[0], pair[1], *pair[2]]
    precision = np.linalg.inv(CORRELATION[np.ix_(places, places)])
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


@cache
def known(family: str, form: str) -> Known:
    """Return a copula of four variables, as a D-vine or as a rival.

    The exchangeable Gumbel copula is not a simplified vine, so its vine is a Markov chain instead.
    """
    is_vine = form == "vine"
    options: dict[str, Any] = {"structure": bv.Rival(family)}
    if is_vine:
        label = family if family in ("gaussian", "student") else f"{family}_0"
        options = {"structure": bv.Structure.dvine(NAMES), "families": label}

    def params(pair: Any) -> list[float]:
        depth = len(pair[2])
        return {
            "gaussian": [_partial_correlation(pair)],
            "student": [_partial_correlation(pair), NU + depth],
            "clayton": [THETA / (1 + depth * THETA)],
            "gumbel": [1.0 if depth else THETA],
        }[family]

    formulas: dict[str, Callable[[Box], float]] = {
        "gaussian": partial(one_factor, nu=None),
        "student": partial(one_factor, nu=NU),
        "clayton": partial(archimedean, family="clayton"),
        "gumbel": gumbel_chain if is_vine else partial(archimedean, family="gumbel"),
    }
    return Known(fit_at(params, NAMES, **options), formulas[family])


EVENTS = {
    "all high": "++++",
    "all low": "----",
    "a, d high": "+..+",
    "a, c, d low": "-.--",
    "a high, d low": "+..-",
}


def rare_box(formula: Callable[[Box], float], signs: str, chance: float = 1e-6) -> Box:
    """Return a box with about this probability, in which all tails have the same size.

    `signs` has a character for each variable: "+" for its upper tail, "-" for its lower tail, and
    "." for no condition.
    """

    def box(log_tail: float) -> Box:
        tail = float(np.exp(log_tail))
        ends = {"+": (1 - tail, 1.0), "-": (0.0, tail)}
        return {name: ends[sign] for name, sign in zip(NAMES, signs, strict=True) if sign in ends}

    def miss(log_tail: float) -> float:
        return np.log(max(formula(box(log_tail)), 1e-30) / chance)

    return box(optimize.brentq(miss, np.log(chance), np.log(0.5), xtol=0.05))


def as_event(box: Box) -> dict[str, tuple[float | None, float | None]]:
    return {name: (low or None, None if high == 1 else high) for name, (low, high) in box.items()}
