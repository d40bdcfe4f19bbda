"""Choosing trees, against brute force and pyvinecopulib."""

from itertools import combinations, pairwise, permutations

import numpy as np
import pytest
import pyvinecopulib as pv
from random_vines import random_vine
from scipy import special
from scipy.sparse import csgraph

from bayesvine import PairCopula, Structure, Vine
from bayesvine.edge_fits.laplace import EdgePrior
from bayesvine.edge_fits.links import Linker
from bayesvine.families.coordinates import tabulate_prior
from bayesvine.families.registry import rotations_of
from bayesvine.selection.rule import Selection
from bayesvine.selection.sequential import fit_trees
from bayesvine.selection.trees import KINDS, heaviest_path, next_tree
from bayesvine.vines.structure import default_names
from bayesvine.vines.wiring import ONE_EDGE, VineWiring


def fitted(u, structure, trees, family="gaussian"):
    choices = rotations_of(family)
    tables = np.stack([tabulate_prior(choice, {}, choice.size) for choice in choices])
    prior = EdgePrior(np.zeros(len(choices)), tables)
    names = default_names(u.shape[1])
    return fit_trees(
        Linker(special.ndtri(u.T), names, choices, lambda *_: prior),
        Selection(structure) if isinstance(structure, str) else structure,
        trees,
    )


def allowed_trees(nodes, kind):
    """Yield every spanning tree of this kind that the proximity condition allows on the nodes."""
    links = [(i, j) for i, j in combinations(range(len(nodes)), 2) if len(nodes[i] ^ nodes[j]) == 2]
    for tree in combinations(links, len(nodes) - 1):
        joined = np.zeros((len(nodes), len(nodes)))
        joined[tuple(np.transpose(tree))] = 1
        degree = np.bincount(np.ravel(tree)).max()
        shaped = {"rvine": True, "cvine": degree == len(tree), "dvine": degree <= 2}[kind]
        if shaped and csgraph.connected_components(joined, directed=False)[0] == 1:
            yield [(*sorted(nodes[i] ^ nodes[j]), nodes[i] & nodes[j]) for i, j in tree]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_every_tree_is_the_heaviest_allowed(kind, seed):
    def weight(pair):
        return np.random.default_rng([seed, *pair[:2], *sorted(pair[2])]).random()

    nodes = [frozenset([j]) for j in range(5)]
    tree = 5  # before the first tree, `next_tree` takes the number of variables
    for _ in range(4):
        tree = next_tree(tree, kind, weight)
        assert set(tree) == set(max(allowed_trees(nodes, kind), key=lambda t: sum(map(weight, t))))
        nodes = [given | {first, second} for first, second, given in tree]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [2, 3, 9])
def test_weights_of_zero_still_give_a_vine(kind, d):
    trees = [next_tree(d, kind, lambda pair: 0.0)]
    while len(trees[-1]) > 1:
        trees.append(next_tree(trees[-1], kind, lambda pair: 0.0))
    structure = Structure._from_pairs(default_names(d), [pair for tree in trees for pair in tree])
    assert len(structure.edges) == d * (d - 1) // 2


@pytest.mark.parametrize("seed", range(4))
def test_a_long_path_is_near_the_best_and_no_reversal_improves_it(seed):
    weights = np.triu(np.random.default_rng(seed).random((8, 8)), 1)
    weights += weights.T
    orders = np.array(list(permutations(range(8))))
    path = heaviest_path(weights)

    def total(order):
        return sum(weights[link] for link in pairwise(order))

    assert sorted(path) == list(range(8))
    assert total(path) >= 0.97 * weights[orders[:, :-1], orders[:, 1:]].sum(axis=1).max()
    for i, j in combinations(range(9), 2):
        assert total(path[:i] + path[i:j][::-1] + path[j:]) <= total(path) + 1e-12


@pytest.mark.parametrize("d", [4, 7, 10])
def test_the_first_tree_is_dissmanns(d):
    u = random_vine(d, seed=d).sample(300, seed=1)
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.gaussian], trunc_lvl=1)
    theirs = Structure.from_matrix(pv.Vinecop.from_data(u, controls=controls).matrix)
    structure, fits = fitted(u, "rvine", 3)
    assert set(structure.truncate(1).edges) == set(theirs.edges)
    assert len(fits) == len(structure.edges) == 3 * d - 6


@pytest.mark.parametrize("selected", [True, False])
def test_fits_follow_the_edges_with_arguments_in_label_order(selected):
    truth = {
        "x0,x2": PairCopula("clayton_90", 5),
        "x1,x2": PairCopula("clayton_270", 4),
        "x0,x1|x2": PairCopula("clayton_90", 1),
    }
    known = Structure.cvine(["x2", "x0", "x1"])._in_order_of(default_names(3))
    u = Vine(known, truth).sample(2000, seed=1)
    structure, fits = fitted(u, "rvine" if selected else known, 2, "clayton")
    wiring = VineWiring(ONE_EDGE, tuple(rotations_of("clayton")))
    assert set(structure.edges) == set(truth)
    for edge, fit in zip(structure.edges, fits, strict=True):
        assert wiring.choices[fit.best].label == truth[edge].label
        assert fit.parameters(wiring, fit.best) == pytest.approx(truth[edge].params, rel=0.15)
