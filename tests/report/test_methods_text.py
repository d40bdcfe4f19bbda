import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting import STRUCTURE, quick_fit, ranks_fit, returns, uniforms
from scipy import stats

import bayesvine as bv
from bayesvine.families import registry
from bayesvine.model.recording import numbered
from bayesvine.report.paper.citations import surnames_and_year
from bayesvine.results.arviz_versions import to_idata

REFERENCE = Path(__file__).parents[1] / "reference"
QUICK = {"method": "sequential", "draws": 5, "families": ["gaussian", "frank"]}


def described(post):
    """Return the paragraph, after checking that it and its references cite the same works."""
    paragraph, *lists = bv.methods_text(post).split("\n\n")
    assert "\n" not in paragraph and not re.search(r"\bnan\b|\bNone\b|[{}]|  ", paragraph)
    entries = lists[0].splitlines()[1:] if lists and lists[0].startswith("References") else []
    listed = {(names[0], year) for names, year in map(surnames_and_year, entries)}
    cited = re.findall(r"(?:\(|; )([\w-]+)(?: and [\w -]+| et al\.)?, (\d{4})(?=[;)])", paragraph)
    assert set(cited) == listed
    return paragraph


def check(post, says, omits=()):
    paragraph = described(post)
    assert [words for words in says if words not in paragraph] == []
    assert [words for words in omits if words in paragraph] == []


def test_it_states_the_fit_as_it_was_run_and_as_it_is_saved(tmp_path):
    post = ranks_fit()
    diagnosis = bv.diagnose(post)
    says = [
        "300 observations of 3 variables (a, b and c)",
        "rank likelihood (Hoff, 2007)",
        "specified in advance",
        "independence, Gaussian, and the four rotations of Clayton and Gumbel",
        "probability 0.9^t",
        "2 chains of 200 draws, after 60 warm-up iterations each (seed 0)",
        f"R-hat was {diagnosis.max_rhat:.3f}",
        f"size {diagnosis.min_ess:.0f}",
        *post.approximations,
    ]
    check(post, says, omits=["Student", "GHK", "exact posterior", "cut"])
    post.save(tmp_path / "fit.nc")
    assert bv.methods_text(bv.load(tmp_path / "fit.nc")) == bv.methods_text(post)


def test_chains_that_failed_and_rows_that_were_dropped_are_not_hidden():
    table = uniforms(100)
    table.iloc[0, 0] = np.nan
    with pytest.warns(bv.DataWarning) as caught:
        post = quick_fit(table, margins="uniform", families="gaussian", draws=10)
    check(post, ["99 observations", "provisional", "exact posterior"], ["Metropolis", "average"])
    doubts = bv.methods_text(post).partition("Warnings to resolve or report\n")[2].splitlines()
    assert doubts == [*bv.diagnose(post).findings, str(caught[0].message)]


def test_the_stated_default_priors_are_those_that_the_model_draws_from():
    options = {"margins": "uniform", "families": ["independence", "student"], "outliers": 0.1}
    model = bv.VineModel(uniforms(20), structure=STRUCTURE, **options)
    prior = model.prior_predictive(1500, seed=0)["prior"]
    says = ["0.9^t", "between -0.99 and 0.99", "freedom was Beta(1, 2)", "outliers was Beta(1, 9)"]
    check(quick_fit(uniforms(50), draws=8, tune=10, chains=1, **options), says)

    is_dependent = prior["family"].values[0] == 1
    assert is_dependent.mean(axis=0) == pytest.approx([0.9, 0.9, 0.81], abs=0.035)
    laws = [
        (prior["tau"].values[0][is_dependent], stats.uniform(-0.99, 1.98)),
        (2 / prior["params"].values[0, ..., 1][is_dependent], stats.beta(1, 2)),
        (prior["outlier_share"].values[0], stats.beta(1, 9)),
    ]
    assert min(stats.kstest(draws, law.cdf).pvalue for draws, law in laws) > 0.001


