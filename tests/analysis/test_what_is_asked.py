"""An answer to another question than the user may have meant comes with words that say so."""

import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayesvine as bv
from bayesvine.report.answers import of_probability

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"families": "gaussian", "method": "sequential", "draws": 20, "chains": 1, "seed": 1}


def pair(rows=300):
    values = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], rows)
    return pd.DataFrame(values, columns=["a", "b"])


def dated(index):
    return bv.estimate(pair(len(index)).set_axis(index), margins="normal", families="gaussian")


@pytest.mark.parametrize(
    ("index", "words", "rate"),
    [
        (pd.date_range("2001", periods=300, freq="h", tz="UTC"), "hourly", 8766),
        (pd.date_range("2001", periods=300, freq="3h"), "2,922 in a year", 2922),
        (pd.date_range("2001", periods=300), "daily", 365.25),
        (pd.date_range("2001", periods=300, freq="W")[::-1], "weekly", 52.18),
        (pd.period_range("2001", periods=300, freq="M"), "monthly", 12),
    ],
)
def test_a_return_period_names_the_rows_in_a_year_that_the_dates_imply(index, words, rate):
    fitted = dated(index)
    with pytest.warns(bv.DataWarning, match=f"{words}.*pass rows_per_year={rate}$"):
        in_rows = bv.return_period(fitted, {"a": 1})
    mean, sd = fitted.params["a", "mu"], fitted.params["a", "sigma"]
    assert in_rows.item() == pytest.approx(1 / stats.norm(mean, sd).sf(1))
    in_years = bv.return_period(fitted, {"a": 1}, rows_per_year=rate)
    assert in_years.item() == pytest.approx(in_rows.item() / rate)


@pytest.mark.parametrize("function", [bv.design_event, bv.plot_return_periods])
def test_contours_check_the_rows_in_a_year_too(function):
    with pytest.warns(bv.DataWarning, match="daily, but rows_per_year is 12"):
        function(dated(pd.date_range("2001", periods=100)), 10, rows_per_year=12)
    plt.close("all")


def test_annual_peaks_events_and_seasons_may_each_have_their_own_rate():
    rng = np.random.default_rng(0)
    years = np.delete(pd.date_range("1700", periods=310, freq="YS"), np.s_[20:120])
    bv.return_period(dated(years + pd.to_timedelta(rng.integers(0, 365, 210), "D")), {"a": 1})
    storms = dated(pd.Timestamp("1950") + pd.to_timedelta(rng.uniform(0, 50 * 365, 200), "D"))
    with pytest.warns(bv.DataWarning, match=r"rows_per_year=(4\.0|3\.9)"):
        bv.return_period(storms, {"a": 1})
    days = pd.date_range("2001", "2011")
    summers = dated(days[days.month.isin([6, 7, 8])])
    with pytest.warns(bv.DataWarning, match=r"365.25 if the gaps .* or 99"):
        bv.return_period(summers, {"a": 1})
    bv.return_period(summers, {"a": 1}, rows_per_year=92)


def test_events_that_share_a_date_are_each_counted():
    days = np.sort(np.random.default_rng(0).integers(0, 731, 400))
    fires = dated(pd.Timestamp("1980") + pd.to_timedelta(days, "D"))
    with pytest.warns(bv.DataWarning, match=r"rows_per_year=20\d[.\d]* if each row is an event"):
        bv.return_period(fires, {"a": 1})
    sites = dated(pd.date_range("1900", periods=100, freq="YS").repeat(3))
    for rate in (1, 3):
        bv.return_period(sites, {"a": 1}, rows_per_year=rate)


def test_a_value_between_the_points_of_a_grid_is_noted_where_it_could_mislead():
    table = pair().assign(a=(pair()["a"] * 3).round() / 2, b=(pair()["b"] * 15 + 50).round())
    fitted = bv.estimate(table, margins="ranks", families="gaussian")
    with pytest.warns(UserWarning, match="nearest are 50 and 51. So the probability is 0"):
        assert bv.probability(fitted, {"b": (50.2, 50.8)}).item() == 0
    with pytest.warns(UserWarning, match="nearest are -0.5 and 0. The condition is not rounded"):
        bv.simulate(fitted, 5, {"a": -0.3})
    with pytest.warns(UserWarning, match="not rounded"):
        bv.probability(fitted, {"b": (50, None)}, {"a": (0.1, 0.4)})
    bv.probability(fitted, {"a": 0.5}, {"b": 50.5})


def test_a_prediction_between_the_levels_of_a_discrete_column_is_noted():
    table = pair().assign(a=lambda rows: np.digitize(rows["a"], [0, 1]) ** 2)
    fitted = bv.estimate(table, margins="ranks", families="gaussian")
    bv.predict(fitted, {"a": [0, 1, 3, np.nan]}, "b")
    with pytest.warns(UserWarning, match="does not take in 1 row, such as 0.5"):
        bv.predict(fitted, {"a": [0, 0.5]}, "b")


@cache
def claims():
    return bv.estimate(np.exp(pair()), margins="lognormal", families="gaussian")


