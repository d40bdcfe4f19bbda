"""`fit`: what it recovers, its reproducibility, its priors, and its refusals."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from fitting import FAMILIES, STRUCTURE, TRUTH, quick_fit, ranks_fit, returns, uniforms
from numba.core import event
from scipy import stats

import bayesvine as bv
from bayesvine import limits
from bayesvine.mcmc import chains
from bayesvine.methods import joint
from bayesvine.numerics.tracing import compiler
from bayesvine.results import convergence


def same_draws(one, other):
    return one.draws.equals(other.draws)


@pytest.mark.parametrize("prices", [bv.datasets.eu_stocks, bv.datasets.fx_rates])
@pytest.mark.filterwarnings("ignore:.*volatility")
@pytest.mark.slow
def test_defaults_converge_on_real_data(prices):
    diagnosis = bv.diagnose(bv.fit(bv.log_returns(prices()), seed=1, progressbar=False))
    assert diagnosis.ok
    assert diagnosis.max_rhat <= 1.02
    assert diagnosis.min_ess >= 400


def test_recovers_families_and_orientation():
    post = quick_fit(uniforms(1500), margins="uniform", structure=STRUCTURE, families=FAMILIES)
    table = bv.summary(post, prob=0.999)
    for edge in STRUCTURE.edges:
        assert table.loc[edge, "family"] == TRUTH[edge].label
        assert abs(table.loc[edge, "tau_mean"] - TRUTH[edge].tau) < 4 * table.loc[edge, "tau_sd"]


def test_a_draws_vine_has_the_likelihood_that_was_sampled():
    u = uniforms()[["c", "a", "b"]]
    options = {"structure": bv.Structure.cvine(["b", "c", "a"]), "families": ["tawn", "clayton"]}
    post = quick_fit(u, margins="uniform", log_likelihood=True, **options)
    assert list(post.structure.edges) == ["a,b", "c,b", "c,a|b"]
    draws = post.idata["posterior"].isel(chain=1, draw=7)
    vine = post.vine(1, 7)
    np.testing.assert_allclose(
        vine.logpdf(u), post.idata["log_likelihood"]["data"][1, 7], atol=1e-9
    )
    for edge in post.structure.edges:
        assert vine[edge].tau == pytest.approx(float(draws["tau"].sel(edge=edge)))
        assert vine[edge].params == pytest.approx(draws["params"].sel(edge=edge).dropna("param"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # ArviZ's R-hat of a constant
def test_arviz_takes_the_result():
    post = bv.with_log_likelihood(ranks_fit())
    assert "log_likelihood" not in ranks_fit().groups
    assert post.idata["log_likelihood"]["data"].dims == ("chain", "draw", "row")
    assert len(az.summary(post.idata, var_names=["lambda_lower"])) == 3
    loo = az.loo(post.idata, pointwise=True)
    assert np.median(loo.pareto_k) < 0.5


@pytest.mark.parametrize("start_method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_draws_depend_on_the_seed_and_not_on_the_cores(monkeypatch, start_method):
    monkeypatch.setattr(chains, "_start_method", lambda: start_method)
    one, two, other = (
        quick_fit(returns(), families=FAMILIES, chains=3, draws=20, tune=20, cores=cores, seed=seed)
        for cores, seed in [(1, 5), (2, 5), (1, 6)]
    )
    assert same_draws(one, two)
    assert not same_draws(one, other)


def test_chains_that_have_converged_are_not_assessed_a_second_time(monkeypatch):
    """The sampler has its own reference to `assess`, which this does not replace."""
    with monkeypatch.context() as patch:
        patch.setattr(convergence, "assess", lambda *_: pytest.fail("assessed a second time"))
        u = uniforms(100)[["a", "b"]]
        post = bv.fit(u, margins="uniform", families="frank", cores=1, seed=0, progressbar=False)
    assert bv.diagnose(post).ok


def test_a_second_fit_compiles_nothing():
    quick_fit(returns(), draws=10, tune=20)
    loaded = compiler._load.cache_info().misses
    with event.install_recorder("numba:compile") as recorder:
        quick_fit(np.random.default_rng(0).normal(size=(77, 5)), draws=10, tune=20, truncation=2)
    assert recorder.buffer == []
    assert compiler._load.cache_info().misses == loaded


def test_ctrl_c_keeps_the_draws_so_far(monkeypatch):
    whole = quick_fit(returns(), families=FAMILIES)
    batches = joint.batches

    def interrupted(start, iterations, *warm_up):
        yield from batches(start, 60 if iterations == 60 else 25, *warm_up)
        if iterations != 60:
            raise KeyboardInterrupt

    monkeypatch.setattr(joint, "batches", interrupted)
    with pytest.warns(bv.ConvergenceWarning) as caught:
        post = bv.fit(returns(), families=FAMILIES, tune=60, chains=2, seed=0, progressbar=False)
    assert "interrupted; keeping 25 draws" in str(caught[0].message)
    assert post.draws.equals(whole.draws.isel(draw=slice(25)))


def test_negative_dependence_with_and_without_a_rotation_that_suits_it():
    u = bv.PairCopula("gaussian", -0.5).sample(200, seed=0)
    rotated = bv.summary(quick_fit(u, families=["clayton"]))
    assert rotated.loc["x0,x1", "family"] in {"clayton_90", "clayton_270"}
    pinned = bv.summary(quick_fit(u, families=["gumbel_0"]))
    assert 0 < pinned.loc["x0,x1", "tau_mean"] < 0.03


@pytest.mark.slow
def test_ten_rows_of_thirty_columns():
    data = np.random.default_rng(0).normal(size=(10, 30))
    with pytest.warns(bv.DataWarning, match="10 rows are few for 30 columns"):
        post = quick_fit(data, draws=10, tune=10, chains=1)
    assert np.isfinite(post.idata["posterior"]["tau"]).all()


def test_priors_move_the_posterior():
    priors = bv.Priors(
        nu=stats.uniform(3, 1),
        families={"gaussian": 0},
        edges={"c,b": bv.Priors(tau=stats.uniform(0.1, 0.1), dependent=1)},
    )
    families = ["independence", "gaussian", "student", "clayton_90"]
    post = quick_fit(uniforms(), structure=STRUCTURE, families=families, priors=priors)
    draws = post.idata["posterior"]
    probabilities = bv.family_probabilities(post)
    assert (probabilities["gaussian"] == 0).all()
    assert probabilities.loc["b,c", "student"] == 1
    assert ((draws["tau"].sel(edge="b,c") - 0.15).pipe(abs) <= 0.05).all()
    assert ((draws["params"].sel(edge="a,b", param=1) - 3.5).pipe(abs) <= 0.5).all()


def test_the_pymc_model_has_the_density_that_is_sampled():
    model = bv.VineModel(returns(), families=FAMILIES)
    target = model._at_posterior_mode
    rng = np.random.default_rng(0)
    logp = model.pymc_model.compile_logp(mode="FAST_COMPILE")
    slope = model.pymc_model.compile_dlogp(mode="FAST_COMPILE")

    def point(position):
        return target.mode | target.continuous(position)

    position, step = rng.normal(size=(2, len(target.position(target.mode)))) * [[1], [1e-5]]
    change = logp(point(position + step)) - logp(point(position - step))
    assert change / 2 == pytest.approx(slope(point(position)) @ step, rel=1e-5)
    np.testing.assert_allclose(slope(point(position)), -target.loss(position)[1], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": ["gumble"]}, "did you mean 'gumbel'"),
        ({"families": ["independence"]}, "no dependent family"),
        ({"margins": "rank"}, "unknown margins 'rank'"),
        ({"margins": {"z": "ranks"}}, "'z', which is not among"),
        ({"margins": "uniform"}, r"uniform data lie in \[0, 1\]"),
        ({"structure": "vine"}, "structure must be"),
        ({"structure": bv.Structure.dvine(["a", "b", "z"])}, "the data's columns are"),
        ({"truncation": 0}, "truncation"),
        ({"method": "vi"}, "method must be"),
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"priors": bv.Priors(edges={"a,z": bv.Priors()})}, "'a,z' is not an edge"),
        ({"priors": bv.Priors(families={"bb8": 2})}, "names 'bb8'"),
        ({"priors": bv.Priors(nu=stats.uniform(0, 1))}, "student.nu has no mass"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(returns(), **options)


def test_degenerate_columns_are_refused_before_sampling():
    data = returns()
    with pytest.raises(bv.DataError, match="'a' and 'twice'"):
        bv.fit(pd.concat([data, -2 * data["a"].rename("twice")], axis=1))
    with pytest.raises(bv.DataError, match="'flat' is constant"):
        bv.fit(data.assign(flat=1.0))


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, bayesvine as bv, bayesvine.cli\n"
        "assert not {'numpy', 'pandas'} & set(sys.modules)\n"
        "in_pymc = 'VineCopula', 'ops', 'add_vine', 'from_pymc'\n"
        "[getattr(bv, name) for name in bv.__all__ if name not in in_pymc]\n"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_draws_are_kept_if_the_log_likelihood_is_too_large(monkeypatch):
    monkeypatch.setattr(limits, "MOST_POINTWISE", 1000)
    options = {"families": "gaussian", "method": "sequential", "log_likelihood": True}
    with pytest.raises(ValueError, match="over the limit"):
        quick_fit(returns(100), **options)
    with pytest.warns(UserWarning, match="log-likelihood is left out"):
        assert (
            quick_fit(returns(100), draws=None, **options).idata["posterior"].sizes["draw"] == 500
        )


def test_a_prior_on_rotations_needs_its_label_in_column_order():
    priors = bv.Priors(edges={"b,a": bv.Priors(families={"clayton_90": 5})})
    with pytest.raises(ValueError, match="column order"):
        bv.VineModel(returns(), priors=priors)


def test_results_repeat_the_fits_approximations():
    post = ranks_fit()
    tails = bv.tail_dependence(post)
    tables = bv.summary(post), bv.summary(tails), bv.family_probabilities(post)
    for result in (tails, *tables, bv.simulate(post, 5), bv.log_predictive(post, returns(5))):
        assert "principal components" in result.attrs["approximations"]
    assert bv.estimate(uniforms(), families="gaussian", method="mle").method == "mle"