OWN_PRIORS = bv.Priors(
    tau=stats.norm(0, 0.4),
    nu=stats.uniform(2, 8),
    dependent=[1.0, 0.5],
    families={"student": 3},
    edges={"a,b": bv.Priors(tau=stats.norm(0.5, 0.1))},
    margins={"a": {"mu": stats.norm(0, 2)}},
)
CASES = {
    "selection": (
        {"structure": bv.Selection("dvine", weight="rho"), "truncation": 1},
        ["a D-vine", "heaviest path", "Spearman's rho", "after 1 tree", "10 draws from an approx"],
        ["No-U-Turn", "R-hat", "Dissmann", "simplifying"],
    ),
    "own weight": (
        {"structure": bv.Selection(weight=lambda u, v: 1.0, exhaustive=True)},
        ["exhaustively", "a function of our own"],
        ["lambda", "Dissmann"],
    ),
    "graph": (
        {"structure": bv.Dag({"b": ["a"], "c": ["b"]})},
        ["Bayesian network", "given graph of 2 arcs"],
        ["vine copula"],
    ),
    "regression": (
        {"structure": bv.Regression("b")},
        ["The variable b was modelled by a D-vine regression", "by conditional AIC."],
        ["given graph"],
    ),
    "market": ({"structure": bv.MarketVine("b", ["a", "c"], "cvm")}, ["market"], ["Dissmann"]),
    "fixed families": (
        {"structure": STRUCTURE, "families": {"a,b": "clayton", "b,c": "frank"}},
        ["family of each pair copula was specified"],
        ["candidate", "0.9^t", "average"],
    ),
    "own priors": (
        {
            "priors": OWN_PRIORS,
            "families": ["independence", "student", "frank"],
            "structure": STRUCTURE,
            "margins": "normal",
        },
        [
            "norm(0, 0.4)",
            "uniform(2, 8)",
            "1.0 and 0.5",
            "a to a + w",
            "student: 3",
            "a,b (tau: norm(0.5, 0.1))",
        ],
        ["0.9^t", "Beta(1, 2)", "-0.99"],
    ),
    "filters": (
        {"margins": "market_garch", "dynamics": "score"},
        [
            "AR(1) mean",
            "GJR-GARCH",
            "all variables' average",
            "skew-t",
            "was cut",
            "one shared score-driven",
            "never independent",
            "constant level",
        ],
        ["rank likelihood"],
    ),
    "mixed margins": (
        {"margins": {"a": "student", "b": "pseudo"}, "two_stage": True},
        ["a had a Student's t margin", "Each of b and c was replaced by its", "too narrow"],
        ["default priors"],
    ),
    "single rotations": (
        {"families": ["gaussian", "clayton_0", "clayton_90"], "structure": "learn"},
        ["the candidates had equal weights", "drawn tree by tree", "generalised Pareto"],
        ["reversible", "rotations"],
    ),
    "automatic margins": (
        {"margins": {"a": "auto", "b": "pseudo", "c": "pseudo"}, "families": ["gaussian", "bb7"]},
        [
            "For a, the margin was first selected by BIC",
            "approximately so for BB7",
            "the 2 families",
        ],
        ["Pareto"],
    ),
    "not simplified": (
        {"structure": STRUCTURE, "dynamics": bv.Dynamics("regression", ["a,c|b"], ["b"])},
        ["On 1 edge", "linear in b"],
        ["simplifying"],
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:the vine is truncated")
def test_each_option_is_described_and_no_other(case):
    options, says, omits = CASES[case]
    check(quick_fit(returns(120), **QUICK | options), says, omits)


def test_a_law_is_described_with_its_covariates_censoring_and_gaps():
    table = np.exp(50 * returns(120)).rename(columns={"c": "age"})
    table = table.assign(capped=table["a"] > 2, a=table["a"].clip(upper=2))
    table.iloc[:3, 1] = np.nan
    margins = {"a": bv.Law("weibull", ["age"], right_censored="capped"), "b": "exponential"}
    says = [
        "2 variables (a and b)",
        "a Weibull margin, with a regression on age and right censoring marked by capped",
        "an exponential margin",
        "3 values as missing at random",
        "GHK",
        "bivariate copula",
    ]
    check(quick_fit(table, margins=margins, missing="impute", **QUICK), says, ["tree by tree"])


def test_a_point_estimate_and_its_bootstrap_have_no_prior():
    estimate = bv.estimate(returns(120), margins="normal", criterion="bic", families="clayton")
    says = ["maximum likelihood, tree by tree", "estimated first", "by BIC", "point estimate"]
    check(estimate, says, ["prior", "chain"])
    replications = estimate.bootstrap(3, seed=5, cores=1, progressbar=False)
    says = [*says[:3], "3 replications of a parametric bootstrap (seed 5)"]
    check(replications, says, ["prior", "chain"])


def test_an_estimate_of_a_series_names_the_margin_of_the_series():
    estimate = bv.estimate_series(returns(120)["a"], 2, "normal", families="gaussian")
    check(estimate, ["one series (a) of 120", "a normal margin", "2 lags"], ["uniform scale"])


def test_a_nested_rival_is_described_by_its_groups():
    rival = bv.Rival("gumbel", [["a", "b"], "c"])
    table = uniforms(120).assign(c=lambda rows: 1 - rows["c"])  # so that all dependence is positive
    post = quick_fit(table, margins="uniform", structure=rival, method="sequential")
    check(post, ["nested Gumbel copula", "(a, b)"], ["vine copula", "candidate"])


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        ("format_1", "No-U-Turn"),
        ("format_1_ar1", "latent AR(1)"),
        ("format_1_regimes", "Markov regimes"),
        ("format_1_learnt", "all structures were equally probable"),
        ("format_1_rival", "copula"),
        ("format_1_series", "stationary Markov process"),
        ("format_2", "We analysed"),
        ("format_2_columns", "GHK"),
        ("format_2_estimate", "point estimate"),
    ],
)
def test_each_saved_file_is_described_and_tabulated(saved, words):
    post = bv.load(REFERENCE / f"{saved}.nc")
    check(post, [words], ["PyMC", *["split integrator"] * saved.startswith("format_1")])
    assert list(bv.interval_table(post).index) == list(post.dependence.shown_edges)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"structure": "dvine", "families": "gaussian"}, "a D-vine, was selected"),
        ({"structure": STRUCTURE, "families": {"a,b": "frank"}}, "family of each pair copula was"),
    ],
)
def test_a_vine_from_pymc_is_described_as_it_was_added(options, words):
    import pymc as pm

    with pm.Model() as model:
        bv.add_vine("y", uniforms(50), **options)
    dims = ("chain", "draw", "y_edge", "y_param")
    draws = xr.Dataset({"y_x": (dims, np.random.default_rng(0).normal(size=(2, 10, 3, 1)))})
    post = bv.from_pymc(to_idata({"posterior": numbered(draws)}), model, "y")
    check(post, ["sampled with PyMC", "2 chains of 10 draws", words], ["split", "seed", "average"])