@pytest.mark.parametrize(
    "measure",
    [bv.value_at_risk, bv.expected_shortfall, bv.risk_contributions, bv.value_at_risk_calibration],
)
def test_the_risk_of_claims_says_how_to_ask_for_the_upper_tail(measure):
    with pytest.warns(bv.DataWarning, match=re.escape("weights={'a': -1.0, 'b': -1.0}")):
        measure(claims(), [1, 1])
    measure(claims(), {"a": -1.0, "b": -1.0})


def test_the_advised_weights_give_the_upper_quantile():
    exact = np.exp(stats.norm(*claims().params["a"]).ppf(0.99))
    assert bv.value_at_risk(claims(), {"a": -1}).item() == pytest.approx(exact, rel=0.01)


def test_stress_and_optimal_weights_question_claims_too():
    with pytest.warns(bv.DataWarning, match="tail='upper'"):
        bv.stress(claims())
    bv.stress(claims(), tail="upper")
    with pytest.warns(bv.DataWarning, match="opposite sign"):
        bv.portfolio_weights(claims(), "min_cvar", points=256)
    bv.portfolio_weights(claims(), "min_variance")


@cache
def persistent(innovations="normal"):
    values = 20 + signal.lfilter([1], [1, -0.8], pair(), axis=0)
    table = pd.DataFrame(values, pd.date_range("2020", periods=300), ["a", "b"])
    return bv.fit(table, margins=bv.Margin(mean="ar1", innovations=innovations), **QUICK)


def test_under_a_filter_every_printed_result_names_its_day():
    post, day = persistent(), "the day after 2020-10-26"
    chance = bv.probability(post, {"a": (23, None)})
    tables = bv.summary(chance), bv.summary(chance).round(2), bv.interval_table(chance)
    shown = [post, *tables, tables[0]._repr_html_(), tables[2].attrs["caption"]]
    shown += [of_probability(chance, ["a>23"], []).as_text(), bv.simulate(post, 5).attrs]
    shown += [bv.summary(bv.predict(post, {"a": [20]}, "b")), bv.plot_effects(post, "b")]
    shown[-1] = plt.gcf().get_suptitle()
    plt.close("all")
    assert [text for text in map(str, shown) if day not in text] == []
    assert "the 5 days after" in str(bv.summary(bv.value_at_risk(post, [-1, 0], horizon=5)))
    later = bv.update(post, post.data[-1:].shift(1, freq="D"))
    assert "the day after 2020-10-27" in str(bv.summary(bv.probability(later, {"a": (23, None)})))
    assert "forecast" not in bv.tail_concentration(post, points=64).attrs


def test_moving_dependence_names_its_day_and_a_constant_fit_has_none():
    moving = bv.fit(pair(), dynamics="score", **QUICK)
    for result in (bv.tail_concentration(moving, points=64), bv.rank_correlation(moving), moving):
        assert "the row after the sample" in str(bv.summary(result))
    assert "forecast" not in bv.joint_extremes(moving).attrs
    assert "forecast" not in f"{ranked()} {bv.probability(ranked(), {'a': (1, None)}).attrs}"


@cache
def ranked():
    return bv.fit(pair(), **QUICK)


@pytest.mark.parametrize(
    "ask",
    [
        lambda post, x: bv.simulate(post, 5, {"a": x}),
        lambda post, x: bv.simulate(post, 5, {"a": stats.norm.cdf(x)}, scale="quantile"),
        lambda post, x: post.draw().simulate(5, given={"a": -x}),
        lambda post, x: bv.probability(post, {"b": (0, None)}, {"a": x}),
        lambda post, x: bv.value_at_risk(post, [0, 1], given={"a": -x}, points=256),
        lambda post, x: bv.predict(post, {"a": [0, x, np.nan]}, "b"),
    ],
)
def test_a_condition_far_beyond_a_rank_margin_is_noted(ask):
    ask(ranked(), 3.5)
    with pytest.warns(UserWarning, match="'a' is far beyond the sample"):
        ask(ranked(), 7)


def test_a_parametric_margin_extrapolates_by_its_law_without_a_note():
    fitted = bv.estimate(pair(), margins="normal", families="gaussian")
    assert bv.predict(fitted, {"a": [7]}, "b").item() == pytest.approx(4.2, abs=0.6)


def test_a_filters_ranks_are_those_of_its_residuals():
    post = persistent("ranks")
    expected = 20 + 0.8 * (post.data["a"].iloc[-1] - 20)
    bv.predict(post, {"a": [expected + 3]}, "b")
    with pytest.warns(UserWarning, match="far beyond"):
        bv.predict(post, {"a": [expected + 7]}, "b")


def test_a_covariate_far_beyond_the_sample_is_noted_and_an_exposure_is_not():
    rng = np.random.default_rng(1)
    table = np.exp(pair()).assign(x=rng.normal(size=300), years=rng.uniform(0.9, 1, 300))
    margins = bv.Law("gamma", covariates=["x"], exposure="years")
    post = bv.fit(
        table, margins=margins, dynamics=bv.Dynamics("regression", covariates="x"), **QUICK
    )
    bv.return_period(post, {"a": 5}, given={"x": 3, "years": 10})
    with pytest.warns(UserWarning, match="'x' is far beyond"):
        bv.return_period(post, {"a": 5}, given={"x": 9, "years": 1})
    with pytest.warns(UserWarning, match="'x' is far beyond"):
        bv.dependence_curve(post, "x", [0, 9])
