"""The spline among the candidates: its whitening, its posterior, and what a result says of it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.families import registry
from bayesvine.families.registry import resolve
from bayesvine.families.spline import basis, table
from bayesvine.numerics.differences import slopes_of
from benchmarks.splines import scores, shaped

pytestmark = pytest.mark.slow
FAMILIES = ["gaussian", "spline"]


def v_shape(rows, noise, seed=0):
    return shaped("V", rows, noise, np.random.default_rng(seed))


def test_the_whitening_has_the_right_jacobian_gradient_and_inverse():
    model = bv.VineModel(v_shape(200, 0.5), margins="uniform", families=FAMILIES)._at_posterior_mode
    whitening, family = model.copula.whitening, np.array([1])

    def decoded(xi):
        return whitening.decode(family, xi[None], np.array([0]))

    xi = np.random.default_rng(0).standard_normal(table.PARAMETERS)
    at = decoded(xi)
    jacobian = slopes_of(lambda point: decoded(point).x[0], xi).T
    of_x = np.log(0.5) - at.x[0] @ at.x[0] / 2
    assert at.log_prior[0] == pytest.approx(of_x + np.linalg.slogdet(jacobian)[1], abs=1e-5)
    assert_allclose(whitening.jacobians(family, xi[None])[0], jacobian, atol=1e-6)
    assert_allclose(at.prior_gradient[0], slopes_of(lambda z: decoded(z).log_prior[0], xi), 1e-5)
    assert_allclose(at.slopes[0], slopes_of(lambda z: decoded(z).params[0], xi).T, atol=1e-5)
    assert_allclose(whitening.whitened(family, at.x)[0], xi, atol=1e-9)


@cache
def few_rows():
    u = v_shape(22, 0.9, seed=1)
    return u, quick_fit(u, margins="uniform", families=FAMILIES, draws=2000)


def test_the_posterior_and_its_sensitivity_match_weighted_draws_from_the_prior():
    u, post = few_rows()
    rng = np.random.default_rng(0)
    params = rng.standard_normal((40_000, table.PARAMETERS))
    # Rougher splines have no likelihood to speak of, so half of the prior is left out.
    x = -np.abs(params[:, 1])
    params[:, 1] = 0.5 * np.exp(1.5 * x)
    first, second = basis.heights(u.T)
    likelihoods = np.concatenate(
        [
            (first @ table.coefficients_of(batch) * second).sum(axis=2).prod(axis=1)
            for batch in np.split(params, 40)
        ]
    )
    is_smooth = (post.draws["family"] == 1) & (post.draws["params"][..., 1] < 0.5)
    taus = np.linspace(-0.99, 0.99, 199)
    each = [bv.PairCopula.from_tau("gaussian", tau).logpdf(u).sum() for tau in taus]
    odds = likelihoods.mean() / 2 / np.exp(each).mean()
    assert is_smooth.sum() / (post.draws["family"] == 0).sum() == pytest.approx(odds, rel=0.15)

    draws = post.draws["params"].values[is_smooth.values]
    weighted = np.average(np.log(params[:, 1]), weights=likelihoods)
    assert np.log(draws[:, 1]).mean() == pytest.approx(weighted, abs=0.1)
    column = list(resolve("spline").family.parameters).index("z21")
    weighted = np.average(params[:, column], weights=likelihoods)
    assert draws[:, column].mean() == pytest.approx(weighted, abs=0.1)


def test_the_sensitivity_matches_a_fit_under_the_other_prior():
    u, post = few_rows()
    priors = bv.Priors(parameters={"spline.roughness": stats.lognorm(1.5, scale=5)})
    other = quick_fit(u, margins="uniform", families=FAMILIES, draws=1500, priors=priors)
    row = bv.spline_sensitivity(post).iloc[0]
    assert row[1] == pytest.approx(bv.family_probabilities(post)["spline"].item())
    assert row[10] == pytest.approx(bv.family_probabilities(other)["spline"].item(), abs=0.05)
    assert row[1] - row[10] > 0.15
    with pytest.raises(ValueError, match="prior of your own"):
        bv.spline_sensitivity(other)
    with pytest.raises(ValueError, match="positive numbers"):
        bv.spline_sensitivity(post, [0])
    with pytest.raises(ValueError, match="no spline"):
        bv.spline_sensitivity(quick_fit(u, margins="uniform", families="gaussian"))


def test_a_circle_is_predicted_better_than_by_the_peers_kernel_estimate():
    rng = np.random.default_rng(0)
    u = shaped("circle", 3300, 0.25, rng)
    found = scores(u[:300], u[300:], rng)
    assert found["with spline"] > found["tll"] > found["parametric"]


def test_selection_joins_a_pair_whose_dependence_is_not_monotone_and_tails_get_a_note():
    rng = np.random.default_rng(0)
    a, b = special.ndtri(v_shape(400, 0.4).T)
    data = pd.DataFrame({"a": a, "b": b, "c": 0.25 * (a + b) + rng.normal(size=400)})
    assert "a,b" not in bv.VineModel(data, families="gaussian").structure.edges
    post = quick_fit(data, margins="pseudo", families=FAMILIES)
    assert bv.summary(post).loc["a,b", "family"] == "spline"
    note = "no tail dependence, so on 'a,b'"
    assert note in repr(post)
    assert note in bv.tail_dependence(post).attrs["approximations"]
    assert note in bv.summary(post).attrs["approximations"]


def test_a_clear_parametric_edge_gets_no_note():
    u = bv.PairCopula("clayton", 3).sample(600, seed=0)
    post = quick_fit(u, margins="uniform", families=["clayton_0", "spline"])
    assert bv.family_probabilities(post)["spline"].item() == 0
    assert not post.approximations


def test_a_series_and_a_pymc_model_can_have_one():
    import pymc as pm

    rng = np.random.default_rng(0)
    series = np.zeros(300)
    for t in range(1, len(series)):
        series[t] = 1 - 1.2 * abs(series[t - 1]) + rng.normal(0, 0.4)
    with pytest.warns(bv.ConvergenceWarning):
        post = bv.fit_series(series, 1, families=FAMILIES, draws=30, chains=1, seed=0)
    low, middle, high = (bv.forecast(post, [last], seed=0).mean() for last in (-0.8, 0, 0.8))
    assert middle > max(low, high) + 0.4

    with pm.Model() as model:
        u = pd.DataFrame(v_shape(200, 0.5), columns=["a", "b"])
        bv.add_vine("vine", u, structure="rvine", families=FAMILIES)
        idata = pm.sample(30, tune=30, chains=1, random_seed=0, compute_convergence_checks=False)
    assert bv.summary(bv.from_pymc(idata, model, "vine"))["family"].item() == "spline"


def test_a_saved_spline_keeps_its_meaning_beside_a_users_family_of_that_name(monkeypatch, tmp_path):
    class Own(bv.Family):
        name = "spline"
        parameters = {"theta": (-1, 1)}

        def cdf(self, u, v, theta):
            return u * v * (1 + theta * (1 - u) * (1 - v))

    u, built_in = few_rows()
    built_in.save(tmp_path / "built_in.nc")
    with monkeypatch.context() as patch:
        patch.setattr(registry, "_registered", dict(registry._registered))
        bv.register_family(Own)
        rows = bv.simulate(bv.load(tmp_path / "built_in.nc"), 50, seed=0)
        quick_fit(u, margins="uniform", families=FAMILIES).save(tmp_path / "own.nc")
    assert rows.equals(bv.simulate(built_in, 50, seed=0))
    with pytest.raises(ValueError, match="not the built-in one"):
        bv.simulate(bv.load(tmp_path / "own.nc"), 50)


def test_a_point_estimate_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="smoothness comes from its prior"):
        bv.estimate(v_shape(100, 0.3), families=FAMILIES)
