"""`VineModel.pymc_model` is the model that is sampled, with whatever a user adds to it."""

import numpy as np
import pytest
from fitting import FAMILIES, STRUCTURE, returns, short_chains, uniforms
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.backend.versions import import_pymc

pm = import_pymc()

U = bv.PairCopula.from_tau("gumbel", 0.45).sample(40, seed=0)
LABELS = ["gumbel_0", "frank"]
TAUS = np.linspace(0.001, 0.9, 400)


def pair_model():
    return bv.VineModel(U, margins="uniform", families=LABELS)


def log_posterior_of_pair():
    """Return the log posterior by family and tau.

    Frank's uniform prior on tau spans both signs, so its density is half of Gumbel's.
    """
    logliks = [[bv.PairCopula.from_tau(f, tau).logpdf(U).sum() for tau in TAUS] for f in LABELS]
    return logliks + np.log([[1], [0.5]])


def fitted(model, draws=1000, **options):
    with short_chains():
        defaults = {"chains": 2, "cores": 1, "seed": 0, "progressbar": False}
        return model.fit(draws=draws, **defaults | options)


@pytest.mark.slow
def test_a_potential_and_variables_of_both_kinds_match_quadrature(tmp_path):
    model = pair_model()
    with model.pymc_model as graph:
        centre = pm.Normal("centre", 200, 100)  # in thousandths, so far from a unit scale
        is_vague = pm.Bernoulli("is_vague", 0.3)
        spread = 0.05 + 0.1 * is_vague
        pm.Potential("pooling", pm.logp(pm.Normal.dist(centre / 1000, spread), graph["tau"]))
        pm.Potential("preference", np.log(3) * pm.math.eq(graph["family"][0], 1))
        pm.Deterministic("gap", graph["tau"] - centre / 1000, dims="edge")
    fitted(model, 2000).save(tmp_path / "fit.nc")
    post = bv.load(tmp_path / "fit.nc")

    variances = 0.1**2 + np.array([0.05, 0.15])[:, None, None] ** 2
    log_prior = stats.norm.logpdf(TAUS, 0.2, np.sqrt(variances)) + np.log([[1], [3]])
    mass = special.softmax(log_posterior_of_pair() + log_prior + np.log([[[0.7]], [[0.3]]]))
    centres = 1000 * (0.2 + 0.1**2 / variances * (TAUS - 0.2))
    draws = post.idata["posterior"]
    assert_allclose(bv.family_probabilities(post).values[0], mass.sum(axis=(0, 2)), atol=0.035)
    assert float(draws["tau"].mean()) == pytest.approx((mass * TAUS).sum(), abs=0.008)
    assert float(draws["is_vague"].mean()) == pytest.approx(mass[1].sum(), abs=0.05)
    assert float(draws["centre"].mean()) == pytest.approx((mass * centres).sum(), abs=10)
    assert_allclose(draws["gap"], draws["tau"] - draws["centre"] / 1000, atol=1e-12)


def test_a_hard_limit_that_excludes_the_mode_is_kept():
    model = pair_model()
    with model.pymc_model as graph:
        pm.Potential("limit", pm.math.switch(pm.math.eq(graph["family"], 1), 0, -np.inf))
    assert bv.family_probabilities(fitted(model, 100)).values[0].tolist() == [0, 1]
    with model.pymc_model:
        pm.Potential("impossible", pm.math.switch(graph["tau"] > 1, 0, -np.inf))
    with pytest.raises(ValueError, match="no finite log-density"):
        fitted(model)


@pytest.mark.slow
def test_a_prior_on_a_margins_parameter_is_counted_on_two_cores():
    data = returns(100)
    model = bv.VineModel(data, margins="normal", structure=STRUCTURE, families="gaussian")
    with model.pymc_model as graph:
        pm.Normal("measured", graph["mu"][1], 1e-5, observed=0.003)
    mu = fitted(model, 100, cores=2).draws["mu"].sel(variable="b")
    assert float(mu.mean()) == pytest.approx(0.003, abs=5e-6)
    assert float(mu.std()) == pytest.approx(1e-5, rel=0.3)


@pytest.mark.parametrize(
    "options",
    [{"structure": "learn"}, {"structure": bv.Rival("gaussian")}, {"outliers": True}],
    ids=["learnt", "rival", "outliers"],
)
def test_additions_go_with_other_kinds_of_copula(options):
    families = {} if isinstance(options.get("structure"), bv.Rival) else {"families": "gaussian"}
    model = bv.VineModel(uniforms(60), margins="uniform", **families, **options)
    with model.pymc_model as graph:
        pm.Potential("prior", pm.logp(pm.Normal.dist(0, 0.01), graph["tau"]))
    assert float(abs(fitted(model, 40, tune=40).draws["tau"]).mean()) < 0.02


