"""Rank correlations and tail concentrations, corrected for model error to first order.

Both depend only on ranks, which the correction changes too. So each statistic here ranks the
carrier's rows anew under their weights, and its influence function allows for that.
"""

from collections.abc import Sequence
from functools import partial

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


def corrected_concentrations(
    thinned: Thinned,
    chances: np.ndarray,
    levels: np.ndarray,
    sets: Sequence[tuple[int, ...]],
    signs: Sequence[Sequence[int]],
) -> np.ndarray:
    """Return corrected draws of the chance that a set's variables are all in their tails.

    `chances` are conditional on one of them being there, and go by draw, level, set and corner.
    `signs` has a row for each corner, with -1 for a member's lower tail and 1 for its upper.
    """
    first_order = FirstOrder(thinned.contents, thinned.places)
    scores = first_order.reference.carrier_scores
    orders = {j: np.argsort(scores[j]) for members in sets for j in members}
    corrected = chances.copy()

    def correct(s: int) -> None:
        for k, corner in np.ndindex(len(levels), len(signs)):
            draws = chances[:, k, s, corner]
            if not 0 < draws.mean() < 1:
                continue
            sides = zip(sets[s], signs[corner], strict=True)
            from_the_end = [orders[j][::-side] for j, side in sides]
            statistic = partial(_concentration, from_the_end, _reached(from_the_end, levels[k]))
            least = _LEAST_SHARE * min(draws.mean(), 1 - draws.mean())
            log_odds = special.logit(np.clip(draws, least, 1 - least))
            found = first_order.corrected(log_odds, sets[s], statistic)
            corrected[:, k, s, corner] = special.expit(found)

    in_parallel(correct, range(len(sets)))
    return corrected


def _depths(orders: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Return the probability beyond each row in each variable. `orders` start from the tails."""
    depths = np.empty((len(orders), len(weights)))
    for depth, order in zip(depths, orders, strict=True):
        depth[order] = weights[order].cumsum()
    return depths


def _reached(orders: Sequence[np.ndarray], level: float) -> float:
    """Return the level, raised if need be until enough of the carrier's rows are in the corner."""
    depths = _depths(orders, np.full(len(orders[0]), 1 / len(orders[0]))).max(axis=0)
    return max(level, np.partition(depths, _FEWEST_IN_CORNER)[_FEWEST_IN_CORNER])


def _concentration(
    orders: Sequence[np.ndarray], level: float, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log odds that all variables are in their tails, given that one of them is."""
    depths = _depths(orders, weights)
    in_tail = depths <= level
    in_all = in_tail.all(axis=0)
    influence = in_all.astype(float)
    for depth, inside in zip(depths, in_tail, strict=True):
        # More mass in one tail moves its threshold out, past rows that were in the corner.
        near = weights * (np.abs(depth - level) < level / 2)
        others_inside = in_tail.sum(axis=0) - inside == len(depths) - 1
        influence -= inside * (near @ others_inside) / max(near.sum(), 1e-300)
    half_row = 0.5 / len(weights)
    chance = (weights @ in_all + half_row) / (level + 2 * half_row)
    return special.logit(chance), influence / (level * chance * (1 - chance))
