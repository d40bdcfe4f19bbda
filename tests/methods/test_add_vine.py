"""A vine in a user's own PyMC model, sampled by `pymc.sample`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import xarray as xr
from fitting import FAMILIES, REFERENCE_PRIORS, STRUCTURE, TRUTH, quick_fit, returns, uniforms
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.backend.scipy_laws import as_scipy
from bayesvine.backend.versions import import_pymc
from bayesvine.methods.embedded.step import VineStep
from bayesvine.model.recording import numbered
from bayesvine.results.arviz_versions import to_idata

pm = import_pymc()

CASES = json.loads((Path(__file__).parents[1] / "reference/exact_posteriors.json").read_text())
CASES = [case for case in CASES if "edges" in case]
QUIETLY = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
IN_PYTHON = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_plain_sampling_on_two_cores_is_exact(case):
    data = pd.DataFrame(case["u"], columns=case["columns"])
    options = {"families": case["families"], "priors": REFERENCE_PRIORS}
    with pm.Model() as model:
        bv.add_vine("vine", data, structure=bv.Structure.dvine(case["columns"]), **options)
        idata = pm.sample(2500, tune=100, chains=2, cores=2, **QUIETLY)
    post = bv.from_pymc(idata, model, "vine")
    probabilities, table = bv.family_probabilities(post), bv.summary(post)
    for edge, exact in case["edges"].items():
        assert probabilities.loc[edge].to_dict() == pytest.approx(exact["family"], abs=0.03)
        assert table.loc[edge, "tau_mean"] == pytest.approx(exact["tau_mean"], abs=0.01)
    assert_allclose(idata["posterior"]["vine_tau"], post.draws["tau"], atol=1e-9)


@pytest.mark.slow
def test_a_prior_with_an_unknown_of_its_own_matches_quadrature_on_one_core():
    u = bv.PairCopula.from_tau("gumbel", 0.45).sample(40, seed=0)
    labels, taus = ["gumbel_0", "frank"], np.linspace(0.001, 0.9, 400)
    with pm.Model() as model:
        centre = pm.Normal("centre", 0.1, 0.05)
        bv.add_vine("v", pm.Data("u", u), structure=bv.Structure.dvine(["a", "b"]), families=labels)
        pm.Potential("pooling", pm.logp(pm.Normal.dist(centre, 0.1), model["v_tau"]))
        idata = pm.sample(1500, tune=200, chains=2, cores=1, **QUIETLY)
    logliks = [[bv.PairCopula.from_tau(f, tau).logpdf(u).sum() for tau in taus] for f in labels]
    log_prior = stats.norm.logpdf(taus, 0.1, np.hypot(0.05, 0.1)) + np.log([[1], [0.5]])
    mass = special.softmax(logliks + log_prior)
    post = bv.from_pymc(idata, model, "v")
    assert_allclose(bv.family_probabilities(post).values[0], mass.sum(axis=1), atol=0.035)
    assert float(post.draws["tau"].mean()) == pytest.approx((mass * taus).sum(), abs=0.008)


@pytest.mark.slow
def test_spawned_workers_give_the_draws_of_one_core():
    with pm.Model():
        bv.add_vine("v", uniforms(60), structure="rvine", families=FAMILIES)
        spawned = pm.sample(20, tune=20, chains=2, cores=2, mp_ctx="spawn", **QUIETLY)
        in_turn = pm.sample(20, tune=20, chains=2, cores=1, **QUIETLY)
    assert_allclose(spawned["posterior"]["v_tau"], in_turn["posterior"]["v_tau"])


def regression():
    """Sample a regression whose covariate gives two columns' ranks the wrong sign of dependence."""
    x = np.random.default_rng(1).normal(size=300)  # a seed that the noise does not use
    noise = special.ndtri(uniforms())
    data = 0.5 * noise + np.outer(x, [1, -1, 0])
    with pm.Model() as model:
        mu, slope = pm.Normal("mu", 0, 5, shape=3), pm.Normal("slope", 0, 5, shape=2)
        sigma = pm.HalfNormal("sigma", 2, shape=3)
        means = [mu[0] + slope[0] * x, mu[1] + slope[1] * pm.Data("x", x), mu[2]]
        margins = {name: pm.Normal.dist(means[j], sigma[j]) for j, name in enumerate(data)}
        bv.add_vine("y", data, structure=STRUCTURE, families=FAMILIES, margins=margins)
        idata = pm.sample(400, tune=300, chains=2, cores=2, **QUIETLY)
    return x, data, model, idata


