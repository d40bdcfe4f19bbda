"""Serial vines, against the closed forms of Gaussian autoregressions and against pyvinecopulib."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import ranks_fit, short_chains
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats
from statsmodels.tsa.arima_process import arma_acovf

import bayesvine as bv
from bayesvine.families.registry import resolve
from bayesvine.vines.serial import SerialWiring, windows
from benchmarks.series import LAGS, PARTIALS, autoregression

Y = autoregression(1500, np.random.default_rng(0))


def quick_series(series, lags=2, margins="normal", **options):
    defaults = {"draws": 100, "tune": 60, "chains": 2, "cores": 1, "seed": 0, "progressbar": False}
    with short_chains():
        return bv.fit_series(series, lags, margins, **defaults | options)


@cache
def gaussian_fit():
    return quick_series(Y, families="gaussian")


@cache
def lopsided_fit():
    """Fit a series that is not time-reversible."""
    copula, u = bv.PairCopula("clayton", 3.0, rotation=90), [0.5]
    for w in np.random.default_rng(0).random(400):
        u.append(copula.hinv2([[w, u[-1]]])[0])
    return quick_series(special.ndtri(u), families=["clayton", "gaussian"])


def autoregressions(post):
    """Return each draw's mean, two lag coefficients, and innovations' sd."""
    draws = post.idata["posterior"]
    first, second = np.concatenate(draws["params"].values[..., 0]).T
    sd = draws["sigma"].values.ravel() * np.sqrt((1 - first**2) * (1 - second**2))
    return draws["mu"].values.ravel(), first * (1 - second), second, sd


def next_laws(post, earlier, latest):
    """Return each draw's normal distribution of the next value, given the last two."""
    mu, one, two, sd = autoregressions(post)
    return stats.norm(mu + one * (latest - mu) + two * (earlier - mu), sd)


def test_the_likelihood_is_the_exact_one_of_an_autoregression():
    z, wiring = np.random.default_rng(1).normal(size=40), SerialWiring.of((resolve("gaussian"),))
    covariances = arma_acovf(np.r_[1, -LAGS], [1], 40)
    exact = stats.multivariate_normal(cov=linalg.toeplitz(covariances / covariances[0])).logpdf(z)
    found = wiring.evaluate(np.zeros(3), PARTIALS[:, None], z[None])
    assert found.loglik + stats.norm.logpdf(z).sum() == pytest.approx(exact)
    assert found.log_density.sum() == pytest.approx(found.loglik)


def test_gradients_match_differences_across_an_independent_lag():
    rng, choices = np.random.default_rng(2), ("bb1_90", "independence", "student", "gumbel_270")
    wiring, family_indices = SerialWiring.of(tuple(map(resolve, choices))), np.arange(4)
    params, z = np.array([[0.5, 1.4], [0, 0], [0.3, 5], [1.2, 0]]), rng.normal(size=(1, 50))
    found = wiring.evaluate(family_indices, params, z, gradient=True)
    dp, dz = 1e-6 * rng.normal(size=params.shape), 1e-6 * rng.normal(size=z.shape)
    up, down = (
        wiring.evaluate(family_indices, params + s * dp, z + s * dz).loglik for s in (1, -1)
    )
    change = np.vdot(found.by_param, dp) + np.vdot(found.by_score, dz)
    assert (up - down) / 2 == pytest.approx(change, rel=1e-6)