def test_a_users_names_may_be_the_samplers_own():
    model = pair_model()
    with model.pymc_model:
        for name in ("energy", "eta", "rough"):
            pm.Normal(name, 7, 0.01)
    post = fitted(model, 10, tune=10)
    assert "added in PyMC: energy, eta and rough" in repr(post)
    draws = post.draws
    assert_allclose([draws["energy"], draws["eta"], draws["rough"]], 7, atol=0.06)


def test_a_term_on_a_coordinate_that_no_family_uses_is_counted():
    model = bv.VineModel(U, margins="uniform", families=["frank", "student"])
    with model.pymc_model as graph:
        pm.Potential("frank only", pm.math.switch(graph["family"][0] > 0, -np.inf, 0))
        pm.Normal("measured", graph["xi"][0, 1], 0.1, observed=2.0)
        pm.Deterministic("unused", graph["xi"][0, 1])
    assert float(fitted(model, 50, tune=20).draws["unused"].min()) > 1.5


def test_what_cannot_count_an_addition_says_what_can():
    model = bv.VineModel(returns(), margins="normal", families="gaussian", feedback=False)
    with model.pymc_model:
        pm.Normal("extra")
    with pytest.raises(ValueError, match=r"cut posterior.*'extra'.*feedback=True"):
        model.fit()
    with pytest.raises(ValueError, match=r"sequential.*'extra'.*method='joint'"):
        model.fit(method="sequential")


def test_looking_at_the_model_changes_no_draw():
    looked_at = pair_model()
    assert looked_at.pymc_model.named_vars_to_dims["tau"] == ("edge",)
    assert fitted(looked_at, 20).draws.equals(fitted(pair_model(), 20).draws)


def test_the_graph_shows_the_recorded_quantities_and_the_priors():
    model = bv.VineModel(returns(), margins="skewt", structure=STRUCTURE, families=FAMILIES)
    graph, at_posterior_mode = model.pymc_model, model._at_posterior_mode
    kinds = {rv.name: type(rv.owner.op).__name__ for rv in graph.free_RVs}
    assert list(kinds) == ["family", "xi", "eta"] and "Flat" not in "".join(kinds.values())
    assert all(graph.named_vars_to_dims[rv.name] for rv in graph.unobserved_RVs)
    assert "xi -> tau" in pm.model_to_graphviz(graph).source

    rng = np.random.default_rng(0)
    point = at_posterior_mode.origin | at_posterior_mode.continuous(
        rng.normal(size=len(at_posterior_mode.trust))
    )
    trace = {name: value[None, None] for name, value in point.items()}
    recorded = at_posterior_mode.record(trace, np.random.SeedSequence(0))["posterior"]
    names = ["tau", "lambda_lower", "lambda_upper", "params", "mu", "sigma"]
    tensors = graph.replace_rvs_by_values([graph[name] for name in names])
    shown = graph.compile_fn(tensors, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
    for name, values in zip(names, shown, strict=True):
        assert_allclose(values, recorded[name][0, 0])
    total = graph.compile_logp(mode="FAST_COMPILE")(point)
    assert total == pytest.approx(at_posterior_mode.log_posterior(point)[0])


def test_pymc_draws_the_documented_prior():
    graph = pair_model().pymc_model
    family, tau = pm.draw([graph["family"], graph["tau"]], 600, 0, mode="FAST_COMPILE")
    assert stats.kstest(tau[family == 0], stats.uniform(0, 0.99).cdf).pvalue > 0.001
    assert stats.kstest(tau[family == 1], stats.uniform(-0.99, 1.98).cdf).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"structure": "learn"},
        {"structure": bv.Rival("student")},
        {"dynamics": "score", "outliers": True, "margins": "garch"},
        {"dynamics": "ar1"},
        {"dynamics": "regimes"},
        {"lags": 2},
    ],
    ids=str,
)
def test_every_kind_of_model_is_drawn_and_counts_a_variable(options):
    data = returns(150)["a"] if "lags" in options else returns(150)
    families = {} if isinstance(options.get("structure"), bv.Rival) else {"families": FAMILIES}
    model = bv.VineModel(data, feedback=True, **families, **options)
    with model.pymc_model:
        pm.Normal("extra", 5000, 1000)
    assert "xi -> likelihood" in pm.model_to_graphviz(model.pymc_model).source
    extra = fitted(model, 60, tune=40).draws["extra"]
    assert (float(extra.mean()), float(extra.std())) == pytest.approx((5000, 1000), abs=400)