@pytest.mark.slow
def test_regression_margins_agree_with_the_packages_own_and_every_analysis_works(tmp_path):
    x, data, model, idata = regression()
    bv.from_pymc(idata, model, "y").save(tmp_path / "fit.nc")
    post = bv.load(tmp_path / "fit.nc")
    law = bv.Law("normal", covariates=["x"])
    options = {"margins": {"a": law, "b": law, "c": "normal"}, "draws": 400}
    options["model_error"] = False  # as for a model of the user's own
    ours = quick_fit(data.assign(x=x), structure=STRUCTURE, families=FAMILIES, **options)
    table, expected = bv.summary(post), bv.summary(ours)
    assert table["family"].tolist() == expected["family"].tolist()
    assert_allclose(table["tau_mean"], expected["tau_mean"], atol=0.012)
    assert_allclose(table["tau_sd"], expected["tau_sd"], rtol=0.25)
    var, expected_var = (bv.value_at_risk(fit, [1, 1, 1], 0.95, draws=60) for fit in (post, ours))
    assert float(var.mean()) == pytest.approx(float(expected_var.mean()), rel=0.03)
    weights, expected_weights = (bv.portfolio_weights(fit, draws=20) for fit in (post, ours))
    assert_allclose(
        weights.mean(("chain", "draw")), expected_weights.mean(("chain", "draw")), atol=0.03
    )

    at_row = bv.simulate(post, 2000, given={"row_number": 7}, seed=0)["a"]
    assert (at_row.mean(), at_row.std()) == pytest.approx((x[7], 0.5), abs=0.08)
    pointwise = bv.with_log_likelihood(post).idata["log_likelihood"]["data"]
    theirs = pm.compute_log_likelihood(
        idata, model=model, extend_inferencedata=False, progressbar=False
    )
    assert_allclose(pointwise, theirs["y"], atol=1e-6)
    assert "<img" in bv.write_report(post, tmp_path / "report.html").read_text("utf-8")
    plt.close("all")

    with model:
        drawn = pm.sample_posterior_predictive(idata, progressbar=False, **IN_PYTHON)
    noise = drawn["posterior_predictive"]["y"].values.reshape(-1, 300, 3) - np.outer(x, [1, -1, 0])
    rows = noise[::10].reshape(-1, 3)
    assert stats.kendalltau(rows[:, 0], rows[:, 1])[0] == pytest.approx(
        table["tau_mean"].iloc[0], abs=0.02
    )
    assert_allclose(rows.std(axis=0), 0.5, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["add_vine", "pymc_model"])
def test_with_fixed_families_nutpie_samples_it(source):
    pytest.importorskip("nutpie")
    families = {edge: TRUTH[edge].label for edge in STRUCTURE.edges}
    options = {"structure": STRUCTURE, "families": families}
    if source == "add_vine":
        with pm.Model() as model:
            bv.add_vine("v", uniforms(), **options)
    else:
        model = bv.VineModel(uniforms(), margins="uniform", **options).pymc_model
    idata = pm.sample(500, tune=300, chains=2, nuts_sampler="nutpie", model=model, **QUIETLY)
    tau = idata["posterior"]["v_tau" if source == "add_vine" else "tau"]
    expected = bv.summary(quick_fit(uniforms(), margins="uniform", draws=500, **options))
    assert_allclose(tau.mean(("chain", "draw")), expected["tau_mean"], atol=0.006)
    assert_allclose(tau.std(("chain", "draw")), expected["tau_sd"], rtol=0.2)


