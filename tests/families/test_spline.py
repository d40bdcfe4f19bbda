"""The spline copula under known parameters, against scipy's B-splines, quadrature and Sinkhorn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesvine as bv
from bayesvine.families import registry
from bayesvine.families.spline import basis, table
from bayesvine.numerics import sinkhorn
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.wiring import VineWiring

pytestmark = pytest.mark.slow  # its loops take a while to compile


def random_params(rng, roughness):
    return np.insert(rng.standard_normal(table.PARAMETERS - 1), 1, roughness)


@pytest.mark.parametrize("roughness", [0.05, 0.5, 5])
def test_the_kernels_match_scipys_splines_and_invert(roughness):
    rng = np.random.default_rng(0)
    params = random_params(rng, roughness)
    copula, (a,) = bv.PairCopula("spline", params), table.coefficients_of(params[None])
    u = special.ndtr(rng.normal(0, 1.7, (500, 2)))
    (n1, n2), (i1, i2) = basis.heights(u.T), basis.integrals(u.T)
    assert_allclose(copula.logpdf(u), np.log((n1 @ a * n2).sum(axis=1)), atol=1e-7)
    assert_allclose(copula.hfunc1(u), (n1 @ a * i2).sum(axis=1), rtol=1e-7)
    assert_allclose(copula.hfunc2(u), (i1 @ a * n2).sum(axis=1), rtol=1e-7)
    assert_allclose(copula.hfunc1(np.c_[u[:, 0], copula.hinv1(u)]), u[:, 1], rtol=1e-7)
    assert_allclose(copula.hfunc2(np.c_[copula.hinv2(u), u[:, 1]]), u[:, 0], rtol=1e-7)
    assert_allclose(copula.transposed().logpdf(u[:, ::-1]), copula.logpdf(u), atol=1e-4)


@pytest.mark.parametrize("roughness", [0.05, 1, 30, 4000])
def test_the_margins_are_uniform_by_quadrature_even_where_balancing_fails(roughness):
    copula = bv.PairCopula("spline", random_params(np.random.default_rng(1), roughness))
    ends = np.unique(basis.heights.t)
    points, weights = np.polynomial.legendre.leggauss(3)
    v = (ends[:-1, None] + np.outer(np.diff(ends), 1 + points) / 2).ravel()
    weights = np.outer(np.diff(ends), weights / 2).ravel()
    for u in (1e-9, 0.02, 0.5, 0.77, 0.9999):
        rows = np.c_[np.full(len(v), u), v]
        assert weights @ np.exp(copula.logpdf(rows)) == pytest.approx(1, abs=1e-10)
        assert weights @ np.exp(copula.logpdf(rows[:, ::-1])) == pytest.approx(1, abs=1e-10)


def test_the_cdf_tau_and_both_tails_follow_from_the_density():
    copula = bv.PairCopula("spline", random_params(np.random.default_rng(2), 0.4))
    area = integrate.quad(lambda u: copula.hfunc1([u, 0.6])[0], 0, 0.3, limit=200)[0]
    assert copula.cdf([0.3, 0.6])[0] == pytest.approx(area, abs=1e-7)
    sample = copula.sample(100_000, seed=0)
    assert copula.tau == pytest.approx(stats.kendalltau(*sample.T).statistic, abs=0.006)
    assert (copula.tail_dependence == 0).all()
    # The density is bounded, so far out an h-function is proportional to the tail's probability.
    wiring = VineWiring.as_labelled(bv.Structure.dvine(["a", "b"]), (registry.resolve("spline"),))
    for sign in (-1, 1):
        scores = np.array([[0.3, 0.3], [9.0 * sign, 15.0 * sign]])
        given_first = wiring.slots(np.zeros(1), np.array([copula.params]), scores[::-1])[3]
        logs = special.log_ndtr(-sign * given_first) - special.log_ndtr(-sign * scores[1])
        assert logs[0] == pytest.approx(logs[1], abs=1e-5)


def test_its_trend_alone_is_near_a_gaussian_copula():
    rho = 0.6
    params = np.r_[rho / (1 - rho**2) / basis.TREND_SD, 1, np.zeros(table.PARAMETERS - 2)]
    gaussian = bv.PairCopula("gaussian", rho)
    u = gaussian.sample(20_000, seed=0)
    assert 0 < (gaussian.logpdf(u) - bv.PairCopula("spline", params).logpdf(u)).mean() + 5e-4 < 3e-3


def test_saved_parameters_keep_their_meaning():
    """These figures pin the bases, which saved fits depend on."""
    copula = bv.PairCopula("spline", np.insert(np.cos(np.arange(34)), 1, 0.2))
    found = copula.logpdf([[0.1, 0.3], [0.97, 0.6], [0.001, 0.01]])
    assert_allclose(found, [0.346443, -0.8970527, 3.1411511], atol=1e-6)


def test_balancing_matches_plain_sweeps():
    rng = np.random.default_rng(3)
    masses, logs = rng.dirichlet(np.ones(9)), rng.normal(0, 4, (9, 9))
    matrix = np.exp(logs)
    for _ in range(5000):
        matrix *= masses / matrix.sum(axis=0)
        matrix *= (masses / matrix.sum(axis=1))[:, None]
    assert_allclose(sinkhorn.balanced(logs, masses), matrix, rtol=1e-8)


@pytest.mark.parametrize("has_intervals", [False, True])
def test_gradients_through_a_vine_match_differences(has_intervals):
    rng = np.random.default_rng(4)
    choices = registry.resolve("gumbel_90"), registry.resolve("spline")
    wiring = VineWiring.as_labelled(bv.Structure.dvine(list("abcd")), choices)
    family_indices = np.array([1, 1, 0, 1, 0, 1])
    params = np.array([random_params(rng, 0.15) for _ in family_indices])
    params[family_indices == 0, 0] = 1.3
    scores, weights = rng.standard_normal((4, 150)), rng.random(150)
    widths = rng.uniform(0.2, 1, scores.shape) * (rng.random(scores.shape) < 0.4)
    intervals = Intervals.of(np.stack([scores, scores + widths], 1)) if has_intervals else None

    def at(params, scores, **options):
        return wiring.evaluate(family_indices, params, scores, weights, intervals, **options)

    found = at(params, scores, gradient=True)
    step, shift = (1e-6 * rng.standard_normal(array.shape) for array in (params, scores))
    change = at(params + step, scores + shift).loglik - at(params - step, scores - shift).loglik
    expected = (found.by_param * step).sum() + (found.by_score * shift).sum()
    assert change / 2 == pytest.approx(expected, rel=1e-5)


def test_a_users_own_family_may_still_be_called_spline(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))

    @bv.register_family
    class Own(bv.Family):
        name = "spline"
        parameters = {"theta": (-1, 1)}

        def cdf(self, u, v, theta):
            return u * v * (1 + theta * (1 - u) * (1 - v))

    assert bv.PairCopula("spline", 0.9).tau == pytest.approx(0.2, abs=1e-5)
    assert list(registry._users_families()) == ["spline"]
