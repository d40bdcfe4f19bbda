"""Gaussian Bayesian networks by linear algebra alone, as an independent check on `Dag`.

The nodes are numbered, and a graph is a list of each node's parents. The tests and
`benchmarks.graphs` use this module.
"""

import warnings
from itertools import combinations, permutations, product

import numpy as np
from scipy import special

import bayesvine as bv


def every_graph(d):
    """Yield every graph on d nodes that has arcs, all running from a lower number to a higher."""
    arcs = list(combinations(range(d), 2))
    for kept in product([False, True], repeat=len(arcs)):
        chosen = [arc for arc, is_kept in zip(arcs, kept, strict=True) if is_kept]
        if chosen:
            yield [[parent for parent, end in chosen if end == child] for child in range(d)]


def random_graph(d, rng):
    """Return a random graph that `Dag` accepts, grown by trying one random arc at a time."""
    parents = [[] for _ in range(d)]
    arcs = list(combinations(range(d), 2))
    for k in rng.integers(len(arcs), size=rng.integers(d, 2 * len(arcs))):
        parent, child = arcs[k]
        if parent not in parents[child]:
            parents[child].append(parent)
            if dag_or_none(parents) is None:
                parents[child].pop()
    return parents


def dag_or_none(parents, columns=None):
    """Return the graph as a `Dag` with its nodes in the order `columns`, or None if refused."""
    columns = range(len(parents)) if columns is None else columns
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            return bv.Dag({node: parents[node] for node in columns})
        except ValueError:
            return None


def correlations(parents, rng):
    """Return the correlations of a linear structural equation model with random coefficients."""
    d = len(parents)
    root = np.eye(d)
    for child, its_parents in enumerate(parents):
        slopes = rng.uniform(0.3, 0.8, len(its_parents)) * rng.choice([-1, 1], len(its_parents))
        root[child] += slopes @ root[its_parents]
        root[child] /= np.linalg.norm(root[child])
    return root @ root.T


def residual(matrix, node, given):
    """Return the weights that give a node's residual from its regression on the nodes `given`."""
    given = list(given)
    weights = np.eye(len(matrix))[node]
    weights[given] = -np.linalg.solve(matrix[np.ix_(given, given)], matrix[given, node])
    return weights


def workable_orders(parents, matrix, node=0, known=None):
    """Yield, by brute force, every ordering of the parents whose density needs no integration.

    In such an ordering, the arguments of each arc's copula are h-functions of other arcs. A
    Gaussian conditional distribution function is a function of a regression residual. So two of
    them are the same if their residuals are, and this check needs no graph theory.
    """
    if node == len(parents):
        yield []
        return
    known = np.eye(len(parents)) if known is None else known
    for order in permutations(parents[node]):
        needed = (residual(matrix, earlier, order[:k]) for k, earlier in enumerate(order))
        if all(np.abs(known - row).max(axis=1).min() < 1e-11 for row in needed):
            made = [residual(matrix, node, order[: k + 1]) for k in range(len(order))]
            made += [
                residual(matrix, earlier, (*order[:k], node)) for k, earlier in enumerate(order)
            ]
            for rest in workable_orders(parents, matrix, node + 1, np.vstack([known, *made])):
                yield [list(order), *rest]


def gaussian_network(dag, matrix):
    """Return the Gaussian `Vine` with this correlation matrix, and the matrix in its order."""
    copulas = []
    for edge in dag.edges:
        nodes = list(map(int, edge.conditioned + edge.conditioning))
        precision = np.linalg.inv(matrix[np.ix_(nodes, nodes)])
        partial = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
        copulas.append(bv.PairCopula("gaussian", partial))
    columns = list(map(int, dag.names))
    return bv.Vine(dag, copulas), matrix[np.ix_(columns, columns)]


def log_density(matrix, scores):
    """Return the Gaussian copula's log-density, at normal scores by row and variable."""
    excess = np.linalg.inv(matrix) - np.eye(len(matrix))
    return -(np.linalg.slogdet(matrix)[1] + ((scores @ excess) * scores).sum(axis=1)) / 2


def density_error(dag, matrix, rng):
    """Return the largest error of the network's log-density, over five simulated rows."""
    network, matrix = gaussian_network(dag, matrix)
    scores = rng.multivariate_normal(np.zeros(len(matrix)), matrix, 5)
    return np.abs(network.logpdf(special.ndtr(scores)) - log_density(matrix, scores)).max()
