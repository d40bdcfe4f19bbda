"""PairCopula: inverses, symmetries, gradients, sampling and its checks."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from random_vines import LABELS, MODERATE, central_differences, random_pair
from scipy import special, stats

from bayesvine import PairCopula
from bayesvine.vines.wiring import ONE_EDGE, VineWiring

METHODS = ("logpdf", "cdf", "hfunc1", "hfunc2", "hinv1", "hinv2")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
points = st.tuples(*[st.floats(1e-6, 1 - 1e-6)] * 2)


@st.composite
def copulas(draw, labels=LABELS):
    label = draw(st.sampled_from(labels))
    ranges = MODERATE[label.partition("_")[0]]
    return PairCopula(label, [draw(st.floats(*ends)) for ends in ranges])


@seeded
@given(copulas(), points)
def test_inverses_undo_h_functions(copula, point):
    u, w = point
    assert_allclose(copula.hfunc1([u, *copula.hinv1([u, w])]), w, rtol=1e-6)
    assert_allclose(copula.hfunc2([*copula.hinv2([w, u]), u]), w, rtol=1e-6)


@seeded
@given(copulas(), points)
def test_transposing_exchanges_the_arguments(copula, u):
    for ours, theirs in [("logpdf", "logpdf"), ("cdf", "cdf"), ("hfunc1", "hfunc2")]:
        exchanged = getattr(copula.transposed(), theirs)(u[::-1])
        assert_allclose(exchanged, getattr(copula, ours)(u), atol=1e-8)


@seeded
@given(copulas([label for label in LABELS if "_" in label]), points)
def test_a_rotation_turns_the_square(copula, u):
    turned = PairCopula(copula.family, copula.params, (copula.rotation + 90) % 360)
    assert_allclose(turned.logpdf(u), copula.logpdf([u[1], 1 - u[0]]), atol=1e-8)
    assert turned.tau == -copula.tau


@seeded
@given(copulas(["gaussian", "student", "frank"]), points)
def test_radial_symmetry(copula, u):
    assert_allclose(copula.logpdf(u), copula.logpdf(1 - np.array(u)), atol=1e-8)
    assert_allclose(copula.hfunc1(u), 1 - copula.hfunc1(1 - np.array(u)), atol=1e-8)


@seeded
@given(copulas(LABELS[1:]), points)
def test_gradients_match_finite_differences(copula, u):
    wiring = VineWiring(ONE_EDGE, (copula._choice,))

    def evaluate(x):
        return wiring.evaluate(np.zeros(1), x[None, 2:], x[:2, None], gradient=True)

    x = np.r_[special.ndtri(u), copula.params]
    gradient = np.r_[evaluate(x).by_score[:, 0], evaluate(x).by_param[0]]
    assert_allclose(gradient, central_differences(lambda x: evaluate(x).loglik, x), 1e-6, 1e-6)


@pytest.mark.parametrize("label", LABELS)
def test_the_border_of_the_square(label):
    u = list(product([0, 1e-300, 0.5, 1 - 1e-16, 1], repeat=2))
    moderate = random_pair(np.random.default_rng(0), label)
    for copula in (moderate, PairCopula.from_tau(label, 0.99 * np.sign(moderate.tau))):
        assert np.isfinite(copula.logpdf(u)).all()
        for method in METHODS[1:]:
            values = getattr(copula, method)(u)
            assert ((values >= 0) & (values <= 1)).all(), (copula, method)


@pytest.mark.parametrize(
    ("label", "params", "tau"),
    [("frank", 98, 0.96), ("gumbel_90", 2, -0.5), ("student", (0.5, 3), 1 / 3)],
)
def test_samples_have_uniform_margins_and_the_right_tau(label, params, tau):
    u = PairCopula(label, params).sample(20_000, seed=1)
    assert ((u > 0) & (u < 1)).all()
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert stats.kendalltau(*u.T).statistic == pytest.approx(tau, abs=0.015 * (1 - tau**2))
    assert np.array_equal(u, PairCopula(label, params).sample(20_000, seed=1))


@pytest.mark.parametrize("method", METHODS)
def test_missing_values_stay_in_their_rows(method):
    apply = getattr(PairCopula("joe_270", 2), method)
    u = [[0.2, np.nan], [0.3, 0.4], [np.nan, 0.4]]
    for table in (u, pd.DataFrame(u, dtype="Float64")):
        assert_allclose(apply(table), [np.nan, *apply([0.3, 0.4]), np.nan])
    assert apply(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("copula", [("independence",), ("frank", -2), ("tawn", (1, 0.5, 2), 270)])
def test_repr_and_pickle_give_it_back(copula):
    copula = PairCopula(*copula)
    assert eval(repr(copula)) == copula == pickle.loads(pickle.dumps(copula))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PairCopula("student", 0.5), r"takes the parameters \(rho, nu\)"),
        (lambda: PairCopula("gaussian", 1), r"rho must be in \(-1, 1\), not 1"),
        (lambda: PairCopula("gumbel", np.inf), r"theta must be in \[1, inf\)"),
        (lambda: PairCopula("clayton", np.nan), "not nan"),
        (lambda: PairCopula("clayton", 2, 45), "no rotation 45"),
        (lambda: PairCopula("clayton_90", 2, 180), "already names its rotation"),
        (lambda: PairCopula("frank", 2).logpdf([[0.5, 1.5]]), "column 1 is 1.5 in row 0"),
        (lambda: PairCopula("frank", 2).cdf(np.zeros((2, 3))), r"shape \(n, 2\)"),
        (lambda: PairCopula("frank", 2).sample(2.5), "n must be a whole number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
