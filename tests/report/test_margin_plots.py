"""The numbers behind Q-Q and P-P plots."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import normal_fit, ranks_fit, returns, uniforms
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv
from bayesvine.analysis.checks.margin_quantiles import MarginQuantiles
from bayesvine.margins.laws.registry import LAWS

ROWS = 300


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


def estimated(values, margin, rng, **others):
    table = pd.DataFrame({"a": values, "b": rng.standard_normal(len(values)), **others})
    margins = {"a": margin, "b": "normal"}
    missing = "impute" if np.isnan(values).any() else "drop"
    return bv.estimate(table, margins=margins, families="gaussian", missing=missing)


def share_inside(fit, prob=0.95):
    found = MarginQuantiles.of(fit, 0, prob)
    observed, _, (low, high) = found.on_own_scale()
    return np.mean((low <= observed) & (observed <= high))


def test_known_margins_have_the_beta_band():
    u = uniforms()
    ax = bv.plot_pp(bv.estimate(u, families="gaussian"), "b", prob=0.8)
    laws = stats.beta(np.arange(1, ROWS + 1), np.arange(ROWS, 0, -1))
    assert_allclose(ax.lines[0].get_data(), [laws.median(), np.sort(u["b"])], atol=1e-9)
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(outline), np.sort(laws.ppf([[0.1], [0.9]]), axis=None), atol=1e-9)


def test_a_qq_plot_has_the_data_against_the_laws_quantiles():
    rng = np.random.default_rng(1)
    values = rng.gamma(3, 20, ROWS)
    values[::10] = np.nan
    ax = bv.plot_qq(estimated(values, bv.Law("gamma"), rng), "a")
    present = np.sort(values[np.isfinite(values)])
    law = stats.gamma(*stats.gamma.fit(present, floc=0))
    ranks = np.arange(1, len(present) + 1)
    expected = law.ppf(stats.beta.median(ranks, ranks[::-1]))
    assert_allclose(ax.lines[0].get_data(), [expected, present], rtol=1e-3)
    assert ax.get_ylabel() == "observed value"


def test_the_band_of_a_fitted_normal_law_has_its_asymptotic_width():
    """Fitting the mean and sd takes phi(z)^2 (1 + z^2 / 2) from the variance u (1 - u)."""
    rng = np.random.default_rng(1)
    large = MarginQuantiles.of(estimated(rng.standard_normal(5000), "normal", rng), 0, 0.95)
    for found, size in [(large, 5000), (MarginQuantiles.of(normal_fit(), 0, 0.95), ROWS)]:
        is_central = np.abs(found.expected) < 1.5
        z = found.expected[is_central]
        variance = stats.norm.cdf(z) * stats.norm.sf(z) / stats.norm.pdf(z) ** 2 - 1 - z**2 / 2
        width = np.ptp(found.band, axis=0)[is_central]
        assert_allclose(
            width, 2 * 1.96 * np.sqrt(variance / size), rtol=0.04 if size > ROWS else 0.4
        )
    assert len(large.ranks) <= 2000
    assert large.ranks[[0, 1, -2, -1]].tolist() == [1, 2, 4999, 5000]


def test_a_posterior_is_drawn_in_the_datas_units():
    post = normal_fit()
    expected, observed = bv.plot_qq(post, "b").lines[0].get_data()
    assert_allclose(observed, np.sort(returns()["b"]))
    slope, intercept = np.polyfit(stats.norm.ppf((np.arange(ROWS) + 0.5) / ROWS), expected, 1)
    draws = post.draws.sel(variable="b")
    assert slope == pytest.approx(float(draws["sigma"].median()), rel=0.02)
    assert intercept == pytest.approx(float(draws["mu"].median()), abs=2e-4)


def test_a_filter_is_checked_by_its_standardised_residuals():
    arch = pytest.importorskip("arch")
    table = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-800:]
    margin = bv.Margin(volatility="garch", innovations="student")
    ax = bv.plot_qq(bv.estimate(table, margins=margin, families="gaussian"), "DAX")
    other = arch.arch_model(table["DAX"], dist="t").fit(disp="off", backcast=table["DAX"].var())
    expected, observed = ax.lines[0].get_data()
    assert_allclose(observed, np.sort(other.std_resid), atol=0.01)
    ranks = np.arange(1, 801)
    nu = other.params["nu"]
    quantiles = stats.t.ppf(stats.beta.median(ranks, ranks[::-1]), nu) * np.sqrt(1 - 2 / nu)
    assert_allclose(expected, quantiles, atol=0.02)
    assert ax.get_ylabel() == "standardised residual"


def test_covariates_give_quantile_residuals():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(ROWS)
    values = 3 + 2 * x + rng.standard_normal(ROWS)
    ax = bv.plot_qq(estimated(values, bv.Law("normal", covariates=["x"]), rng, x=x), "a")
    residuals = values - np.polyval(np.polyfit(x, values, 1), x)
    assert_allclose(ax.lines[0].get_ydata(), np.sort(residuals) / residuals.std(), atol=1e-3)
    assert ax.get_ylabel() == "quantile residual"


def test_a_counts_probability_lies_in_its_own_step_of_the_cdf():
    rng = np.random.default_rng(1)
    counts = rng.poisson(3, ROWS)
    ax = bv.plot_pp(estimated(counts, bv.Law("poisson"), rng), "a")
    probabilities = ax.lines[0].get_ydata()
    assert_allclose(stats.poisson.ppf(probabilities, counts.mean()), np.sort(counts))
    assert len(np.unique(probabilities)) == ROWS


def normal_case(rng):
    return estimated(rng.standard_normal(ROWS), "normal", rng)


def counts_case(rng):
    x = rng.standard_normal(ROWS)
    counts = rng.poisson(np.exp(1.5 + 0.4 * x)) * (rng.random(ROWS) > 0.3)
    return estimated(counts, bv.Law("poisson", covariates=["x"], zero_inflated=True), rng, x=x)


def censored_case(rng):
    times = rng.weibull(1.5, ROWS)
    limits = rng.exponential(3, ROWS)
    law = bv.Law("weibull", right_censored="c")
    return estimated(np.minimum(times, limits), law, rng, c=1 * (times > limits))


@pytest.mark.slow
@pytest.mark.parametrize("case", [normal_case, counts_case, censored_case])
def test_a_correct_law_stays_inside_at_the_stated_rate(case):
    shares = [share_inside(case(np.random.default_rng(seed)), 0.8) for seed in range(1, 31)]
    assert np.mean(shares) == pytest.approx(0.8, abs=0.07)


def test_a_normal_law_on_heavy_tails_leaves_the_band():
    rng = np.random.default_rng(1)
    values = rng.standard_t(3, 1000)
    wrong = estimated(values, "normal", rng)
    assert share_inside(wrong) < 0.3 < 0.8 < share_inside(estimated(values, "student", rng))
    crosses = bv.plot_qq(wrong, "a").lines[1].get_ydata()
    assert crosses[[0, -1]].tolist() == [values.min(), values.max()]


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_every_law_is_drawn(name):
    rng = np.random.default_rng(1)
    u = rng.random(ROWS)
    counts = {"bernoulli": 1.0 * (u > 0.6)} | dict.fromkeys(
        ["poisson", "negative_binomial", "ordinal_probit"], stats.nbinom.ppf(u, 8, 0.8)
    )
    values = counts.get(name, stats.beta.ppf(u, 2, 5) if name == "beta" else -np.log(u))
    found = MarginQuantiles.of(estimated(values, bv.Law(name), rng), 0, 0.95)
    observed, expected, (low, high) = found.on_own_scale()
    assert np.isfinite(observed).all()
    assert ((low < expected) & (expected < high)).all()
    assert found.scale == ("randomised" if name in counts else "data")


@pytest.mark.parametrize("plot", [bv.plot_qq, bv.plot_pp])
def test_what_has_no_law_is_refused(plot):
    with pytest.raises(ValueError, match="'a' uses ranks, and so has no law"):
        plot(ranks_fit(), "a")
    with pytest.raises(ValueError, match="variable must be one of"):
        plot(normal_fit(), ["a", "b"])
    with pytest.raises(ValueError, match="plot_margins"):
        plot(bv.load(Path(__file__).parents[1] / "reference/format_1_series.nc"), "level")
    assert not plt.get_fignums()
