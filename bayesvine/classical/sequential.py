"""Fitting a vine tree by tree, and choosing each tree on the way (Dissmann's algorithm)."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, islice

import numpy as np
from scipy import special, stats

from bayesvine.classical.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.classical.trees import next_tree
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.edges import Pair, edge_label
from bayesvine.vines.network import ONE_EDGE, Network, condition
from bayesvine.vines.structure import Structure

Known = dict[tuple[int, frozenset[int]], np.ndarray]
"""Scores by variable and by what it is conditioned on."""

_PATIENCE = 3  # trees to look past the best truncation so far


def fit_trees(
    scores: np.ndarray,
    names: tuple[str, ...],
    structure: Structure | str,
    trees: int,
    choices: Sequence[Rotated],
    prior: Callable[[str, int], EdgePrior],
    by_evidence: bool = False,
    together: frozenset[int] = frozenset(),
) -> tuple[Structure, list[EdgeFit]]:
    """A structure of `trees` trees and the fit of each edge, with arguments in label order.

    A `structure` given by its kind is selected on the size of Kendall's tau. Each tree sees the
    scores that the likeliest families of the tree before hand on, at their modes. With
    `by_evidence`, the vine stops at the tree where its marginal likelihood is highest. Variables
    in `together` are joined among themselves first, so that one can condition on them exactly.
    """
    network = Network(ONE_EDGE, tuple(choices))
    grown = islice(_grow(scores, names, structure, network, prior, together), trees)
    kept = _while_evidence_grows(grown) if by_evidence else list(grown)
    fits = {pair: fit for tree in kept for pair, fit in tree.items()}
    if isinstance(structure, Structure):
        structure = structure.truncate(len(kept))
    else:
        structure = Structure._from_pairs(names, fits)
    return structure, [fits[_ordered(pair)] for pair in structure._pairs]


def _grow(
    scores: np.ndarray,
    names: tuple[str, ...],
    structure: Structure | str,
    network: Network,
    prior: Callable[[str, int], EdgePrior],
    together: frozenset[int],
) -> Iterator[dict[Pair, EdgeFit]]:
    def fit_pair(known: Known, pair: Pair) -> tuple[EdgeFit, Known]:
        first, second, given = pair
        inputs = np.stack([known[first, given], known[second, given]])
        fit = fit_edge(network, prior(edge_label(pair, names), len(given) + 1), inputs)
        choice, params = network.choices[fit.best], fit.parameters(network, fit.best)
        return fit, {
            (second, given | {first}): condition(choice, params, inputs, side=0),
            (first, given | {second}): condition(choice, params, inputs, side=1),
        }

    known: Known = {(j, frozenset()): column for j, column in enumerate(scores)}
    pairs: list[Pair] = []
    for depth in count():
        if isinstance(structure, Structure):
            pairs = [_ordered(pair) for pair in structure._pairs if len(pair[2]) == depth]
        else:
            pairs = next_tree(pairs or len(names), structure, partial(_strength, known, together))
        fits, handed_on = zip(*in_parallel(partial(fit_pair, known), pairs), strict=True)
        known = {key: column for part in handed_on for key, column in part.items()}
        yield dict(zip(pairs, fits, strict=True))


def _strength(known: Known, together: frozenset[int], pair: Pair) -> float:
    first, second, given = pair
    tau = np.nan_to_num(stats.kendalltau(known[first, given], known[second, given])[0])
    return abs(tau) + len(known) * (given | {first, second} <= together)  # outweighs any tree


def _while_evidence_grows(trees: Iterator[dict[Pair, EdgeFit]]) -> list[dict[Pair, EdgeFit]]:
    seen, gains = [], []
    for tree in trees:
        seen.append(tree)
        gains.append(
            sum(special.logsumexp(f.prior.log_weights + f.log_evidence) for f in tree.values())
        )
        best = int(np.argmax(np.cumsum(gains))) + 1
        if len(seen) >= best + _PATIENCE:
            break
    return seen[:best]


def _ordered(pair: Pair) -> Pair:
    return min(pair[:2]), max(pair[:2]), pair[2]