def test_a_cut_posterior_that_was_updated_names_its_samplers_and_its_day():
    options = {"margins": "garch", "dynamics": "score", "families": "gaussian"}
    post = quick_fit(returns(120)[:110], draws=8, tune=10, chains=1, **options)
    updated = bv.update(post, returns(120)[110:])
    day = "on the day after 10 new rows"
    check(updated, ["its own Hamiltonian Monte Carlo chain", day], ["after the sample"])
    assert day in bv.interval_table(updated).attrs["caption"]


def test_a_family_of_ones_own_gets_no_prior_on_tau_and_no_tail(monkeypatch):
    class AliMikhailHaq(bv.Family):
        name = "amh"
        parameters = {"theta": (-1, 1)}

        def cdf(self, u, v, theta):
            return u * v / (1 - theta * (1 - u) * (1 - v))

    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    bv.register_family(AliMikhailHaq)
    u = bv.PairCopula("amh", 0.5).sample(60, seed=0)
    options = {"margins": "uniform", "method": "sequential"}
    check(quick_fit(u, families="amh", **options), ["of the amh family"], ["tau was"])
    mixed = quick_fit(u, families=["amh", "frank"], **options)
    check(mixed, ["in the built-in parametric families, Kendall's tau was uniform"])
    assert 0 < bv.family_probabilities(mixed)["amh"].item() < 1
    assert bv.interval_table(mixed)["Lower tail"].item() == "n/a"


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_what_became_of_missing_values_and_of_categories_is_stated(missing, recwarn):
    table = returns()[["a", "b"]].copy()
    table["b"] = pd.Categorical.from_codes(1 * (table["b"] > 0), ["no", "yes"], ordered=True)
    table.iloc[:12, 0] = np.nan
    post = quick_fit(table, families="gaussian", method="sequential", missing=missing)
    paragraph = bv.methods_text(post).splitlines()[0]
    assert "The levels of b were, from low to high, no and yes." in paragraph
    assert ("after leaving out 12 rows with missing values" in paragraph) == (missing == "drop")
    assert ("A tied or missing value" if missing == "impute" else "A tied value") in paragraph
    assert "censored" not in paragraph
