"""Fitting a vine tree by tree, and choosing each tree on the way (Dissmann's algorithm)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from bayesvine.classical.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.classical.trees import next_tree
from bayesvine.families.rotation import Rotated
from bayesvine.vines.edges import Pair, edge_label
from bayesvine.vines.network import ONE_EDGE, Network, condition
from bayesvine.vines.structure import Structure


def fit_trees(
    scores: np.ndarray,
    names: tuple[str, ...],
    structure: Structure | str,
    trees: int,
    choices: Sequence[Rotated],
    prior: Callable[[str, int], EdgePrior],
) -> tuple[Structure, list[EdgeFit]]:
    """A structure of `trees` trees and the fit of each edge, with arguments in label order.

    A `structure` given by its kind is selected on the size of Kendall's tau. Each tree sees the
    scores that the likeliest families of the tree before hand on, at their modes.
    """
    network = Network(ONE_EDGE, tuple(choices))
    known = {(j, frozenset[int]()): column for j, column in enumerate(scores)}
    fits: dict[Pair, EdgeFit] = {}
    pairs: list[Pair] = []

    def weight(pair: Pair) -> float:
        first, second, given = pair
        return abs(np.nan_to_num(stats.kendalltau(known[first, given], known[second, given])[0]))

    for tree in range(1, trees + 1):
        if isinstance(structure, Structure):
            pairs = [_ordered(pair) for pair in structure._pairs if len(pair[2]) == tree - 1]
        else:
            pairs = next_tree(pairs or len(names), structure, weight)
        handed_on = {}
        for pair in pairs:
            first, second, given = pair
            inputs = np.stack([known[first, given], known[second, given]])
            fit = fits[pair] = fit_edge(network, prior(edge_label(pair, names), tree), inputs)
            choice, params = choices[fit.best], fit.parameters(network, fit.best)
            handed_on[second, given | {first}] = condition(choice, params, inputs, side=0)
            handed_on[first, given | {second}] = condition(choice, params, inputs, side=1)
        known = handed_on
    if isinstance(structure, Structure):
        structure = structure.truncate(trees)
    else:
        structure = Structure._from_pairs(names, fits)
    return structure, [fits[_ordered(pair)] for pair in structure._pairs]


def _ordered(pair: Pair) -> Pair:
    return min(pair[:2]), max(pair[:2]), pair[2]