def test_the_posterior_is_that_of_quadrature_on_two_cores():
    """Two lags, each Gaussian or independent, on a short series."""
    z = (Y[:30] - 1) / 1.3
    tau = np.r_[0, np.linspace(-0.99, 0.99, 199)]  # the first stands for independence
    first, second = np.meshgrid(*[np.sin(np.pi / 2 * tau)] * 2, indexing="ij")
    loglik = stats.norm.logpdf(z[1], first * z[0], np.sqrt(1 - first**2))
    for now, one, two in windows(z, 2).T:
        mean = first * (1 - second) * one + second * two
        loglik += stats.norm.logpdf(now, mean, np.sqrt((1 - first**2) * (1 - second**2)))
    prior = np.outer(*(np.r_[1 - p, np.full(199, p / 199)] for p in (0.9, 0.81)))
    exact = special.softmax(loglik + np.log(prior))

    options = {"families": ["independence", "gaussian"], "draws": 1500, "cores": 2}
    post = quick_series(special.ndtr(z), margins="uniform", **options)
    each = exact.sum(axis=1), exact.sum(axis=0)
    assert_allclose(bv.family_probabilities(post)["independence"], [p[0] for p in each], atol=0.03)
    assert_allclose(bv.summary(post)["tau_mean"], [p @ tau for p in each], atol=0.01)


@pytest.mark.slow
def test_partial_autocorrelations_are_recovered_with_the_defaults():
    post = bv.fit_series(Y, seed=0, progressbar=False)
    table = bv.summary(post)
    assert list(table.index) == ["t,t-1", "t,t-2|t-1", "t,t-3|t-1,t-2"]
    assert_allclose(np.sin(np.pi / 2 * table["tau_mean"]), PARTIALS, atol=0.06)
    assert list(table["family"][[table.index[0], table.index[2]]]) == ["gaussian", "independence"]
    assert bv.margin_summary(post).filter(like="p_").min(axis=None) > 0.01


def test_forecasts_match_the_closed_form():
    post, laws = gaussian_fit(), next_laws(gaussian_fit(), 4.0, -1.0)
    draws = bv.forecast(post, [9.0, 4.0, -1.0], 20_000, seed=0)
    assert stats.kstest(draws, lambda x: laws.cdf(x[:, None]).mean(axis=1)).pvalue > 0.001
    assert draws.mean() == pytest.approx(1 + LAGS @ [-2, 3], abs=0.2)

    mu, one, two, sd = autoregressions(post)
    paths = bv.forecast(post, [4.0, -1.0], 20_000, horizon=2, seed=0)
    assert paths[:, 1].mean() == pytest.approx(
        (mu + one * (laws.mean() - mu) + two * (-1 - mu)).mean(), abs=0.03
    )
    assert np.cov(paths.T)[0, 1] == pytest.approx((one * sd**2).mean(), abs=0.04)


def test_new_values_are_scored_given_those_before_them():
    post, whole = gaussian_fit(), np.r_[Y[-2:], 0.3, 2.5, -1.0]
    exact = [np.log(next_laws(post, *whole[k : k + 2]).pdf(whole[k + 2]).mean()) for k in range(3)]
    assert_allclose(bv.log_predictive(post, whole[2:]), exact, atol=1e-6)


def test_new_values_are_put_in_order_and_a_gap_is_said():
    post, new = gaussian_fit(), pd.Series([0.3, 2.5, -1.0], pd.date_range("2030", periods=3))
    with pytest.warns(bv.DataWarning, match="sorted by date"):
        assert_allclose(bv.log_predictive(post, new[::-1]), bv.log_predictive(post, new))
    with pytest.warns(bv.DataWarning, match="skipped 1 incomplete row"):
        assert bv.log_predictive(post, [0.3, np.nan, 1, np.nan]).count() == 2


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_series_are_compared_without_tests_that_need_independent_rows():
    table = bv.compare({"one": quick_series(Y, 1, families="gaussian"), "two": gaussian_fit()})
    assert table.index[0] == "two" and "still a lag" in table["note"].iloc[0]
    estimates = {name: bv.estimate_series(Y, 2, families=name) for name in ("frank", "gaussian")}
    table = bv.compare(estimates)
    assert table.index[0] == "gaussian" and "p_vuong" not in table


