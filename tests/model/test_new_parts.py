"""The margin and the copula of the manual's recipes, which no module of the package knows."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from copula_checks import CHECKS, POSTERIOR_METHODS, check_fit, check_gradient_with_intervals
from fitting import quick_fit, saved_and_loaded
from information import assert_as_wide_as_theory, row_scores, sd_of_parameters
from margin_checks import CHECKS as MARGIN_CHECKS
from margin_checks import MarginCase
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesvine as bv
from bayesvine.copulas.registry import KINDS
from bayesvine.margins.registry import BLOCKS

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
RHO, WEIGHTS = 0.5, [0.5, 0.3, 0.2]
CENTRES, WIDTHS = [0, 1, 2], [1, 2, 3]
TRUTH = np.array([RHO, *CENTRES, *WIDTHS])


def sample(rows):
    copula = bv.EllipticalCopula(RHO + (1 - RHO) * np.eye(3), names=["a", "b", "c"])
    return stats.logistic.ppf(copula.sample(rows, seed=0), CENTRES, WIDTHS)


def log_density(rows, rho, centres, widths):
    law = stats.logistic(centres, widths)
    scores = special.ndtri(law.cdf(rows))
    joint = stats.multivariate_normal(cov=rho + (1 - rho) * np.eye(3)).logpdf(scores)
    return joint + (law.logpdf(rows) - stats.norm.logpdf(scores)).sum(axis=1)


TABLE = pd.DataFrame(sample(420), columns=["a", "b", "c"])
DATA, NEW = TABLE[:400], TABLE[400:]


@pytest.fixture(scope="module")
def parts():
    recipes = {"__name__": __name__}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)[:-1]), recipes)
    yield {"margins": "logistic", "structure": recipes["OneCorrelation"]()}
    del BLOCKS["logistic"], KINDS["one correlation"]


@pytest.fixture(scope="module")
def post(parts):
    return quick_fit(DATA, **parts, model_error=True, draws=20, tune=10)


@pytest.fixture(scope="module")
def loaded(post):
    return saved_and_loaded(post)


@pytest.mark.parametrize("check", [c for c in CHECKS if c is not check_gradient_with_intervals])
def test_the_copula_passes_the_checks_that_need_no_intervals(parts, check):
    check({"structure": parts["structure"]})


@pytest.mark.parametrize(
    ("margin", "method"), list(zip(["ranks", "garch", "skewt"], POSTERIOR_METHODS, strict=True))
)
def test_the_copula_is_fitted_by_each_method(parts, margin, method):
    check_fit({"structure": parts["structure"]}, margin, method)


def test_the_recipes_gradients_match_differences(parts):
    model = bv.VineModel(DATA, outliers=True, **parts)._first_guess
    at, step = np.random.default_rng(0).normal(size=(2, 7)) * [[0.5], [1e-6]]
    change = (model.loss(at + step)[0] - model.loss(at - step)[0]) / 2
    assert model.loss(at)[1] @ step == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("method", POSTERIOR_METHODS)
def test_the_posterior_is_centred_on_the_truth_and_as_wide_as_theory_says(parts, method):
    """The sds of 300 draws have a Monte Carlo error of about 6%."""
    draws = quick_fit(DATA, **parts, **POSTERIOR_METHODS[method], draws=150, tune=30).draws
    parameters = np.dstack([draws["params"][:, :, 0, 0], draws["centre"], draws["width"]])
    mean, sd = parameters.mean(axis=(0, 1)), parameters.std(axis=(0, 1))
    rows = sample(20_000)
    scores = row_scores(lambda point: log_density(rows, point[0], point[1:4], point[4:]), TRUTH)
    assert (np.abs(mean - TRUTH) < 4 * sd).all()
    assert_as_wide_as_theory(sd, sd_of_parameters(scores, len(DATA)), factor=1.25)


def test_each_goes_with_the_built_in_parts(parts):
    with_vine = quick_fit(DATA, margins="logistic", families="gaussian", draws=20, tune=10)
    with_ranks = quick_fit(DATA, structure=parts["structure"], draws=20, tune=10)
    for each in (with_vine, with_ranks):
        assert bv.summary(each)["tau_mean"].iloc[0] == pytest.approx(1 / 3, abs=0.08)


def test_the_density_of_new_rows_is_scipys(post):
    params = post.draws.isel(chain=1, draw=3)
    exact = log_density(NEW, params["params"][0, 0].item(), params["centre"], params["width"])
    assert_allclose(post.draw(1, 3).logpdf(NEW), exact, atol=1e-6)


FEW = {"draws": 8}
ANALYSES = {
    "summary": lambda post: bv.summary(post)["tau_mean"],
    "family_probabilities": bv.family_probabilities,
    "edge_probabilities": bv.edge_probabilities,
    "margin_summary": lambda post: bv.margin_summary(post)[["centre", "p_ljung_box"]],
    "diagnose": lambda post: bv.diagnose(post).max_rhat,
    "tail_dependence": bv.tail_dependence,
    "rank_correlation": lambda post: bv.rank_correlation(post, **FEW),
    "tail_concentration": lambda post: bv.tail_concentration(post, 0.05, **FEW),
    "probability": lambda post: bv.probability(post, {"a": (1, None), "b": (1, None)}, **FEW),
    "simulate": lambda post: bv.simulate(post, 50, {"a": (None, -1)}, horizon=2, **FEW),
    "log_predictive": lambda post: bv.log_predictive(post, NEW, **FEW),
    "with_log_likelihood": lambda post: bv.with_log_likelihood(post).idata["log_likelihood"][
        "data"
    ],
    "value_at_risk": lambda post: bv.value_at_risk(post, WEIGHTS, **FEW),
    "expected_shortfall": lambda post: bv.expected_shortfall(post, WEIGHTS, horizon=3, **FEW),
    "risk_contributions": lambda post: bv.risk_contributions(post, WEIGHTS, **FEW),
    "portfolio_weights": lambda post: bv.portfolio_weights(post, "min_cvar", points=256, **FEW),
    "efficient_frontier": lambda post: bv.efficient_frontier(post, 4, replications=8, **FEW)[
        "weight"
    ],
    "stress": lambda post: bv.stress(post, **FEW).covar.fillna(0),
    "goodness_of_fit": lambda post: bv.goodness_of_fit(post, replications=9).table["p_value"],
    "compare": lambda post: bv.compare({"one": post, "same": post})["elpd_loo"],
}


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_works_and_agrees_after_saving(post, loaded, name):
    result = np.asarray(ANALYSES[name](post), dtype=float)
    assert result.size
    assert np.isfinite(result).all()
    if name not in ("simulate", "goodness_of_fit"):  # these are random
        assert_allclose(ANALYSES[name](loaded), result)


@pytest.mark.slow
def test_the_report_and_the_prior_predictive(parts, post, tmp_path):
    assert "logistic" in bv.write_report(post, tmp_path / "page.html").read_text("utf-8")
    plt.close("all")
    prior = bv.VineModel(DATA, **parts).prior_predictive(300, seed=0)
    assert stats.kstest(prior["prior"]["params"][0, :, 0, 0], "uniform").pvalue > 0.001


def test_a_saved_fit_names_the_part_that_is_missing(post, tmp_path, monkeypatch):
    post.save(tmp_path / "fit.nc")
    monkeypatch.delitem(KINDS, "one correlation")
    with pytest.raises(ValueError, match="'one correlation'; import the code"):
        bv.summary(bv.load(tmp_path / "fit.nc"))


@pytest.mark.parametrize("check", MARGIN_CHECKS, ids=lambda check: check.__name__)
def test_the_recipes_margin_passes_the_checks_of_every_margin(parts, check):
    check(MarginCase(BLOCKS["logistic"](DATA["b"].to_numpy())))