@pytest.mark.slow
def test_the_prior_predictive_follows_the_priors_and_the_margins():
    """PyMC has no quantile function for a mixture."""
    data = pd.DataFrame(np.ones((200, 2)) + np.arange(200)[:, None], columns=["a", "b"])
    priors = bv.Priors(tau=stats.uniform(0.5, 0.01), dependent=0.7)
    with pm.Model():
        shift = pm.Normal("shift", 5, 1e-6)
        mixture = pm.NormalMixture.dist([0.3, 0.7], pt.stack([-shift, shift]), 1)
        margins = {"a": pm.Exponential.dist(2), "b": mixture}
        families = ["independence", "clayton_0"]
        bv.add_vine("y", data, structure="dvine", families=families, priors=priors, margins=margins)
        idata = pm.sample_prior_predictive(150, **IN_PYTHON)
    is_dependent = idata["prior"]["y_family"].values.ravel() == 1
    samples = idata["prior_predictive"]["y"].values[0]
    taus = np.array([stats.kendalltau(*sample.T)[0] for sample in samples])
    assert is_dependent.mean() == pytest.approx(0.7, abs=0.12)
    assert (taus[is_dependent].mean(), taus[~is_dependent].mean()) == pytest.approx(
        (0.505, 0), abs=0.025
    )
    assert samples[..., 0].mean() == pytest.approx(0.5, abs=0.015)
    assert (samples[..., 1] < 0).mean() == pytest.approx(0.3, abs=0.012)
    assert np.abs(samples[..., 1]).std() == pytest.approx(1, abs=0.02)


def with_a_covariate(covariate):
    """Return a model, and a trace of two draws in which the slope is 1."""
    data = returns(5)[["a", "b"]]
    with pm.Model() as model:
        means = pm.Normal("slope") * covariate()
        margins = {"a": pm.Normal.dist(means, 0.001), "b": pm.Normal.dist()}
        bv.add_vine("y", data, structure="dvine", families="gaussian", margins=margins)
    draws = {"slope": (("chain", "draw"), np.ones((1, 2)))}
    draws["y_x"] = ("chain", "draw", "y_edge", "y_param"), np.zeros((1, 2, 1, 1))
    groups = {"posterior": numbered(xr.Dataset(draws))}
    return model, to_idata(groups | {"constant_data": xr.Dataset({"x": ("i", np.arange(5.0))})})


@pytest.mark.parametrize("is_copy", [False, True])
def test_a_covariate_that_is_an_observed_variable_keeps_its_values(is_copy):
    model, idata = with_a_covariate(lambda: pm.Normal("x", observed=np.arange(5.0)))
    post = bv.from_pymc(idata, model.copy() if is_copy else model, "y")
    assert_allclose(post.idata["margins_by_row"]["loc"][0, :, 0], [np.arange(5)] * 2)


def test_new_covariates_are_predicted_by_pymc_and_refused_by_from_pymc():
    model, idata = with_a_covariate(lambda: pm.Data("x", np.arange(5.0)))
    pm.set_data({"x": np.array([7.0, 8.0, 9.0])}, model=model)
    model.set_dim("y_row", 3, range(3))
    drawn = pm.sample_posterior_predictive(
        idata, model, predictions=True, progressbar=False, **IN_PYTHON
    )
    assert_allclose(drawn["predictions"]["y"][0, 0, :, 0], [7, 8, 9], atol=0.01)
    with pytest.raises(ValueError, match="'x' have changed"):
        bv.from_pymc(idata, model, "y")


def test_the_step_counts_a_term_behind_a_transform_and_tunes_in_every_chain():
    with pm.Model() as model:
        bv.add_vine("y", uniforms(30), structure=STRUCTURE, families=FAMILIES)
        above = pm.Uniform("above", model["y_tau"][0], 1)
        pm.Normal("measured", above, 0.1, observed=0.5)
        step = VineStep([model["y_family"], model["y_x"]])
    point = model.initial_point()
    expected = model.compile_logp([above, model["measured"]], mode="FAST_COMPILE")(point)
    assert step._updates[0]._terms(point, False)[0] == pytest.approx(expected)
    step.stop_tuning()
    step.reset_tuning()
    assert step.tune