def test_time_runs_the_same_way_in_the_fit_its_vine_and_its_forecasts():
    post = lopsided_fit()
    assert bv.summary(post)["family"].iloc[0] == "clayton_90"
    vine, draws = post.vine(0, 0), post.idata["posterior"].isel(chain=0, draw=0)
    assert vine["t-1,t-2"] == vine["t,t-1"]
    law, y = stats.norm(draws["mu"].item(), draws["sigma"].item()), post.series
    rows = law.cdf(windows(y, 2).T)
    peer = np.log(vine.to_pyvinecopulib().pdf(rows)) - vine["t-1,t-2"].logpdf(rows[:, 1:])
    ours = bv.with_log_likelihood(post).idata["log_likelihood"]["data"][0, 0, 2:]
    assert_allclose(ours, peer + law.logpdf(y[2:]), atol=1e-5)
    after_high, after_low = (bv.forecast(post, [0, x], 2000, seed=0).std() for x in (2, -2))
    assert after_low < after_high / 2  # the tail is where the earlier value is low


@pytest.mark.parametrize("margins", ["ranks", "pseudo", bv.Margin(innovations="ged")])
def test_other_margins_forecast_alike(margins):
    draws = bv.forecast(quick_series(Y, margins=margins, families="gaussian"), [2, 2.5], seed=0)
    assert (draws.mean(), draws.std()) == pytest.approx((1 + LAGS @ [1.5, 1], 1), abs=0.1)


@pytest.mark.parametrize("method", ["sequential", "wmle"])
def test_the_c_vine_forecasts_by_its_conditional_normal_law(method):
    found = bv.estimate_series(Y, 2, "normal", families="gaussian", method=method)
    assert set(found.structure.edges) == {"t,t-1", "t,t-2", "t-1,t-2|t"}
    a, b, given = (found.params[edge, "rho"] for edge in ("t,t-1", "t,t-2", "t-1,t-2|t"))
    between = a * b + given * np.sqrt((1 - a * a) * (1 - b * b))
    slopes = np.linalg.solve([[1, between], [between, 1]], [a, b])
    assert_allclose(slopes, LAGS, atol=0.07)
    mean = Y.mean() + slopes @ (Y[:-3:-1] - Y.mean())
    law = stats.norm(mean, Y.std() * np.sqrt(1 - slopes @ [a, b]))
    assert bv.log_predictive(found, [0.5]).item() == pytest.approx(law.logpdf(0.5), abs=1e-4)
    assert stats.kstest(bv.forecast(found, seed=0), law.cdf).pvalue > 0.001
    assert bv.forecast(found, n=20, horizon=3, seed=0).shape == (20, 3)
    for refused in (lambda: found.standard_errors, found.bootstrap):
        with pytest.raises(ValueError, match="overlap"):
            refused()


def test_volatility_and_its_var_follow_from_the_forecast():
    post, laws = gaussian_fit(), next_laws(gaussian_fit(), *Y[-2:])
    upper = bv.forecast_volatility(post, quantile=0.9)
    assert_allclose(upper.values.ravel(), np.exp(laws.ppf(0.9)), rtol=1e-6)
    var = bv.realized_value_at_risk(post)
    first = stats.norm(laws.mean()[0], laws.std()[0])
    chance = integrate.quad(
        lambda y: special.ndtr(-var[0, 0].item() / np.exp(y)) * first.pdf(y), -9, 12
    )
    assert chance[0] == pytest.approx(0.01, rel=1e-4)
    assert var.min() < bv.realized_value_at_risk(post, predictive=True) < var.max()

    returns = 3 * np.exp(Y) * np.random.default_rng(0).normal(size=len(Y))
    ratios = bv.realized_value_at_risk(post, returns=returns) / var
    assert ratios.mean() == pytest.approx(3, rel=0.05)
    assert ratios.std() == pytest.approx(3 / np.sqrt(2 * len(Y)), rel=0.25)


