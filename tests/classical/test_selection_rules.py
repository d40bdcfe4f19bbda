"""`Selection`'s weights and exhaustive search, random trees, and market vines."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from fitting import quick_fit
from random_vines import random_vine
from scipy import special, stats

import bayesvine as bv
from bayesvine.selection.trees import is_of_kind, random_tree
from bayesvine.vines.shapes import every_shape


def selected(u, *rule, families=("gaussian", "student", "clayton"), **options):
    selection = bv.Selection(*rule, **options)
    return bv.VineModel(u, margins="uniform", structure=selection, families=families).structure


def first_tree(structure):
    return {str(edge) for edge in structure.edges if edge.tree == 1}


def test_spearmans_rho_selects_pyvinecopulibs_first_tree():
    u = random_vine(7, 3).sample(400, seed=0)
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.gaussian], tree_criterion="rho")
    theirs = bv.Vine.from_pyvinecopulib(
        pv.Vinecop.from_data(np.asfortranarray(u), controls=controls)
    )
    assert first_tree(selected(u, "rvine", "rho")) == first_tree(theirs.structure)


@pytest.mark.parametrize(
    ("weight", "joined"),
    [("tau", False), ("tail", True), ("nu", True), ("aic", True), ("evidence", True)],
)
def test_weights_that_see_the_tails_find_a_link_that_tau_misses(weight, joined):
    pairs = {
        "x0,x1": ("student", (0, 2.1)),
        "x1,x2": ("gaussian", 0.25),
        "x0,x2|x1": ("gaussian", 0.25),
    }
    vine = bv.Vine(
        bv.Structure.dvine(["x0", "x1", "x2"]), {e: bv.PairCopula(*c) for e, c in pairs.items()}
    )
    assert ("x0,x1" in selected(vine.sample(3000, seed=0), "dvine", weight).edges) == joined


def test_a_users_weight_gets_uniforms_and_is_checked():
    u = random_vine(4, 1).sample(200, seed=0)
    by_function = selected(u, "rvine", lambda a, b: abs(np.corrcoef(a, b)[0, 1]) - 5)
    assert first_tree(by_function) == first_tree(selected(u, "rvine", "rho"))
    with pytest.raises(ValueError, match="one finite number"):
        selected(u, "rvine", lambda a, b: np.nan)
    with pytest.raises(ValueError, match="needs 'student'"):
        selected(u, "dvine", "nu", families="gaussian")


def test_exhaustive_search_finds_a_vine_whose_first_tree_is_weak():
    structure = bv.Structure.dvine(["x0", "x1", "x2", "x3"])
    taus = [0.2, 0.2, 0.2, 0.6, 0.6, 0.3]
    u = bv.Vine(structure, [bv.PairCopula.from_tau("clayton", t) for t in taus]).sample(800, seed=0)
    assert set(selected(u, "rvine", "evidence", exhaustive=True).edges) == set(structure.edges)
    assert set(selected(u, "rvine", "evidence").edges) != set(structure.edges)
    with pytest.raises(ValueError, match="up to 5 variables"):
        selected(random_vine(6, 0).sample(100, seed=0), exhaustive=True)


@pytest.mark.parametrize("kind", ["cvine", "dvine"])
def test_there_are_sixty_vines_of_each_special_kind_on_five_variables(kind):
    assert sum(is_of_kind(shape, kind) for shape in every_shape(frozenset(range(5)))) == 60


@pytest.mark.slow
def test_random_trees_follow_the_product_of_their_weights():
    rng = np.random.default_rng(0)
    pairs = [(*pair, frozenset()) for pair in combinations(range(4), 2)]
    logs = dict(zip(pairs, rng.normal(500, 0.6, 6), strict=True))
    seen = Counter(frozenset(random_tree(4, logs.get, rng)) for _ in range(500))
    expected = 500 * special.softmax([sum(map(logs.get, tree)) for tree in seen])
    assert len(seen) == 16
    assert stats.chisquare(list(seen.values()), expected).pvalue > 0.001


@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_a_market_vine_fits_with_its_families_fixed(method):
    rng = np.random.default_rng(0)
    model = bv.MarketVine("M", {"a": "S", "b": "S", "c": "T"})
    data = pd.DataFrame(rng.normal(size=(300, 6)), columns=list("cTbSaM"))
    for column, factor in ["SM", "TM", "aS", "bS", "cT"]:
        data[column] += data[factor]
    families = ["independence", "gaussian", "frank"]
    post = quick_fit(data, margins="normal", structure=model, families=families, method=method)
    probabilities = bv.family_probabilities(post)
    assert probabilities.loc["T,S|M", "independence"] == 1
    assert (probabilities[bv.summary(post)["tree"] > 2]["gaussian"] == 1).all()
    impact = bv.stress(post, draws=8, points=256).company_on_sector.mean(("chain", "draw"))
    assert impact.sel(stressed="a", sector="b") > impact.sel(stressed="a", sector="c")
    with pytest.raises(ValueError, match="needs 'gaussian'"):
        bv.VineModel(data, structure=model, families=["independence", "frank"])