def test_the_density_of_data_that_the_model_computes_is_the_vines():
    scores = special.ndtri(uniforms(20).to_numpy())
    families = {edge: TRUTH[edge].label for edge in STRUCTURE.edges}
    with pm.Model() as model:
        shift = pm.Normal("shift")
        bv.add_vine("v", pm.math.invprobit(scores + shift), structure=STRUCTURE, families=families)
    point = {"shift": 0.2, "v_x": np.array([[0.3], [0.1], [-0.4]])}
    taus = 0.99 * special.ndtr(point["v_x"][:, 0]) * [1, 1, 2] - [0, 0.99, 0.99]
    vine = bv.Vine(STRUCTURE, list(map(bv.PairCopula.from_tau, families.values(), taus)))
    logp = model.compile_logp([model["v"]], mode="FAST_COMPILE")(point)
    assert logp == pytest.approx(vine.logpdf(special.ndtr(scores + 0.2)).sum(), rel=1e-5)


@pytest.mark.parametrize(
    "law",
    [
        lambda: pm.Beta.dist(2, 3),
        lambda: pm.Cauchy.dist(1, 2),
        lambda: pm.ChiSquared.dist(3),
        lambda: pm.ExGaussian.dist(1, 2, nu=3),
        lambda: pm.Exponential.dist(2),
        lambda: pm.Gamma.dist(2, 3),
        lambda: pm.Gumbel.dist(1, 2),
        lambda: pm.HalfCauchy.dist(2),
        lambda: pm.HalfNormal.dist(2),
        lambda: pm.InverseGamma.dist(2, 3),
        lambda: pm.Laplace.dist(1, 2),
        lambda: pm.Logistic.dist(1, 2),
        lambda: pm.LogNormal.dist(1, 2),
        lambda: pm.Moyal.dist(1, 2),
        lambda: pm.Normal.dist(1, 2),
        lambda: pm.Pareto.dist(2, 0.25),
        lambda: pm.StudentT.dist(4, mu=1, sigma=2),
        lambda: pm.Triangular.dist(0, 3, 1),
        lambda: pm.TruncatedNormal.dist(1, 2, lower=0),
        lambda: pm.Uniform.dist(-1, 2),
        lambda: pm.Wald.dist(2, 3),
        lambda: pm.Weibull.dist(2, 3),
    ],
)
def test_a_margin_is_kept_as_the_same_law(law):
    name, tensors = as_scipy("a", law())
    parameters = {key: tensor.eval(mode="FAST_COMPILE") for key, tensor in tensors.items()}
    values = np.array([0.4, 0.7])
    expected = pm.logp(law(), values).eval(mode="FAST_COMPILE")
    assert_allclose(getattr(stats, name).logpdf(values, **parameters), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {}, "'a' has no margin, so it must lie in"),
        (lambda: {"margins": {"d": pm.Normal.dist()}}, "margins names 'd'"),
        (lambda: {"margins": "garch"}, "must map columns to PyMC"),
        (lambda: {"margins": dict.fromkeys("abc", stats.norm())}, "must be a PyMC distribution"),
        (lambda: {"margins": dict.fromkeys("abc", pm.Normal("named"))}, "without a name"),
        (lambda: {"margins": dict.fromkeys("abc", pm.Poisson.dist(1))}, "is discrete"),
        (lambda: {"margins": dict.fromkeys("abc", pm.Normal.dist(np.ones(7)))}, "every row"),
        (lambda: {"structure": "learn"}, "one vine structure"),
        (lambda: {"data": pt.matrix()}, "give a Structure"),
        (lambda: {"data": uniforms().shift()}, "missing values in 'a'"),
    ],
)
def test_what_cannot_be_added_is_refused_and_leaves_no_part_behind(options, message):
    with pm.Model() as model, pytest.raises((TypeError, ValueError), match=message):
        bv.add_vine("v", **{"data": returns(), "structure": "rvine"} | options())
    assert not [name for name in model.named_vars if name.startswith("v")]
