"""The tests of forecasts, and the models that only a backtest has."""

import numpy as np
import pytest
import statsmodels.api as sm
from fitting import laws, normal_fit, quick_fit, returns
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv
from bayesvine.risk import forecasters
from bayesvine.risk.scoring import diebold_mariano_test, shortfall_test
from benchmarks import value_at_risk
from benchmarks.panels import WINDOW

INDICES = 100 * bv.log_returns(bv.datasets.eu_stocks())
LEVELS = np.array([0.95, 0.99])


def test_diebold_mariano_is_statsmodels_test_of_a_mean():
    differences = 0.1 + np.convolve(np.random.default_rng(0).normal(size=500), [1, 0.7, 0.4])
    ols = sm.OLS(differences, np.ones(502)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    assert diebold_mariano_test(differences) == pytest.approx(ols.pvalues[0])
    assert np.isnan(diebold_mariano_test(np.zeros(10)))


def test_the_shortfall_test_keeps_its_size_and_has_power():
    excesses = np.random.default_rng(0).exponential(size=(300, 30))
    assert 0.02 <= np.mean([shortfall_test(excess - 1) < 0.05 for excess in excesses]) <= 0.08
    assert np.mean([shortfall_test(2 * excess - 1) < 0.05 for excess in excesses]) > 0.9


def test_the_portfolios_garch_is_archs():
    rows, weights = INDICES.to_numpy()[-WINDOW - 50 :], np.full(4, 0.25)
    ours = forecasters.portfolio_garch(rows[:WINDOW], rows[WINDOW:], weights, LEVELS)
    assert_allclose(ours[:, 0], value_at_risk.yardstick(rows @ weights, [])[0], rtol=0.02)
    assert (ours[:, 1] > 1.15 * ours[:, 0]).all()


@pytest.mark.parametrize("dynamics", ["score", "regimes"])
def test_each_days_forecast_is_the_var_of_the_updated_fit(dynamics):
    table, weights = INDICES[["DAX", "CAC"]][-320:], np.array([1.0, -1.0])
    options = {"margins": "market_garch", "families": "gaussian", "dynamics": dynamics}
    post = quick_fit(table[:300], draws=32, tune=30, **options)
    future = table.to_numpy()[300:]
    daily = forecasters.vine(post, future, weights, LEVELS, np.random.default_rng(0))[:, 0]
    exact = bv.value_at_risk(bv.update(post, future[:19]), weights, LEVELS, predictive=True)
    assert_allclose(daily[19], exact, rtol=0.03 if dynamics == "score" else 0.1)


@pytest.mark.slow
def test_the_benchmark_has_backtests_own_figures():
    rows = INDICES[["DAX", "CAC"]][-WINDOW - 5 :].reset_index(drop=True)
    options = value_at_risk.RECOMMENDED
    result = bv.backtest(rows, [0.5, 0.5], checkpoints=False, cores=1, **options)
    assert result.table.index[-1] == ("portfolio_garch", 0.99)
    assert result.table["p_diebold_mariano"].notna().tolist() == [False] * 2 + [True] * 8
    theirs = value_at_risk.window(rows, options, WINDOW, np.arange(0))["equal, 1"]
    assert_allclose(result.value_at_risk["bayesian_vine"], theirs)


def test_calibration_counts_the_violations_of_the_closed_form():
    weights = np.array([0.5, 0.3, 0.2])
    mean, covariance = (each.mean(axis=(0, 1)) for each in laws(normal_fit()))
    var = stats.norm.ppf([0.8, 0.95], -mean @ weights, np.sqrt(weights @ covariance @ weights))
    exact = (-(returns() @ weights).to_numpy()[:, None] > var).sum(axis=0)
    table = bv.value_at_risk_calibration(normal_fit(), weights, [0.8, 0.95])
    assert_allclose(table["violations"], exact, atol=2)


@pytest.mark.slow
def test_calibration_fails_a_model_that_leaves_out_dependence(tmp_path):
    table = INDICES[-600:]
    right = bv.estimate(table, margins="garch", families="student")
    assert bv.value_at_risk_calibration(right, [0.25] * 4)["p_kupiec"].min() > 0.02
    one_edge = {"structure": bv.Structure.dvine(table.columns), "families": {"DAX,SMI": "student"}}
    wrong = bv.estimate(table, margins="garch", **one_edge)
    assert bv.value_at_risk_calibration(wrong, [0.25] * 4)["p_kupiec"].max() < 0.001
    page = bv.write_report(wrong, tmp_path / "page.html").read_text("utf-8")
    assert "do not rely on the risk figures" in page
