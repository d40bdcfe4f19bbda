"""Select one tree of a vine: a maximum spanning tree, a star, a path or a random tree."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from itertools import combinations, pairwise, permutations

import numpy as np
from scipy.sparse import csgraph

from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.edges import Pair

KINDS = ("rvine", "cvine", "dvine")
_EXHAUSTIVE_UP_TO = 7  # the number of nodes up to which every path is tried
_SWEEPS = 8  # the Gibbs steps for each edge of a random tree

Node = frozenset[int]
"""A node of a tree is an edge of the previous tree, and is named by all its variables."""


def _links(previous: Iterable[Pair] | int) -> tuple[int, dict[tuple[int, int], Pair]]:
    """Return the next tree's number of nodes, and the edges that the proximity condition allows.

    The edges are keyed by the numbers of their two nodes.
    """
    neighbours: dict[Node, list[tuple[int, int]]] = defaultdict(list)
    if isinstance(previous, int):
        count = previous
        neighbours[frozenset()] = [(j, j) for j in range(previous)]
    else:
        count = 0
        for count, (first, second, given) in enumerate(previous, 1):
            neighbours[given | {first}].append((count - 1, second))
            neighbours[given | {second}].append((count - 1, first))
    return count, {
        (i, j): (min(a, b), max(a, b), shared)
        for shared, nodes in neighbours.items()
        for (i, a), (j, b) in combinations(nodes, 2)
    }


def next_tree(
    previous: list[Pair] | int,
    kind: str,
    weight: Callable[[Pair], float],
    together: frozenset[int] = frozenset(),
) -> list[Pair]:
    """Return the tree of this kind with the greatest total weight.

    `previous` is the tree before it, or the number of variables for the first tree. Edges whose
    variables all lie in `together` take priority over all others.
    """
    count, links = _links(previous)
    if len(links) == count - 1:
        return list(links.values())
    values = np.array(in_parallel(weight, links.values()), dtype=float)
    values = (values - values.min()) / (np.ptp(values) or 1)
    values += [count * (given | {a, b} <= together) for a, b, given in links.values()]
    weights = np.zeros((count, count))
    for (i, j), value in zip(links, values, strict=True):
        weights[i, j] = weights[j, i] = value
    if kind == "cvine":
        root = int(weights.sum(axis=0).argmax())
        chosen = [(root, j) for j in range(count) if j != root]
    elif kind == "dvine":
        chosen = list(pairwise(heaviest_path(weights)))
    else:
        costs = np.zeros_like(weights)
        for link in links:
            costs[link] = 1 + weights.max() - weights[link]
        chosen = np.transpose(csgraph.minimum_spanning_tree(costs).nonzero()).tolist()
    return [links[min(i, j), max(i, j)] for i, j in chosen]


def random_tree(
    previous: list[Pair] | int, log_weight: Callable[[Pair], float], rng: np.random.Generator
) -> list[Pair]:
    """Return a random tree, with probability proportional to the product of its edges' weights.

    It is drawn by Gibbs sampling from the heaviest tree. Each step removes an edge, and draws one
    that joins the two parts again. Exact methods fail here, because the weights can be hundreds of
    orders of magnitude apart.
    """
    count, links = _links(previous)
    pairs = list(links.values())
    ends = np.array(list(links))
    known = dict(zip(pairs, in_parallel(log_weight, pairs), strict=True))
    tree = [pairs.index(pair) for pair in next_tree(previous, "rvine", known.__getitem__)]
    log_weights = np.array(list(known.values()))
    for k in rng.integers(len(tree), size=_SWEEPS * len(tree) * (len(pairs) > len(tree))):
        joined = np.zeros((count, count), bool)
        joined[tuple(ends[tree[:k] + tree[k + 1 :]].T)] = True
        part = csgraph.connected_components(joined, directed=False)[1][ends]
        across = np.flatnonzero(part[:, 0] != part[:, 1])
        tree[k] = across[np.argmax(log_weights[across] + rng.gumbel(size=len(across)))]
    return [pairs[k] for k in tree]


def is_of_kind(pairs: Iterable[Pair], kind: str) -> bool:
    """Return whether a vine is of this kind. A D-vine's trees are paths, and a C-vine's stars."""
    degrees = Counter(given | {j} for *ends, given in pairs for j in ends)
    if kind == "dvine":
        return all(degree <= 2 for degree in degrees.values())
    if kind == "cvine":
        hubs_by_tree = Counter(len(node) for node, degree in degrees.items() if degree > 1)
        return all(hubs <= 1 for hubs in hubs_by_tree.values())
    return True


def heaviest_path(weights: np.ndarray) -> list[int]:
    """Return an order of the nodes with a large total weight between neighbours.

    It is the best order for a few nodes. For more, greedy paths are improved by 2-opt.
    """

    def total(path: Iterable[int]) -> float:
        return sum(weights[i, j] for i, j in pairwise(path))

    if len(weights) <= _EXHAUSTIVE_UP_TO:
        return list(max(permutations(range(len(weights))), key=total))
    return max((_improved(weights, _greedy(weights, j)) for j in range(len(weights))), key=total)


def _greedy(weights: np.ndarray, start: int) -> list[int]:
    """Return the path from `start` that always takes the heaviest edge to an unvisited node."""
    path = [start]
    unvisited = [j for j in range(len(weights)) if j != start]
    while unvisited:
        path.append(unvisited.pop(int(weights[path[-1], unvisited].argmax())))
    return path


def _improved(weights: np.ndarray, path: list[int]) -> list[int]:
    """Return the path after 2-opt, which reverses the best segment until no reversal helps.

    An extra node with zero weights closes the path into a tour, so that its ends can change too.
    """
    padded = np.pad(weights, (0, 1))
    tour = np.array([len(weights), *path, len(weights)])
    while True:
        left, right = tour[:-1], tour[1:]
        current = padded[left, right]
        gain = (
            padded[np.ix_(left, left)] + padded[np.ix_(right, right)] - current - current[:, None]
        )
        i, j = np.unravel_index(np.triu(gain, 1).argmax(), gain.shape)
        if j <= i or gain[i, j] < 1e-12:
            return tour[1:-1].tolist()
        tour[i + 1 : j + 1] = tour[j:i:-1].copy()
