"""Vines, against pyvinecopulib, finite differences and the multivariate normal law."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from random_vines import central_differences, random_vine
from scipy import special, stats

from bayesvine import PairCopula, Structure, Vine
from bayesvine.vines.likelihood import BLOCK
from bayesvine.vines.wiring import VineWiring

SHAPES = [(2, None), (3, None), (4, 1), (5, None), (7, 3), (8, None), (10, 4), (10, None)]
TAWN = PairCopula("tawn_90", (0.3, 0.9, 3))


@pytest.fixture(params=range(len(SHAPES)), ids=list(map(str, SHAPES)))
def vine(request):
    d, truncation = SHAPES[request.param]
    return random_vine(d, request.param, truncation)


def test_agrees_with_pyvinecopulib(vine):
    u, theirs = vine.sample(BLOCK + 19, seed=1), vine.to_pyvinecopulib()
    loglik, gradient = vine.loglik_and_grad(u)
    assert loglik == pytest.approx(theirs.loglik(u), abs=1e-6)
    assert_allclose(vine.logpdf(u), np.log(theirs.pdf(u)), atol=1e-6)
    assert_allclose(gradient, len(u) * theirs.gradient(u, step_wise=False), rtol=1e-6, atol=1e-6)
    assert_allclose(vine.rosenblatt(u), theirs.rosenblatt(u), atol=1e-6)
    w = np.random.default_rng(2).random(u.shape)
    assert_allclose(vine.inverse_rosenblatt(w), theirs.inverse_rosenblatt(w), atol=1e-6)
    assert_allclose(vine.rosenblatt(vine.inverse_rosenblatt(w)), w, atol=1e-8)
    assert Vine.from_pyvinecopulib(theirs) == vine


def test_weighted_gradients_match_finite_differences(vine):
    wiring, family_indices, params = vine._compiled
    scores, weights = special.ndtri(vine.sample(3, seed=1).T), np.array([0.5, 2, -1])
    result = wiring.evaluate(family_indices, params, scores, weights, gradient=True)

    def loglik(params, scores):
        return weights @ wiring.evaluate(family_indices, params, scores).log_density

    assert result.loglik == pytest.approx(loglik(params, scores))
    by_param = central_differences(lambda p: loglik(p, scores), params, 1e-6)
    by_score = central_differences(lambda z: loglik(params, z), scores, 1e-6)
    assert_allclose(result.by_param, by_param, rtol=1e-6, atol=1e-6)
    assert_allclose(result.by_score, by_score, rtol=1e-6, atol=1e-6)


def test_a_wiring_in_label_order_is_the_same_vine(vine):
    by_label = Vine(vine.structure, [vine[edge] for edge in vine.structure.edges])
    wiring, *arrays = by_label._compiled
    wiring = VineWiring.as_labelled(vine.structure, wiring.choices)
    u = vine.sample(20, seed=1)
    scores, noise = special.ndtri(u.T), special.ndtri(vine.rosenblatt(u).T)
    assert_allclose(wiring.evaluate(*arrays, scores).log_density, vine.logpdf(u), atol=1e-7)
    assert_allclose(wiring.rosenblatt(*arrays, scores), noise, atol=1e-7)
    assert_allclose(wiring.inverse_rosenblatt(*arrays, noise), scores, atol=1e-7)


def test_the_wiring_downstream_of_an_edge_has_its_whole_gradient(vine):
    wiring, family_indices, params = vine._compiled
    scores = special.ndtri(vine.sample(20, seed=1).T)
    whole = wiring.evaluate(family_indices, params, scores, gradient=True).by_param
    slots = wiring.slots(family_indices, params, scores)
    for e in range(len(family_indices)):
        part, edges, inputs = wiring.downstream(e, depth=10)
        result = part.evaluate(family_indices[edges], params[edges], slots[inputs], gradient=True)
        assert_allclose(result.by_param[0], whole[e], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("n", [0, 1, 15, 16, 17, 65, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK + 5])
def test_any_number_of_rows_is_the_sum_of_single_rows(n):
    vine = random_vine(5, seed=0)
    u = vine.sample(n, seed=1)
    singles = [np.r_[vine.loglik_and_grad(row)] for row in u]
    assert_allclose(np.r_[vine.loglik_and_grad(u)], np.sum(singles, axis=0), atol=1e-9)
    assert_allclose(vine.logpdf(u), [single[0] for single in singles], atol=1e-12)
    assert_allclose(vine.rosenblatt(u), np.reshape([vine.rosenblatt(row) for row in u], (n, 5)))


def test_truncation_is_independence_in_the_later_trees():
    full = random_vine(6, seed=3)
    short = full.truncate(2)
    padded = Vine(full.structure, {edge: full[edge] for edge in short.structure.edges})
    u = full.sample(9, seed=1)
    for method in ("logpdf", "rosenblatt", "inverse_rosenblatt"):
        assert_allclose(getattr(short, method)(u), getattr(padded, method)(u))
    assert_allclose(short.cdf(u, points=512), padded.cdf(u, points=512))
    assert_allclose(short.sample(9, seed=2), padded.sample(9, seed=2))
    assert_allclose(np.r_[short.loglik_and_grad(u)], np.r_[padded.loglik_and_grad(u)])


def test_a_gaussian_vine_is_multivariate_normal():
    copulas = [PairCopula("gaussian", rho) for rho in (0.6, -0.8, 0.5)]
    vine = Vine(Structure.dvine(list("abc")), [copulas[:2], copulas[2:]])
    outer = 0.6 * -0.8 + 0.5 * 0.8 * 0.6
    law = stats.multivariate_normal(cov=[[1, 0.6, outer], [0.6, 1, -0.8], [outer, -0.8, 1]], seed=0)
    z = special.ndtri(vine.sample(20_000, seed=1))
    assert_allclose(np.cov(z.T), law.cov, atol=0.04)
    z, u = z[:5], special.ndtr(z[:5])
    assert_allclose(vine.logpdf(u), law.logpdf(z) - stats.norm.logpdf(z).sum(axis=1))
    assert_allclose(vine.cdf(u), law.cdf(z), atol=1e-3)


@pytest.mark.parametrize("build", [Structure.dvine, Structure.cvine])
def test_a_label_gives_the_order_of_the_arguments(build):
    u = np.random.default_rng(0).random((9, 2))
    vine = Vine(build(["a", "b"]), {"b,a": TAWN})
    assert_allclose(vine.logpdf(u), TAWN.logpdf(u[:, ::-1]))
    assert (vine["b,a"], vine["a,b"]) == (TAWN, PairCopula("tawn_270", (0.9, 0.3, 3)))


def test_tables_and_their_rows_are_matched_by_name():
    vine = random_vine(3, seed=1)
    u = vine.sample(4, seed=1)
    table = pd.DataFrame(u, columns=vine.names).assign(note="text")[["x2", "note", "x0", "x1"]]
    assert_allclose(vine.logpdf(table), vine.logpdf(u))
    assert_allclose(vine.logpdf(table.iloc[2]), vine.logpdf(u[2]))
    assert_allclose(vine.logpdf(pd.DataFrame(u)), vine.logpdf(u))


def test_a_used_vine_unpickles_in_another_process():
    vine = random_vine(3, seed=1)
    expected = vine.logpdf([0.2, 0.5, 0.7]).item()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).logpdf([.2, .5, .7]).item())"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(vine))
    assert float(printed) == expected


def test_a_vine_prints_its_edges():
    vine = Vine(Structure.dvine(["a", "<b>"]), [PairCopula("clayton_90", 2)])
    assert repr(vine).split()[-5:] == ["a,<b>", "1", "clayton_90", "2", "-0.5"]
    assert "a,&lt;b&gt;" in vine._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda v: Vine(v.structure, [TAWN]), "3 edges, but 1 pair"),
        (lambda v: Vine(v.structure, ["frank"] * 3), "takes a PairCopula"),
        (lambda v: v["a,c"], "no edge 'a,c'; the edges are 'a,b'"),
        (lambda v: v.logpdf([0.5, -0.1, 0.5]), "column 'b' is -0.1 in row 0"),
        (lambda v: v.logpdf(pd.DataFrame({"a": [0.5], "b": [0.5]})), "no column 'c'"),
        (lambda v: v.loglik_and_grad([0.5, np.nan, 0.5]), "row 0 of u has a missing value"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(Vine(Structure.dvine(list("abc")), {}))


def test_one_edge_given_twice_is_refused():
    with pytest.raises(ValueError, match="twice"):
        Vine(Structure.dvine(["a", "b"]), {"a,b": TAWN, "b,a": TAWN})


def _their_pair(family, *params, **options):
    arguments = {"parameters": np.array(params)[:, None]} if params else {}
    bicop = pv.Bicop(family=getattr(pv.BicopFamily, family), **arguments)
    return pv.Vinecop.from_structure(pv.DVineStructure([2, 1]), pair_copulas=[[bicop]], **options)


@pytest.mark.parametrize("trees", [0, 2])
def test_exchange_of_a_vine_without_pair_copulas(trees):
    theirs = pv.Vinecop.from_structure(pv.RVineStructure.from_order([2, 1, 3], trees))
    vine, u = Vine.from_pyvinecopulib(theirs, list("abc")), np.array([[0.2, 0.5, 0.7]])
    assert (vine.names, vine.logpdf(u)) == (("a", "b", "c"), 0)
    assert_allclose(vine.rosenblatt(u), u)
    assert np.array_equal(vine.to_pyvinecopulib().matrix, theirs.matrix)


def test_bb1_on_their_bound_is_gumbel():
    assert Vine.from_pyvinecopulib(_their_pair("bb1", 0.0, 2.0))["x0,x1"] == PairCopula("gumbel", 2)


def test_exchange_refusals(monkeypatch):
    with pytest.raises(ValueError, match="'x0,x1' is nonparametric"):
        Vine.from_pyvinecopulib(_their_pair("tll"))
    with pytest.raises(ValueError, match="discrete variables"):
        Vine.from_pyvinecopulib(_their_pair("frank", 2.0, var_types=["c", "d"]))
    vine = Vine(Structure.dvine(["a", "b"]), [PairCopula("student", (0.5, 80))])
    with pytest.raises(ValueError, match=r"'a,b' .* nu is 80, outside .* \[2, 50\]"):
        vine.to_pyvinecopulib()
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    with pytest.raises(ImportError, match="pip install pyvinecopulib"):
        vine.to_pyvinecopulib()


def test_a_conditional_sample_acts_as_an_array_and_pickles_with_its_effective_size():
    vine = Vine(Structure.dvine(["a", "b"]), [PairCopula("gumbel", 2)])
    rows = vine.sample(20, {"a": 0.1}, seed=0)
    assert type(rows.mean()) is np.float64 and type(2 * rows) is np.ndarray
    again = pickle.loads(pickle.dumps(rows))
    assert again.effective_sample_size == 20 and (again == rows).all()
