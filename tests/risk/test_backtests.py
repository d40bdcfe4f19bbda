"""Tests of violations, the backtest's forecasts, and its checkpoints and workers."""

import numpy as np
import pandas as pd
import pytest
from fitting import STRUCTURE, quick_fit, returns
from scipy import stats

import bayesvine as bv
from bayesvine.risk import backtests, forecasters
from bayesvine.risk.scoring import quantile_losses
from bayesvine.risk.violations import traffic_light

QUICK = {
    "window": 200,
    "refit_every": 40,
    "families": ["gaussian"],
    "progressbar": False,
    "cores": 1,
}
GARCH = bv.Margin(volatility="garch")


def run(data, **options):
    return bv.backtest(
        data, [0.5, 0.3, 0.2], **QUICK | {"margins": GARCH, "checkpoints": False} | options
    )


@pytest.mark.parametrize(
    ("violations", "level", "p"), [(1, 0.995, 0.585), (2, 0.99, 0.439), (9, 0.95, 0.159)]
)
def test_kupiec(violations, level, p):
    assert bv.kupiec_test(violations, 110, level=level).pvalue == pytest.approx(p, abs=5e-4)


def test_christoffersen_is_the_g_test_of_the_transition_table():
    hits = np.random.default_rng(0).random(400) < 0.1
    table = pd.crosstab(hits[:-1], hits[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert bv.christoffersen_test(hits).pvalue == pytest.approx(expected.pvalue)
    both = expected.statistic + bv.kupiec_test(int(hits.sum()), 400, 0.95).statistic
    assert bv.christoffersen_test(hits, 0.95).pvalue == pytest.approx(stats.chi2.sf(both, 2))
    assert bv.christoffersen_test(np.zeros(50)).pvalue == 1


def test_basel_zones_and_the_quantile_loss():
    assert [traffic_light(k, 250, 0.99) for k in (4, 5, 9, 10)] == [
        "green",
        "yellow",
        "yellow",
        "red",
    ]
    assert quantile_losses(np.array([3.0, 0.0]), np.ones(2), 0.9).mean() == pytest.approx(
        (1.8 + 0.1) / 2
    )


def test_a_crash_moves_the_forecasts_only_on_the_next_day():
    calm = returns(280)
    crash = calm.copy()
    crash.iloc[250] = -0.2
    before, after = run(calm), run(crash)
    for name in ("value_at_risk", "expected_shortfall"):
        one, other = getattr(before, name), getattr(after, name)
        np.testing.assert_allclose(other.loc[:250], one.loc[:250], rtol=1e-12)
    moved = after.value_at_risk.loc[251] - before.value_at_risk.loc[251]
    assert (moved.xs(0.99, level="level").drop("dcc_garch") > 1e-5).all()
    assert after.violations.loc[250].all()
    assert list(after.table["violations"]) == list(after.violations.sum())


def test_the_first_forecast_is_the_predictive_var():
    data, weights, levels = returns(201), np.array([0.5, 0.3, 0.2]), np.array([0.95, 0.99])
    post = quick_fit(data[:200], margins=GARCH, structure=STRUCTURE, method="sequential", draws=128)
    ours = forecasters.vine(post, data[200:].to_numpy(), weights, levels, np.random.default_rng(0))[
        0
    ]
    for row, measure in zip(ours, (bv.value_at_risk, bv.expected_shortfall), strict=True):
        of_same_draws = measure(post, weights, levels, predictive=True, draws=forecasters.DRAWS)
        np.testing.assert_allclose(row, of_same_draws, rtol=0.01)


def test_dcc_recovers_its_parameters():
    rng, average = np.random.default_rng(0), np.array([[1, 0.4], [0.4, 1]])
    q, z, truth = average, [], []
    for _ in range(5000):
        truth.append(q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))
        z.append(np.linalg.cholesky(truth[-1]) @ rng.normal(size=2))
        q = 0.05 * average + 0.05 * np.outer(z[-1], z[-1]) + 0.9 * q
    z = np.array(z)

    def loglik(a, b):
        rho = forecasters.dcc_correlations(z, 5000, a, b)[:, 0, 1]
        return stats.norm.logpdf(z[:, 1], rho * z[:, 0], np.sqrt(1 - rho**2)).sum()

    assert 0 < 2 * (loglik(*forecasters.fit_dcc(z)) - loglik(0.05, 0.9)) < stats.chi2.ppf(0.999, 2)
    # Past its start, and with the same long-run matrix, the recursion gives the true path.
    start = np.sqrt(2) * np.linalg.cholesky(average).T
    ours = forecasters.dcc_correlations(np.r_[start, z], 2, 0.05, 0.9)[2:]
    np.testing.assert_allclose(ours[300:], truth[300:], atol=1e-10)


def test_a_stopped_run_resumes_and_changes_reuse_nothing(tmp_path, monkeypatch):
    data, calls, forecast = returns(320), [], backtests.forecast_window
    options = {"checkpoints": tmp_path, "models": ["historical"]}

    def counted(*arguments):
        calls.append(arguments[2])
        if calls == [200, 240]:
            raise KeyboardInterrupt
        return forecast(*arguments)

    monkeypatch.setattr(backtests, "forecast_window", counted)
    with pytest.raises(KeyboardInterrupt):
        run(data, **options)
    resumed = run(data, **options)
    assert calls == [200, 240, 240, 280]
    assert resumed.value_at_risk.equals(run(data, models=["historical"]).value_at_risk)

    edited = data.copy()
    edited.iloc[0, 0] += 1e-12
    changes = [
        {"seed": 1},
        {"levels": 0.9},
        {"margins": "ranks"},
        {"priors": bv.Priors(tau=stats.norm())},
    ]
    for table, change, windows in [
        (data, {}, 0),
        (edited, {}, 1),
        *((data, c, 3) for c in changes),
    ]:
        calls[:] = [0]
        run(table, **options | change)
        assert len(calls) - 1 == windows


@pytest.mark.slow
def test_workers_and_a_dask_cluster_give_identical_results():
    from distributed import Client, LocalCluster

    data = returns(280)
    alone = run(data).value_at_risk
    assert run(data, cores=2).value_at_risk.equals(alone)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        Client(cluster) as client,
    ):
        assert run(data, client=client).value_at_risk.equals(alone)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2


def test_families_by_edge_are_part_of_a_checkpoints_key(tmp_path):
    options = {"structure": STRUCTURE, "models": ["plug_in_vine"], "checkpoints": tmp_path}
    one, other = (
        run(returns(210), margins="normal", families={edge: "gaussian"}, **options).value_at_risk
        for edge in ("a,b", "b,c")
    )
    assert (one > other).all(axis=None)  # a and b move together, and b and c apart


def test_the_result_keeps_the_warning_that_claims_need_negative_weights():
    claims = 1000 * np.exp(returns(60))
    options = {"window": 50, "models": "historical", "checkpoints": False, "cores": 1}
    with pytest.warns(bv.DataWarning, match="a loss is taken as a negative value"):
        result = bv.backtest(claims, [1, 1, 1], **options, progressbar=False)
    assert "changing the sign of the weights" in str(result)
    assert not bv.backtest(claims, [-1, -1, -1], **options, progressbar=False).warnings
