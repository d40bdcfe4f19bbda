"""The cut posterior, against closed forms and importance sampling."""

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, returns
from numpy.testing import assert_allclose
from scipy import special, stats
from skfolio.datasets import load_factors_dataset

import bayesvine as bv
from bayesvine.margins.alone import MarginChain, Noise, log_posterior_alone
from bayesvine.margins.filters.block import Joint
from bayesvine.model.feedback import has_selective_gaps
from bayesvine.results.convergence import diagnosed

N = 500
RHO = 0.9
COVARIANCE = RHO + (1 - RHO) * np.eye(5)
FIVE = pd.DataFrame(
    np.random.default_rng(0).multivariate_normal(np.zeros(5), COVARIANCE, N)
).rename(columns=str)
DAX = 100 * bv.log_returns(bv.datasets.eu_stocks())["DAX"].to_numpy()


@pytest.mark.parametrize("method", ["joint", "sequential"])
@pytest.mark.slow
def test_the_sd_of_var_is_that_of_the_closed_form(method):
    """If the margins' draws were independent of each other, the sd would be under half of this."""
    options = {"margins": "normal", "families": "gaussian", "feedback": False, "method": method}
    post = quick_fit(FIVE, draws=200, **options)
    var = bv.value_at_risk(post, np.full(5, 0.2), points=512)
    exact = FIVE.mean(axis=1).std() * np.sqrt((1 + special.ndtri(0.99) ** 2 / 2) / N)
    assert float(var.std()) == pytest.approx(exact, rel=0.15)
    assert "posterior is cut" in var.attrs["approximations"]
    assert set(bv.margin_summary(post)["treatment"]) == {"cut"}
    # Each margin keeps its own posterior, and tau has the sd of a sample correlation.
    assert_allclose(post.draws["mu"].std(("chain", "draw")), FIVE.std() / N**0.5, rtol=0.15)
    rho = post.draws["params"][..., 0, 0]
    assert float(rho.std()) == pytest.approx((1 - RHO**2) / N**0.5, rel=0.2)


@pytest.mark.slow
def test_a_margins_own_chain_has_the_posterior_of_importance_sampling():
    block = Joint(DAX[:150].copy(), bv.Margin("zero", "garch", "student"))
    rng = np.random.default_rng(0)
    chain = MarginChain.tuned(block, rng)
    state = chain.state_at(np.zeros(block.size))
    draws = []
    for _ in range(24_000):
        noise = Noise(rng.standard_normal(block.size), rng.random(3))
        state = chain.transition(state, noise)[0]
        draws.append(chain.eta_of(state))

    proposal = stats.multivariate_t(np.zeros(block.size), 6, df=3, seed=0)
    points = proposal.rvs(60_000)
    weights = special.softmax(
        [log_posterior_alone(block, eta)[0] for eta in points] - proposal.logpdf(points)
    )
    mean = weights @ points
    sd = np.sqrt(weights @ (points - mean) ** 2)
    assert_allclose((np.mean(draws, axis=0) - mean) / sd, 0, atol=0.12)
    assert_allclose(np.std(draws, axis=0), sd, rtol=0.1)


def test_the_default_cuts_where_a_margin_has_a_volatility_filter():
    def is_cut(**options):
        post = quick_fit(returns(100), families="gaussian", method="sequential", draws=2, **options)
        return any("is cut" in note for note in post.approximations)

    assert is_cut(margins="garch")
    assert is_cut(margins={"a": "garch", "b": bv.Margin(innovations="ged")})
    assert not is_cut(margins="garch", feedback=True)
    assert not is_cut(margins="garch", two_stage=True)
    assert not is_cut(margins="skewt")
    assert not is_cut(margins="ranks", feedback=False)


def test_cut_draws_do_not_depend_on_the_cores():
    options = {"margins": {"a": "garch"}, "families": "gaussian", "draws": 10, "tune": 10}
    one, two = (quick_fit(returns(100), cores=cores, **options) for cores in (1, 2))
    assert one.draws.equals(two.draws)


@pytest.mark.slow
def test_a_wrong_copula_distorts_joint_margins_and_diagnose_says_so():
    prices = load_factors_dataset().loc[:"2019-08-05"]
    table = 100 * bv.log_returns(prices)[-900:]
    options = {"margins": "garch", "method": "sequential"}
    cut, joint = (quick_fit(table, feedback=feedback, **options) for feedback in (None, True))
    two_stage = quick_fit(table, two_stage=True, **options)
    var = [bv.value_at_risk(p, [0.2] * 5, predictive=True) for p in (cut, two_stage, joint)]
    assert var[0] == pytest.approx(var[1], rel=0.08)
    assert var[2] < 0.8 * var[1]
    assert bv.diagnose(cut).ok
    assert "feedback=False" in bv.diagnose(joint).findings[0]
    assert set(bv.diagnose(joint).distorted) <= set(table)


def test_a_right_copula_distorts_nothing():
    post = quick_fit(FIVE, margins="normal", families="gaussian", method="sequential")
    assert bv.diagnose(post).ok
    assert post.groups["constant_data"]["p_feedback"].min() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["garch", "market_garch"])
def test_the_defaults_converge_on_250_rows(margins):
    table = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "FTSE"]][500:750]
    assert bv.diagnose(bv.fit(table, margins=margins, seed=1, progressbar=False)).ok


def with_gaps_given_a(n=600, seed=0):
    """Return normal rows in which b is mostly missing where a is high."""
    rng = np.random.default_rng(seed)
    values = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], n)
    table = pd.DataFrame(values, columns=["a", "b"])
    return table.assign(b=table["b"].mask((table["a"] > 0) & (rng.random(n) < 0.8)))


@pytest.mark.filterwarnings("ignore::bayesvine.DataWarning")
def test_gaps_that_depend_on_another_column_are_no_reason_to_cut():
    options = {"margins": "normal", "families": "gaussian", "missing": "impute"}
    post = bv.fit(with_gaps_given_a(), method="sequential", seed=0, progressbar=False, **options)
    assert float(post.draws["mu"].sel(variable="b").mean()) == pytest.approx(0, abs=0.1)
    diagnosis = bv.diagnose(post)
    assert diagnosis.ok
    assert "their gaps depend on other columns" in diagnosis.notes[-1]

    # Were the complete column pulled too, a cut would still be the wrong remedy.
    groups = dict(post.groups)
    groups["constant_data"] = groups["constant_data"].assign(p_feedback=("column", [0.0, 0.0]))
    diagnosis = diagnosed(groups)
    assert diagnosis.distorted == ("a",)
    assert "feedback=False" not in diagnosis.findings[0]


def test_selective_gaps_are_told_from_gaps_that_are_completely_at_random():
    rng = np.random.default_rng(0)
    assert has_selective_gaps(with_gaps_given_a().to_numpy()).tolist() == [False, True]
    table = rng.normal(size=(300, 3))
    table[abs(table[:, 0]) > 1.2, 2] = np.nan
    assert has_selective_gaps(table).tolist() == [False, False, True]

    def at_random():
        return np.where(rng.random((200, 3)) < 0.2, np.nan, rng.normal(size=(200, 3)))

    assert 0.02 < np.mean([has_selective_gaps(at_random()) for _ in range(300)]) < 0.08
