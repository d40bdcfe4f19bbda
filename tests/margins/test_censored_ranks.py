"""Censored columns under rank margins, against scipy's Kaplan-Meier estimate and known truths."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv

QUICK = {"method": "sequential", "draws": 200, "chains": 1, "seed": 1, "progressbar": False}
GAUSSIAN = QUICK | {"families": "gaussian"}
ROWS, TAU = 400, 0.5


@cache
def true_values():
    u = bv.PairCopula.from_tau("gaussian", TAU).sample(ROWS, seed=2)
    return pd.DataFrame(stats.lognorm(1).ppf(u), columns=["x", "y"])


def followed_up():
    """Return the table in which about 40% of x is right-censored, at random times."""
    table, ends = true_values(), np.random.default_rng(1).exponential(2.5, ROWS)
    return table.assign(x=np.minimum(table["x"], ends), x_above=1 * (table["x"] > ends))


def from_two_laboratories():
    """Return the table in which half of the rows have a higher limit of detection."""
    table, limits = true_values(), np.resize([0.5, 1.2], ROWS)
    return table.assign(x=np.maximum(table["x"], limits), x_below=table["x"] < limits)


def fitted(table, **options):
    with pytest.warns(bv.DataWarning, match="as the censoring of 'x'"):
        return bv.fit(table, **GAUSSIAN | options)


@pytest.mark.parametrize(
    ("table", "sign", "values"),
    [(followed_up(), 1, [0.4, 1, 2.5]), (from_two_laboratories(), -1, [0.6, 1, 2.5])],
)
def test_the_margin_is_kaplan_and_meiers_with_greenwoods_spread(table, sign, values):
    post = fitted(table.assign(y=table["y"].to_numpy()[::-1]))  # so that y says nothing of x
    data = stats.CensoredData.right_censored(sign * table["x"], table.iloc[:, 2] == 1)
    survival = stats.ecdf(data).sf
    with warnings.catch_warnings(action="ignore"):  # it is undefined where the survival is 0
        band = survival.confidence_interval(0.6827)
    for value in values:
        found = bv.probability(post, {"x": (value, None)[::sign]})
        sd = (band.high.evaluate(sign * value) - band.low.evaluate(sign * value)) / 2
        assert abs(found.mean() - survival.evaluate(sign * value)) < 0.35 * sd
        assert 0.8 < found.std() / sd < 1.25


@pytest.mark.parametrize("table", [followed_up(), from_two_laboratories()])
@pytest.mark.parametrize("margins", ["ranks", "lognormal"])
def test_tau_is_that_of_the_true_values_and_a_little_less_certain(table, margins):
    tau = fitted(table, margins=margins).draws["tau"]
    uncensored = bv.fit(true_values(), margins=margins, **GAUSSIAN).draws["tau"]
    assert abs(tau.mean() - uncensored.mean()) < 1.2 * tau.std()
    assert 1 < tau.std() / uncensored.std() < 1.5
    as_measured = bv.fit(table[["x", "y"]], **GAUSSIAN).draws["tau"]
    assert as_measured.mean() < tau.mean() - 3 * tau.std()


def test_named_flags_give_the_same_fit_without_a_note_and_it_survives_saving(tmp_path):
    table = from_two_laboratories()
    margins = {"x": bv.Ranks(left_censored="undetected")}
    named = bv.fit(table.rename(columns={"x_below": "undetected"}), margins=margins, **GAUSSIAN)
    assert (named.draws["tau"] == fitted(table).draws["tau"]).all()
    named.save(tmp_path / "fit.nc")
    rows = bv.simulate(bv.load(tmp_path / "fit.nc"), 20_000, seed=1)
    pd.testing.assert_frame_equal(rows, bv.simulate(named, 20_000, seed=1))
    assert rows["x"].median() == pytest.approx(true_values()["x"].median(), rel=0.08)
    assert rows["x"].min() > 0 and (rows["x"] < 0.4).mean() > 0.1
    assert "extrapolated" in rows.attrs["approximations"]
    assert "Kaplan and Meier, 1958" in bv.methods_text(named)


def test_a_new_row_below_the_limit_is_predicted_and_scored_as_an_interval():
    post = fitted(from_two_laboratories())
    new = pd.DataFrame({"x": 1.2, "y": 0.2, "x_below": [True, False]})
    below, at = bv.predict(post, new, "y", 0.5, predictive=True, draws=20).values
    given = [bv.simulate(post, 8000, {"x": x}, seed=1)["y"].median() for x in ((None, 1.2), 1.2)]
    assert_allclose([below, at], given, rtol=0.05)
    scores = bv.log_predictive(post, new, draws=20)
    assert scores[0] > scores[1] + 1


def test_a_normal_margin_and_an_estimate_take_the_flags_too():
    table = from_two_laboratories()
    logs = table.assign(x=np.log(table["x"]), y=np.log(table["y"]))
    rows = bv.simulate(fitted(logs, margins="normal"), 20_000, seed=1)
    assert rows["x"].std() == pytest.approx(np.log(true_values()["x"]).std(), rel=0.08)
    with pytest.warns(bv.DataWarning, match="as the censoring of 'x'"):
        estimate = bv.estimate(table, margins="ranks", families="gaussian")
    tau = float(fitted(table).draws["tau"].mean())
    assert estimate.vine["x,y"].tau == pytest.approx(tau, abs=0.015)


@pytest.mark.filterwarnings("error")
def test_a_column_that_is_named_or_holds_no_flags_stays_a_variable():
    table = from_two_laboratories()[:60]
    for data, options in [
        (table, {"margins": {"x_below": "ranks"}}),
        (table, {"structure": bv.Structure.dvine(list(table))}),
        (table.assign(x_below=np.arange(60) % 3), {}),
        (table.rename(columns={"x": "z"}), {}),
    ]:
        assert "x_below" in bv.VineModel(data, families="gaussian", **options).structure.names


def test_flags_that_cannot_be_used_are_pointed_out():
    table = followed_up()
    with pytest.warns(bv.DataWarning, match="the limits as measurements.*as right_censored"):
        bv.VineModel(table, margins={"x": "pseudo"}, families="gaussian")
    labelled = table.assign(x_above=table["x_above"].map({0: "no", 1: "yes"}))[:60]
    with pytest.warns(bv.DataWarning, match="the limits as measurements, since it holds labels"):
        bv.VineModel(labelled, families="gaussian")


def test_flags_of_zero_leave_the_ranks_as_they_are():
    table = true_values()[:40]
    flagged, plain = fitted(table.assign(x_below=0)), bv.fit(table, **GAUSSIAN)
    of_flagged, of_plain = (post.contents.margins[0].linearisation for post in (flagged, plain))
    assert_allclose(of_flagged[0], of_plain[0], atol=1e-8)
    assert_allclose(of_flagged[1], of_plain[1], atol=1e-6)


def test_values_below_a_limit_of_zero_are_negative():
    logs = np.log(true_values())
    post = fitted(logs.assign(x=logs["x"].clip(0), x_below=logs["x"] < 0))
    chance = bv.probability(post, {"x": (None, -1e-9)}, draws=50)
    assert float(chance.mean()) == pytest.approx((logs["x"] < 0).mean(), abs=0.02)
    with pytest.warns(UserWarning, match="censoring flag 'x_below', which has no effect"):
        bv.probability(post, {"y": (1, None)}, {"x_below": 1}, draws=2)


def test_a_missing_value_needs_no_flag():
    table = from_two_laboratories()[:80].astype(float)
    table.loc[:9, ["x", "x_below"]] = np.nan
    assert len(fitted(table, missing="impute", draws=10).contents.data) == 80


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"low": 2, "high": 0}, "a censoring flag is 0 or 1"),
        ({"low": 1, "high": 0}, "every value of 'x' is censored"),
        ({"low": np.arange(ROWS) == 7, "high": np.arange(ROWS) == 7}, "on both sides"),
        ({"low": np.arange(ROWS) > 1, "high": 0}, "fewer than 3 distinct values"),
    ],
)
def test_bad_flags_are_refused(flags, message):
    margins = {"x": bv.Ranks(left_censored="low", right_censored="high")}
    with pytest.raises(bv.DataError, match=message):
        bv.VineModel(true_values().assign(**flags), margins=margins)
