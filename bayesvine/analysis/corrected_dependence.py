"""Rank correlations and tail concentrations, corrected for model error to first order.

Both depend only on ranks, which the correction changes too. So each statistic here ranks the
carrier's rows anew under their weights, and its influence function allows for that.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.analysis.thinning import Thinned
from bayesvine.correction.first_order import FirstOrder
from bayesvine.numerics.threads import in_parallel

_BINS = 96  # of each variable's uniform scale, for rank correlations
_FEWEST_IN_CORNER = 48  # a rarer corner takes the correction of the one with this many rows
_LEAST_SHARE = 1e-3  # of the mean; a smaller draw of a probability is only simulation error


def corrected_rank_correlations(thinned: Thinned, matrices: np.ndarray, kind: str) -> np.ndarray:
    """Return each draw's matrix of rank correlations, corrected pair by pair."""
    first_order = FirstOrder(thinned.contents, thinned.places)
    uniforms = special.ndtr(first_order.reference.carrier_scores)
    bins = np.minimum(uniforms * _BINS, _BINS - 1).astype(np.intp)
    return first_order.correlations(matrices, partial(_rank_correlation, kind, bins))


def _rank_correlation(
    kind: str, bins: np.ndarray, pair: tuple[int, int], weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return a pair's rank correlation and its influence function, from a square table of bins."""
    cells = bins[pair[0]] * _BINS + bins[pair[1]]
    table = np.bincount(cells, weights, _BINS**2).reshape(_BINS, _BINS)
    signs = np.sign(np.subtract.outer(np.arange(_BINS), np.arange(_BINS))).astype(float)
    if kind == "kendall":
        concordance = signs @ table @ signs.T
        value, influence = (table * concordance).sum(), 2 * concordance
    else:
        first, second = signs @ table.sum(axis=1), signs @ table.sum(axis=0)  # twice centred ranks
        through_ranks = np.add.outer(table @ second @ signs, first @ table @ signs)
        value = 3 * first @ table @ second
        influence = 3 * (np.outer(first, second) + through_ranks)
    return value, influence.ravel()[cells]


class JointTail(NamedTuple):
    """The event that each of some variables is in one of its tails.

    Attributes
    ----------
    signs : sequence of int
        -1 for a variable's lower tail, and 1 for its upper.
    shares : ndarray
        Each tail's probability.
    ends_at_ties : bool
        Whether the tails end at fixed values, as they do if a tie has widened one. Otherwise they
        end at quantiles, which the correction moves.
    """

    variables: tuple[int, ...]
    signs: Sequence[int]
    shares: np.ndarray
    ends_at_ties: bool = False


def corrected_concentrations(
    thinned: Thinned, chances: np.ndarray, events: Sequence[JointTail]
) -> np.ndarray:
    """Return corrected draws of each event's chance, given the narrowest of its tails.

    `chances` are the model's. After their axis of draws, they are in the order of the `events`.
    """
    first_order = FirstOrder(thinned.contents, thinned.places)
    scores = first_order.reference.carrier_scores
    orders = {j: np.argsort(scores[j]) for j in {j for event in events for j in event.variables}}
    by_event = chances.reshape(len(chances), -1).T.copy()
    on_variables = defaultdict(list)  # so that one thread computes each correction
    for event, draws in zip(events, by_event, strict=True):
        if 0 < draws.mean() < 1:
            on_variables[event.variables].append((event, draws))

    def correct(variables: tuple[int, ...]) -> None:
        for event, draws in on_variables[variables]:
            from_the_end = [orders[j][::-s] for j, s in zip(variables, event.signs, strict=True)]
            shares = _reached(from_the_end, event.shares)
            statistic = partial(_concentration, from_the_end, shares, event.ends_at_ties)
            least = _LEAST_SHARE * min(draws.mean(), 1 - draws.mean())
            log_odds = special.logit(np.clip(draws, least, 1 - least))
            draws[:] = special.expit(first_order.corrected(log_odds, variables, statistic))

    in_parallel(correct, list(on_variables))
    return by_event.T.reshape(chances.shape)


def _depths(orders: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Return the probability beyond each row in each variable. `orders` start from the tails."""
    depths = np.empty((len(orders), len(weights)))
    for depth, order in zip(depths, orders, strict=True):
        depth[order] = weights[order].cumsum()
    return depths


def _reached(orders: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
    """Return the shares, raised if need be until enough of the carrier's rows are in the corner."""
    depths = _depths(orders, np.full(len(orders[0]), 1 / len(orders[0])))
    relative = (depths / shares[:, None]).max(axis=0)
    factor = max(np.partition(relative, _FEWEST_IN_CORNER)[_FEWEST_IN_CORNER], 1)
    return np.minimum(factor * shares, 1)


def _concentration(
    orders: Sequence[np.ndarray], shares: np.ndarray, ends_at_ties: bool, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log odds that all variables are in their tails, given the narrowest tail."""
    depths = _depths(orders, weights)
    in_tail = depths <= shares[:, None]
    in_all = in_tail.all(axis=0)
    half_row = 0.5 / len(weights)
    chance = (weights @ in_all + half_row) / (shares.min() + 2 * half_row)
    influence = in_all.astype(float)
    if ends_at_ties:
        influence -= chance * in_tail[shares.argmin()]
    else:
        for depth, inside, share in zip(depths, in_tail, shares, strict=True):
            # More mass in one tail moves its threshold out, past rows that were in the corner.
            near = weights * (np.abs(depth - share) < share / 2)
            others_inside = in_tail.sum(axis=0) - inside == len(depths) - 1
            influence -= inside * (near @ others_inside) / max(near.sum(), 1e-300)
    return special.logit(chance), influence / (shares.min() * chance * (1 - chance))
