"""Fit a vine tree by tree, selecting each tree on the way, as in Dissmann et al. (2013)."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import combinations, groupby, islice
from operator import attrgetter

import numpy as np

from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.edge_fits.links import Link, Linker
from bayesvine.numerics.threads import in_parallel
from bayesvine.selection.regression import Regression, select_predictors
from bayesvine.selection.rule import Selection
from bayesvine.selection.trees import is_of_kind, next_tree
from bayesvine.vines.edges import Pair, ordered
from bayesvine.vines.shapes import every_shape
from bayesvine.vines.structure import Structure

Chooser = Callable[[list[Pair] | int, Callable[[Pair], Link]], list[Pair]]
"""A function that selects a tree.

It takes the previous tree, or the number of variables for the first tree, and a function that
returns any candidate edge's link.
"""

_MOST_EXHAUSTIVE = 5  # variables
_PATIENCE = 3  # how many trees are tried beyond the best truncation so far


def fit_trees(
    linker: Linker,
    structure: Structure | Selection | Chooser,
    trees: int,
    by_evidence: bool = False,
    together: frozenset[int] = frozenset(),
) -> tuple[Structure, list[EdgeFit]]:
    """Return a structure of up to `trees` trees, and the fit of each of its edges.

    A fit has its two arguments in the order of the edge's label. Each tree's arguments come from
    the likeliest families of the tree before, at their modes.

    With `by_evidence`, the vine is truncated where its marginal likelihood is highest. The
    variables in `together` are joined among themselves first, so that one can condition on them.
    """
    if isinstance(structure, Regression):
        graph, of_arcs = select_predictors(linker, structure, trees)
        return graph, [of_arcs[ordered(pair)] for pair in graph._pairs]
    if isinstance(structure, Structure):
        links = _trees_of_structure(linker, structure)
    elif not isinstance(structure, Selection):
        links = _grow(linker, structure)
    elif structure.exhaustive:
        links = _grow(linker, _fixed_chooser(_best_of_all(linker, structure, trees, together)))
    else:
        links = _grow(linker, partial(_heaviest_tree, structure, together))
    grown = ({link.pair: link.fit for link in tree} for tree in islice(links, trees))
    kept = _while_evidence_grows(grown) if by_evidence else list(grown)
    fits = {pair: fit for tree in kept for pair, fit in tree.items()}
    if isinstance(structure, Structure):
        found = structure.truncate(len(kept))
    else:
        found = Structure._from_pairs(linker.names, fits)
    return found, [fits[ordered(pair)] for pair in found._pairs]


def _trees_of_structure(linker: Linker, structure: Structure) -> Iterator[list[Link]]:
    """Yield the trees of a given structure, in which an edge may read from any earlier tree."""
    d = len(linker.names)
    pairs = structure._pairs
    connections = structure._connections.tolist()
    # A slot holds one argument: first the d variables, and then two outputs for each edge. It is
    # freed once its last reader has been fitted.
    last_reader = {slot: e for e, read in enumerate(connections) for slot in read}
    slots = dict(enumerate(linker.variables.values()))
    for _, numbers in groupby(range(len(pairs)), key=lambda e: len(pairs[e][2])):
        tree = {}
        for e in numbers:
            first, second, given = pairs[e]
            known = {
                (first, given): slots[connections[e][0]],
                (second, given): slots[connections[e][1]],
            }
            tree[e] = linker.link(known, ordered(pairs[e]))
        parts = in_parallel(attrgetter("outputs"), list(tree.values()))
        for e, part in zip(tree, parts, strict=True):
            first, second, given = pairs[e]
            slots[d + 2 * e] = part[second, given | {first}]
            slots[d + 2 * e + 1] = part[first, given | {second}]
        done = max(tree)
        slots = {
            slot: argument for slot, argument in slots.items() if last_reader.get(slot, -1) > done
        }
        yield list(tree.values())


def _grow(linker: Linker, choose: Chooser) -> Iterator[list[Link]]:
    """Yield the fitted links of each tree in turn, as `choose` selects them."""
    known = linker.variables
    pairs: list[Pair] = []
    while True:
        link_of = cache(partial(linker.link, known))
        pairs = choose(pairs or len(linker.names), link_of)
        tree = list(map(link_of, pairs))
        parts = in_parallel(attrgetter("outputs"), tree)
        known = {key: column for part in parts for key, column in part.items()}
        yield tree


def _fixed_chooser(pairs: Iterable[Pair]) -> Chooser:
    """Return a chooser that always selects from these edges."""
    fixed = list(pairs)

    def choose(previous: list[Pair] | int, _: object) -> list[Pair]:
        depth = 0 if isinstance(previous, int) else len(previous[0][2]) + 1
        return [pair for pair in fixed if len(pair[2]) == depth]

    return choose


def _heaviest_tree(
    rule: Selection,
    together: frozenset[int],
    previous: list[Pair] | int,
    link_of: Callable[[Pair], Link],
) -> list[Pair]:
    """Return the next tree with the greatest total weight under the rule."""
    return next_tree(previous, rule.kind, lambda pair: rule._weigh(link_of(pair)), together)


def _best_of_all(
    linker: Linker, rule: Selection, trees: int, together: frozenset[int]
) -> tuple[Pair, ...]:
    """Return the edges of the vine with the greatest total weight, by trying every vine."""
    d = len(linker.names)
    weigh = cache(rule._weigh)
    if d > _MOST_EXHAUSTIVE:
        raise ValueError(f"an exhaustive search takes up to {_MOST_EXHAUSTIVE} variables, not {d}")

    def total(shape: tuple[Pair, ...]) -> float:
        grown = islice(_grow(linker, _fixed_chooser(shape)), trees)
        return sum(weigh(link) for tree in grown for link in tree)

    def allowed(shape: tuple[Pair, ...]) -> bool:
        spans = [given | {first, second} for first, second, given in shape]
        return is_of_kind(shape, rule.kind) and (len(together) < 2 or together in spans)

    return max(filter(allowed, every_shape(frozenset(range(d)))), key=total)


def _while_evidence_grows(trees: Iterator[dict[Pair, EdgeFit]]) -> list[dict[Pair, EdgeFit]]:
    """Return the trees up to the truncation with the highest marginal likelihood."""
    seen = []
    gains = []
    for tree in trees:
        seen.append(tree)
        gains.append(sum(fit.evidence for fit in tree.values()))
        best = int(np.argmax(np.cumsum(gains))) + 1
        if len(seen) >= best + _PATIENCE:
            break
    return seen[:best]


def fit_every_edge(linker: Linker, trees: int) -> dict[Pair, EdgeFit]:
    """Return a fit of every edge that any vine can have in its first `trees` trees.

    A variable's score given several others can be computed through different smaller vines. The one
    with the highest marginal likelihood for that variable is used for all of them.
    """
    variables = range(len(linker.names))
    known = linker.variables
    fits = {}
    # The summed evidence of the edges through which each argument was computed.
    explained = dict.fromkeys(known, 0.0)
    for depth in range(trees):
        tree = [
            linker.link(known, (first, second, frozenset(given)))
            for first, second in combinations(variables, 2)
            for given in combinations([j for j in variables if j not in (first, second)], depth)
        ]
        best: dict[tuple[int, frozenset[int]], Link] = {}
        for link, evidence in zip(tree, in_parallel(attrgetter("fit.evidence"), tree), strict=True):
            first, second, given = link.pair
            fits[link.pair] = link.fit
            for j, key in [(first, (first, given | {second})), (second, (second, given | {first}))]:
                if key not in best or explained[j, given] + evidence > explained[key]:
                    best[key] = link
                    explained[key] = explained[j, given] + evidence
        known = {key: link.outputs[key] for key, link in best.items()}
    return fits
