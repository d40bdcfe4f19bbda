"""Codes for a missing value and gross errors are named, in words that suit the table."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesvine as bv
from bayesvine.data.likeness import may_be_financial, seems_financial
from bayesvine.data.stray_values import codes_for_missing, wild_values
from bayesvine.model.table_doubts import doubts_about
from bayesvine.report.findings import Findings
from bayesvine.report.sentences import sentences

FINANCE = re.compile("price|return|asset|split|percent|portfolio|risk|volatility|fund|trad")
DAYS = pd.date_range("2020-01-01", periods=400)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def warnings_of(table, **options):
    with warnings.catch_warnings(action="ignore"):
        return list(bv.estimate(table, families="gaussian", **options).warnings)


@pytest.mark.parametrize(
    ("make", "codes"),
    [
        (lambda rng: rng.integers(1, 8, 200), [-9, -8, 77, 88]),
        (lambda rng: rng.integers(0, 11, 200), [97, 98, 99]),
        (lambda rng: rng.integers(0, 11, 200), [-9, -8]),
        (lambda rng: rng.integers(1, 6, 200), [8, 9]),
        (lambda rng: rng.integers(1, 6, 200), [-2, -1]),
        (lambda rng: rng.integers(0, 2, 200), [9]),
        (lambda rng: rng.integers(0, 360, 200), [999]),
        (lambda rng: rng.gamma(4, 2, 200), [99.9]),
        (lambda rng: rng.lognormal(10, 1, 200), [-9]),
        (lambda rng: rng.normal(0, 900, 200), [-9999]),
        (lambda rng: rng.normal(0, 10, 200), [-32768]),
        (lambda rng: rng.normal(size=200), [float(np.float32(9.96921e36))]),
    ],
)
def test_codes_are_found_and_their_column_without_them_has_none(rng, make, codes):
    values = make(rng).astype(float)
    assert codes_for_missing(values) == []
    assert codes_for_missing(np.r_[values, np.repeat(codes, 3)]) == codes


@pytest.mark.parametrize(
    "values",
    [range(18, 100), range(-9, 30), range(-3, 4), range(1, 10), [*range(90), 99], [-1, 1] * 9],
)
def test_values_that_belong_to_their_scale_are_not_codes(values):
    assert codes_for_missing(np.repeat(values, 5).astype(float)) == []


def test_a_fit_names_each_code_once_and_blames_nothing_else(rng):
    table = pd.DataFrame(rng.normal(size=(120, 2)), columns=["hs", "x"])
    table.loc[::9, "hs"] = 9.96921e36
    (message,) = doubts_about(table)
    assert "'hs' holds 9.96921e+36 in 14 rows" in message
    assert "missing value" in message
    assert not FINANCE.search(message)
    table.attrs["notes"] = ["column 'hs' holds 9.96921e+36 in 14 rows, as its file was read"]
    assert doubts_about(table) == []


@pytest.mark.parametrize("names", [["a", "b"], ["AAPL", "MSFT"]])
@pytest.mark.parametrize(("centre", "value", "row"), [(50, 5e6, 100), (0, 1e12, 4), (50, -1e12, 0)])
def test_one_wild_value_is_named_by_its_cell(rng, names, centre, value, row):
    table = pd.DataFrame(rng.normal(centre, 1, (200, 2)), columns=names)
    table.iloc[row, 0] = value
    (message,) = doubts_about(table)
    assert f"{names[0]!r} holds {value:.10g} in row {row}," in message
    assert not FINANCE.search(message)


def test_a_slipped_decimal_point_and_a_wild_covariate_are_named(rng):
    table = pd.DataFrame(rng.normal(50, 5, (200, 3)), columns=["a", "b", "x"])
    table.loc[7, "x"] = 512
    (message,) = warnings_of(table, margins={"a": bv.Law("normal", covariates=["x"])})
    assert "'x' holds 512 in row 7" in message


@pytest.mark.parametrize("rows", [20, 200, 2000])
def test_heavy_tails_are_seldom_taken_for_errors(rng, rows):
    shape = 200, rows
    samples = [rng.pareto(1, shape), rng.lognormal(0, 2, shape), rng.standard_t(2, shape)]
    assert np.mean([wild_values(sample).any() for sample in np.vstack(samples)]) < 0.01


@pytest.mark.parametrize(
    ("names", "index"),
    [(["lake_level", "groundwater"], None), (["erie", "huron"], DAYS), (["RPT", "VAL"], DAYS)],
)
def test_drifting_measurements_are_not_called_prices_and_the_advice_helps(rng, names, index):
    table = pd.DataFrame(100 + rng.normal(size=(400, 2)).cumsum(axis=0), index, names)
    (message,) = doubts_about(table)
    assert "drift slowly" in message
    assert not FINANCE.search(message)
    assert warnings_of(table.diff().dropna(), margins="ranks") == []


def test_financial_tables_are_told_by_their_names_their_calendar_or_their_moves(rng):
    percent = pd.DataFrame(rng.normal(size=(400, 2)), columns=["acme", "apex"])
    assert may_be_financial(percent)
    assert not seems_financial(percent)
    assert not may_be_financial(percent.set_axis(DAYS))
    assert seems_financial(percent.set_axis(pd.bdate_range("2020", periods=400)))
    assert seems_financial(percent / 100)
    assert seems_financial(percent.add_suffix("_return"))
    assert seems_financial(percent.rename(columns=str.upper))
    assert not seems_financial(percent.abs().rename(columns=str.upper))


def test_a_stuck_gauge_and_one_that_stops_are_described_as_such(rng):
    table = pd.DataFrame(rng.normal(size=(400, 2)), DAYS, ["north", "south"])
    table.iloc[50:70, 0] = 0.5
    table.iloc[-30:, 1] = np.nan
    messages = " ".join(doubts_about(table))
    assert "'north' stays at 0.5 from row 2020-02-20" in messages
    assert "no value of 'south' after" in messages
    assert not FINANCE.search(messages)


@pytest.mark.parametrize("mean", [8, 281])
def test_temperatures_get_no_words_about_finance(rng, mean):
    spread = 1.5 + np.cos(np.arange(400) / 29)[:, None]
    values = mean + signal.lfilter([1], [1, -0.7], spread * rng.normal(size=(400, 2)), axis=0)
    table = pd.DataFrame(values, DAYS, ["oslo", "bergen"])
    (message,) = warnings_of(table, margins=bv.Margin(mean="ar1"))
    assert "margins='auto'" in message
    assert not FINANCE.search(message)
    findings = Findings.of(bv.estimate(table, margins="auto", families="gaussian"))
    assert findings.weights is None
    assert not FINANCE.search(" ".join(sentences(findings)))


@pytest.mark.parametrize("margins", ["normal", "garch", "auto"])
@pytest.mark.parametrize("scale", [1e110, 1e160, 1e300, 1e-110, 1e-300])
def test_values_too_extreme_to_compute_with_are_refused(rng, margins, scale):
    table = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"]) * [1, scale]
    with pytest.raises(bv.DataError, match=r"'b'.*divide the column by 1e"):
        bv.estimate(table, margins=margins, families="gaussian")


@pytest.mark.parametrize("margins", ["normal", "garch"])
@pytest.mark.parametrize("scale", [1e101, 1e-101])
def test_the_most_extreme_units_that_are_allowed_change_nothing(rng, margins, scale):
    table = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200))
    table.columns = ["a", "b"]
    options = {"families": "gaussian", "method": "sequential", "draws": 20, "chains": 1, "seed": 1}
    plain, scaled = (bv.fit(table * unit, margins=margins, **options) for unit in (1, scale))
    np.testing.assert_allclose(bv.summary(scaled)["tau_mean"], bv.summary(plain)["tau_mean"], 1e-4)
    rows = [bv.simulate(post, 20, seed=1) for post in (plain, scaled)]
    np.testing.assert_allclose(rows[1] / scale, rows[0], atol=1e-3)
