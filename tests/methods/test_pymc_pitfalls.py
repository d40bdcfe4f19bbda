"""Margins and potentials in a user's PyMC model that would give a wrong answer without a word."""

import multiprocessing
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from fitting import returns, short_chains
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvine as bv
from bayesvine.backend.versions import import_pymc
from bayesvine.methods.embedded import step
from bayesvine.methods.embedded.step import VineStep

pm = import_pymc()

PAIR = bv.Structure.dvine(["a", "b"])
U = pd.DataFrame(bv.PairCopula.from_tau("gumbel", 0.5).sample(200, seed=1), columns=["a", "b"])
AMOUNTS = U.assign(a=stats.invgauss(2 / 9, scale=9).ppf(U["a"]))
AGES = np.linspace(20, 60, len(U))
QUIETLY = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def add(law, data=AMOUNTS):
    return bv.add_vine("y", data, structure=PAIR, families="gumbel_0", margins={"a": law})


def test_a_wald_margin_has_the_density_that_scipy_gives():
    with pm.Model() as model:
        add(pm.Wald.dist(mu=2, lam=9))
    point = {"y_x": np.zeros((1, 1))}
    copula = bv.PairCopula.from_tau("gumbel", 0.495)
    expected = stats.invgauss(2 / 9, scale=9).logpdf(AMOUNTS["a"]) + copula.logpdf(U.to_numpy())
    found = model.compile_logp([model["y"]], sum=False, mode="FAST_COMPILE")(point)[0]
    assert_allclose(found, expected, atol=1e-4)


@pytest.mark.slow
def test_a_wald_margin_gives_the_tau_of_maximum_likelihood():
    with pm.Model() as model:
        add(pm.Wald.dist(mu=pm.HalfNormal("mu", 5), lam=pm.HalfNormal("lam", 20)))
        idata = pm.sample(200, tune=200, chains=1, **QUIETLY)
    tau = bv.summary(bv.from_pymc(idata, model, "y")).iloc[0]

    def loss(x):
        law = stats.invgauss(x[0] / x[1], scale=x[1])
        u = np.c_[law.cdf(AMOUNTS["a"]), U["b"]]
        return -(law.logpdf(AMOUNTS["a"]) + bv.PairCopula.from_tau("gumbel", x[2]).logpdf(u)).sum()

    best = optimize.minimize(loss, [2, 9, 0.5], method="Nelder-Mead").x
    assert tau["tau_mean"] == pytest.approx(best[2], abs=0.015)
    assert 0.02 < tau["tau_sd"] < 0.045


def exponential(rate, logcdf=None, constant=0.0):
    def logp(x, rate):
        return pt.switch(x > 0, pt.log(rate) - rate * x + constant, -np.inf)

    def guarded(x, rate, **_):  # PyMC 5 passes a name too
        formula = logcdf or (lambda x, rate: pt.log1mexp(-rate * x))
        return pt.switch(x > 0, formula(x, rate), -np.inf)

    return pm.CustomDist.dist(rate, logp=logp, logcdf=guarded)


WRONG = {
    "scale for rate": lambda x, rate: pt.log1mexp(-x / rate),  # right at PyMC's starting point
    "survival function": lambda x, rate: -rate * x,
    "half the cdf": lambda x, rate: pt.log1mexp(-rate * x) - np.log(2),
    "no logarithm": lambda x, rate: 1 - pt.exp(-rate * x),
    "in one tail": lambda x, rate: pt.log1mexp(-rate * x - pt.maximum(rate * x - 2, 0)),
    "another shape": lambda x, rate: pt.log1mexp(-((rate * x) ** 1.1)),
}


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("fault", WRONG)
def test_a_logcdf_that_is_not_the_integral_of_the_density_is_refused(fault, by_row):
    with pm.Model() as model:
        rate = pm.HalfNormal("rate") * (np.linspace(0.9, 1.1, len(U)) if by_row else 1)
        with pytest.raises(ValueError, match="`logcdf` of the margin of 'a'"):
            add(exponential(rate, WRONG[fault]))
    assert list(model.named_vars) == ["rate"]


def test_a_wrong_logcdf_is_found_under_a_log_link_on_large_values():
    with pm.Model(), pytest.raises(ValueError, match="does not agree with its `logp`"):
        add(exponential(pt.exp(pm.Normal("slope") * 1000 * AGES), WRONG["scale for rate"]))


def test_a_wrong_logcdf_is_found_when_the_data_are_far_from_the_priors():
    with pm.Model(), pytest.raises(ValueError, match="does not agree with its `logp`"):
        data = pt.as_tensor(AMOUNTS.to_numpy() * [1e6, 1])
        add(exponential(pm.HalfNormal("rate"), WRONG["scale for rate"]), data)