def test_a_saved_fit_forecasts_the_same(tmp_path):
    lopsided_fit().save(tmp_path / "series.nc")
    ours, theirs = (
        bv.forecast(p, n=50, seed=1) for p in (lopsided_fit(), bv.load(tmp_path / "series.nc"))
    )
    assert_allclose(ours, theirs)


def test_dated_series_are_put_in_order_and_gaps_are_counted():
    dated = pd.Series(Y[:200], pd.date_range("2020", periods=200), name="level")
    options = {"families": "gaussian", "draws": 10, "tune": 10}
    with pytest.warns(bv.DataWarning, match="sorted by date"):
        backward = quick_series(dated[::-1], **options)
    assert backward.draws.identical(quick_series(dated, **options).draws)
    with pytest.warns(bv.DataWarning, match="sorted by date"):
        as_text = quick_series(dated.set_axis(dated.index.astype(str))[::-1], **options)
    assert as_text.draws.identical(backward.draws)
    with pytest.warns(bv.DataWarning, match="are text"):
        bv.forecast(as_text, dated.set_axis(dated.index.strftime("%d/%m/%Y")), 5)
    with pytest.warns(bv.DataWarning, match="dropped 1 missing value from column 'level'"):
        quick_series(dated.shift(), **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bv.fit_series(np.c_[Y, Y]), "2 columns"),
        (lambda: bv.fit_series(Y, 0), "lags must be"),
        (lambda: bv.fit_series(Y[:12]), "at least 16 values"),
        (lambda: bv.fit_series(np.ones(50)), "constant"),
        (lambda: bv.fit_series(Y, margins="garch"), "no filter"),
        (lambda: bv.forecast(gaussian_fit(), [1.0]), "end with 2 values"),
        (lambda: bv.forecast(gaussian_fit(), [1.0, 2.0, np.nan]), "none of them missing"),
        (lambda: bv.forecast(ranks_fit()), "fit_series"),
        (lambda: bv.simulate(gaussian_fit(), 5), "has `forecast`"),
        (lambda: bv.value_at_risk(gaussian_fit(), [1]), "has `forecast`"),
        (lambda: bv.portfolio_weights(gaussian_fit(), "min_variance"), "has `forecast`"),
        (lambda: bv.goodness_of_fit(gaussian_fit()), "has `forecast`"),
        (lambda: bv.realized_value_at_risk(gaussian_fit(), returns=Y[:9]), "1,500 rows"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


@cache
def daily_fit():
    days = pd.period_range("2020", periods=200, freq="D")
    return quick_series(pd.Series(Y[:200] / 3 - 5, days), families="gaussian", draws=10, tune=10)


def test_returns_are_matched_by_day_whatever_the_kind_of_date():
    days = pd.date_range("2020", periods=200)
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.01, 200), days)
    others = [returns.set_axis(days + pd.Timedelta("16h")), returns.set_axis(days.astype(str))]
    found = {
        bv.realized_value_at_risk(daily_fit(), returns=each, predictive=True)
        for each in [returns, returns.to_period("D")[::-1].sort_values(), *others]
    }
    assert np.ptp(list(found)) < 1e-4


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: bv.realized_value_at_risk(p, [0.01, -0.02]), "history is near"),
        (lambda p: bv.log_predictive(p, [1e-4]), "new_data is near"),
        (lambda p: bv.log_predictive(p, pd.Series(-5.0, ["2020-03-01"])), "right after"),
        (lambda p: bv.log_predictive(p, pd.Series(-5.0, ["2021-03-01"])), "right after"),
        (lambda p: bv.realized_value_at_risk(p, returns=180 + Y[:200]), "that they are returns"),
        (lambda p: bv.forecast_volatility(bv.estimate_series(Y - 11, 1)), "does not look like"),
    ],
)
def test_a_wrong_scale_or_date_draws_a_warning(call, words):
    with pytest.warns(bv.DataWarning, match=words):
        call(daily_fit())