RIGHT = {
    "own": lambda s: exponential(s),
    "own, without a constant": lambda s: exponential(s, constant=0.9),
    "by row": lambda s: pm.Gamma.dist(2, s * np.linspace(1, 50, len(U))),
    "a log link on ages": lambda s: pm.Gamma.dist(pt.exp(pm.Normal("slope") * AGES), s),
    "a pole": lambda s: pm.Gamma.dist(0.01 * s, 1),
    "narrow and far": lambda s: pm.Normal.dist(1e9, 1e-4 * s),
    "a kink": lambda s: pm.Laplace.dist(0, s),
    "a gap": lambda s: pm.NormalMixture.dist([0.5, 0.5], [-40, 40], s),
    "bounded": lambda s: pm.TruncatedNormal.dist(0, s, lower=0, upper=20),
    "an atom": lambda s: pm.Censored.dist(pm.Normal.dist(0, s), lower=0, upper=None),
    "heavy tails": lambda s: pm.StudentT.dist(0.3 * s),
    "few digits": lambda s: pm.StudentT.dist(0.1 * s * np.linspace(1, 2, len(U))),
    "Wald": lambda s: pm.Wald.dist(mu=2 * s, lam=s, alpha=0.1),
}


@pytest.mark.parametrize("kind", RIGHT)
def test_a_right_logcdf_is_accepted(kind):
    with pm.Model() as model:
        add(RIGHT[kind](pm.HalfNormal("s")))
    assert "y" in model.named_vars


def groups_model(families, potential, groups=2, rows=30):
    """Return the manual's model of several groups, whose taus are 0.3 to 0.5."""
    with pm.Model() as model:
        centre, spread = pm.Uniform("centre", -1, 1), pm.HalfNormal("spread", 0.2)
        shared = pm.TruncatedNormal.dist(centre, spread, lower=-0.99, upper=0.99)
        for k, tau in enumerate(np.linspace(0.3, 0.5, groups)):
            u = bv.PairCopula.from_tau("gaussian", tau).sample(rows, seed=k)
            bv.add_vine(f"g{k}", u, structure=PAIR, families=families)
            pm.Potential(f"pooling{k}", potential(shared, model[f"g{k}_tau"]))
    return model


def where_dependent(shared, tau):
    return pt.where(pt.eq(tau, 0), 0, pm.logp(shared, tau) + np.log(1.98))


def vine_step(model):
    return VineStep([v for v in model.free_RVs if v.name.startswith("g")], model=model)


def test_a_shared_density_on_independent_edges_draws_a_warning_and_the_remedies_do_not():
    with pytest.warns(UserWarning, match="'pooling0' and 'pooling1', .* improper"):
        vine_step(groups_model(["independence", "gaussian"], pm.logp))
    with warnings.catch_warnings(action="error", category=UserWarning):
        vine_step(groups_model(["frank", "gaussian"], pm.logp))
        vine_step(groups_model(["independence", "gaussian"], where_dependent))
        vine_step(groups_model(["independence", "gaussian"], lambda _, tau: -(tau**2)))


def test_the_same_potential_on_the_model_behind_fit_draws_the_warning():
    model = bv.VineModel(returns(40), margins="pseudo", families=["independence", "gaussian"])
    with model.pymc_model as graph:
        shared = pm.Normal.dist(0, pm.LogNormal("spread", -1, 0.1))
        pm.Potential("pooling", pm.logp(shared, graph["tau"]))
    with short_chains(), pytest.warns(UserWarning, match="'pooling', .* improper"):
        model.fit(draws=2, tune=2, chains=1, seed=0, progressbar=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("families", "potential"),
    [(["gaussian", "frank"], pm.logp), (["independence", "gaussian"], where_dependent)],
)
def test_the_manuals_recipes_recover_the_taus_of_five_groups(families, potential):
    model = groups_model(families, potential, groups=5, rows=60)
    trace = pm.sample(300, tune=200, chains=1, model=model, **QUIETLY)["posterior"]
    taus = np.array([trace[f"g{k}_tau"].values.ravel() for k in range(5)])
    assert_allclose(taus.mean(axis=1), np.linspace(0.3, 0.5, 5), atol=0.15)
    assert ((taus.std(axis=1) > 0.025) & (taus.std(axis=1) < 0.09)).all()
    assert float(trace["centre"].mean()) == pytest.approx(0.4, abs=0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
@pytest.mark.parametrize(
    ("platform", "start", "count"),
    [("darwin", "fork", 1), ("darwin", "spawn", 0), ("linux", "fork", 0)],
)
def test_a_forked_worker_on_macos_advises_spawning_once(monkeypatch, platform, start, count):
    model = groups_model(["frank", "gaussian"], lambda _, tau: -(tau**2), groups=1)
    method, point = vine_step(model), model.initial_point()
    worker = multiprocessing.get_context(start).Process()
    monkeypatch.setattr(step, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(step, "multiprocessing", SimpleNamespace(current_process=lambda: worker))
    with warnings.catch_warnings(record=True, action="always") as caught:
        method.step(method.step(point)[0])
    assert sum("mp_ctx='spawn'" in str(warning.message) for warning in caught) == count
