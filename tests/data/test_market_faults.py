"""Faults of market data draw a warning that says where they are, and clean data draw none."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesvine as bv
from bayesvine.model.table_doubts import doubts_about

QUICK = {"families": "gaussian", "method": "sequential", "draws": 10, "progressbar": False}


@cache
def _prices():
    return bv.datasets.fx_rates()[["DEM", "GBP", "JPY"]].iloc[-400:]


@pytest.fixture
def prices():
    return _prices().copy()


def day(prices, position):
    return f"{prices.index[position]:%Y-%m-%d}"


def with_warnings(function, *arguments, **options):
    """Return the result, and its warnings other than that of volatility clustering."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [str(w.message) for w in caught if "clustering" not in str(w.message)]


def assert_one_warning(doubts, *words):
    """Check that there is exactly one warning, and that it contains all these words."""
    assert len(doubts) == 1, doubts
    assert [word for word in words if word not in doubts[0]] == [], doubts[0]


def test_clean_data_draw_no_warning():
    for table in (bv.datasets.eu_stocks(), bv.datasets.fx_rates()):
        returns = bv.log_returns(table)
        for start in range(0, 1600, 200):
            assert doubts_about(100 * returns.iloc[start : start + 250]) == []


@pytest.mark.parametrize("rate", [0, 1e-4])
@pytest.mark.parametrize(
    ("rows", "words"), [(np.s_[-60:], "last 60 rows"), (np.s_[99:119], "20 rows")]
)
def test_a_halt_names_the_column_and_its_rows(prices, rate, rows, words):
    returns = bv.log_returns(prices)
    returns.iloc[rows, 1] = 0
    assert_one_warning(
        doubts_about(returns - rate), "'GBP'", words, day(returns.iloc[rows], 0), "halted"
    )


def test_a_filter_does_not_collapse_unnoticed(prices):
    returns = bv.log_returns(prices)
    returns.iloc[-60:, 1] *= 0.002  # a peg, under which no two returns are equal
    post, messages = with_warnings(bv.fit, returns, margins="garch", **QUICK)
    assert_one_warning(messages, "volatility of 'GBP' has collapsed")
    assert post.warnings == tuple(messages)


def test_an_illiquid_stock_is_pointed_to_ranks(prices):
    is_traded = np.random.default_rng(0).random(len(prices)) < 0.3
    returns = bv.log_returns(prices.assign(GBP=prices["GBP"].where(is_traded).ffill().bfill()))
    zeros = f"({(returns['GBP'] == 0).sum()} of 399 rows)"
    assert_one_warning(doubts_about(returns), "'GBP'", zeros, "'ranks'")


def test_weekends_that_were_filled_in_are_found(prices):
    assert_one_warning(doubts_about(bv.log_returns(prices.asfreq("D").ffill())), "weekends")


@pytest.mark.parametrize("returns_of", [bv.log_returns, lambda p: 100 * p.pct_change()[1:]])
@pytest.mark.parametrize(
    ("rows", "factor", "cause"),
    [
        (np.s_[200:], 1 / 2, "factor of 2, so probably an unadjusted split"),
        (np.s_[200:], 2 / 3, "factor of 1.5, so probably an unadjusted split"),
        (np.s_[200:], 10, "factor of 10, so probably an unadjusted reverse split"),
        (np.s_[200:], 100, "change of unit"),
        (np.s_[200:201], 100, "one wrong price, such as one in pence"),
        (np.s_[200:201], 0.1, "one wrong price"),
        (np.s_[200:], 0.39, "spin-off"),
    ],
)
def test_a_jump_names_the_column_the_date_and_the_cause(prices, returns_of, rows, factor, cause):
    prices.iloc[rows, 0] *= factor
    assert_one_warning(doubts_about(returns_of(prices)), "'DEM'", day(prices, 200), cause)


def test_a_crash_and_a_negative_price_are_still_fitted(prices):
    crashed = prices.copy()
    crashed.iloc[200:] *= [0.5, 0.8, 0.85]
    assert doubts_about(bv.log_returns(crashed)) == []
    prices.iloc[200, 0] *= -2
    post, _ = with_warnings(bv.fit, prices.pct_change()[1:], margins="garch", **QUICK)
    assert post.data["DEM"].min() < -2.9
    assert np.isfinite(bv.value_at_risk(post, [1, 0, 0], predictive=True, points=256))


@pytest.mark.parametrize("gaps", ["skip", "span"])
def test_a_delisting_names_the_last_date_used_and_the_risk_carries_it(prices, gaps):
    prices.iloc[300:, 2] = np.nan
    post, _ = with_warnings(lambda: bv.fit(bv.log_returns(prices, gaps), **QUICK))
    last = day(prices, 299)
    assert_one_warning(
        [warning for warning in post.warnings if "delisted" in warning],
        "'JPY'",
        f"used is therefore row {last}",
    )
    var = bv.value_at_risk(post, [1, 0, 0], points=256)
    assert post.as_of == var.attrs["as_of"] == bv.summary(var).attrs["as_of"] == last


def test_spanning_gaps_keeps_a_stocks_mondays_beside_a_cryptocurrency():
    days = pd.date_range("2024-01-01", periods=70)
    both = pd.DataFrame(
        np.exp(np.random.default_rng(0).normal(0, 0.02, (70, 2)).cumsum(axis=0)), days
    )
    both.columns = ["coin", "stock"]
    both.loc[days.day_of_week > 4, "stock"] = np.nan
    skipped, messages = with_warnings(bv.log_returns, both)
    assert_one_warning(messages, "9 rows", "'stock'", "gaps='span'")
    assert "gaps='span'" in with_warnings(bv.VineModel, skipped * 1, families="gaussian")[1][0]

    spanned = bv.log_returns(both, gaps="span")
    assert len(spanned) == 49
    monday = np.log(both.loc["2024-01-08"] / both.loc["2024-01-05"])
    np.testing.assert_allclose(spanned.loc["2024-01-08"], monday)
    both.iloc[20:45, 1] = np.nan
    assert_one_warning(with_warnings(bv.log_returns, both, "span")[1], "span 27 rows", "'stock'")


@pytest.mark.parametrize("tracking", [0.04, 0.01])
def test_two_funds_on_one_index_name_the_pair_and_the_limit(prices, tracking):
    returns = bv.log_returns(prices)
    noise = np.random.default_rng(0).normal(0, tracking * returns["DEM"].std(), len(returns))
    assert_one_warning(
        doubts_about(returns.assign(fund=returns["DEM"] + noise)), "'DEM' and 'fund'", "0.99"
    )
    assert_one_warning(
        doubts_about(returns.assign(index=returns.mean(axis=1) + noise / 2)), "'index'", "sum"
    )


def test_any_edge_whose_tau_is_at_the_limit_is_named():
    parts = np.random.default_rng(0).normal(10, 1, (1000, 2))
    table = pd.DataFrame({"a": parts[:, 0], "b": parts[:, 0] + 0.008 * parts[:, 1]})
    assert_one_warning(
        with_warnings(bv.fit, table, margins="pseudo", **QUICK)[1], "limit of 0.99 on 'a,b'"
    )
    model = with_warnings(bv.VineModel, table, margins="pseudo")[0]
    for _ in range(2):
        assert_one_warning(
            with_warnings(model.fit, method="sequential", draws=5)[1], "limit of 0.99 on 'a,b'"
        )


def test_mixed_units_codes_and_repeated_downloads_are_found(prices):
    returns = bv.log_returns(prices)
    assert_one_warning(doubts_about(returns * [100, 1, 1]), "'DEM'", "percent")
    assert_one_warning(doubts_about(pd.concat([returns[:250], returns[200:]])), "50 rows repeat")
    amounts = returns.abs()
    amounts.iloc[5, 0] = -99
    assert_one_warning(doubts_about(amounts), "'DEM' holds -99 in 1 row")


def test_new_rows_are_checked_too(prices):
    post = bv.fit(bv.log_returns(prices[:-10]), margins="garch", **QUICK)
    new = bv.log_returns(prices)[-10:]
    assert bv.update(post, new).warnings == ()
    assert "other units" in " ".join(with_warnings(bv.update, post, 100 * new)[0].warnings)
    assert_one_warning(
        with_warnings(bv.update, post, new.assign(GBP=0.0))[0].warnings, "'GBP'", "last 10 rows"
    )
    new.iloc[4, 0] -= np.log(3)
    assert_one_warning(
        with_warnings(bv.update, post, new)[0].warnings, "'DEM'", day(new, 4), "factor of 3"
    )


DATES = {
    "Arrow times": lambda t: t.set_axis(t.index.astype("timestamp[us][pyarrow]")),
    "Arrow days": lambda t: t.set_axis(pd.Index(t.index.date, dtype="date32[pyarrow]")),
    "Arrow column": lambda t: t.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda t: t.set_axis(pd.CategoricalIndex(t.index)),
    "categorical text": lambda t: t.reset_index(drop=True).assign(
        d=pd.Categorical(t.index.astype(str))
    ),
    "two levels": lambda t: t.set_axis(pd.MultiIndex.from_product([["fx"], t.index])),
    "Polars": lambda t: pl.from_pandas(t.reset_index()),
}


@pytest.mark.parametrize("kind", DATES)
def test_rows_with_dates_of_any_type_are_sorted_oldest_first(prices, kind, tmp_path):
    expected = bv.log_returns(prices)
    returns, messages = with_warnings(bv.log_returns, DATES[kind](prices[::-1]))
    assert_one_warning(messages, "sorted by date")
    np.testing.assert_array_equal(returns, expected)
    fitted, _ = with_warnings(
        bv.estimate, DATES[kind](expected[::-1]), margins="garch", families="gaussian"
    )
    fitted.save(tmp_path / "fit.nc")
    data = bv.load(tmp_path / "fit.nc").data
    assert list(data.index) == list(expected.index)
    np.testing.assert_array_equal(data, expected)


def test_stacked_assets_are_not_taken_for_one_series(prices):
    assert "unstack" in with_warnings(bv.log_returns, prices.stack())[1][0]


def test_integers_work_wherever_a_name_is_asked_for():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[2, 0, 1])
    options = {"margins": {0: "normal"}, "conditioning": [1]}
    options["priors"] = bv.Priors(margins={0: {}})
    post, messages = with_warnings(bv.fit, table, **options, **QUICK)
    assert_one_warning(messages, "2 becomes '2'", "rename(columns=str)")
    few = {"draws": 4, "points": 64}

    def var(weights):
        return bv.value_at_risk(post, weights, predictive=True, **few)

    assert var({0: 1}) == var({"0": 1}) == var([0, 1, 0]) == var(pd.Series([1, 0, 0]))
    limits = {"bounds": {0: (0.5, 1)}, "groups": {(1, 2): (0, 0.4)}}
    assert bv.portfolio_weights(post, predictive=True, **limits, **few)["0"] == pytest.approx(0.6)
    assert (bv.simulate(post, 5, given={1: 0.5})["1"] == 0.5).all()
    assert bv.asset_helps(post, 0, bounds={0: (0, 1)}, draws=4).portfolios["without"]["0"] == 0
    assert list(bv.stress(post, {0: "x", 1: "x"}, **few).sector_on_sector["sector"]) == ["2", "x"]
    assert list(bv.tail_concentration(post, 0.1, [0, 1], **few)["variables"]) == ["0,1"]
    assert np.isfinite(bv.log_predictive(post, table[:3])).all()
    assert bv.plot_pairs(post, [0, 1]).shape == (2, 2)
    assert "0" in bv.plot_copula_fit(post, (0, 1)).get_xlabel()
    assert bv.plot_tail_concentration(post, (0, 1)) and bv.plot_margins(post, [0]).size
    assert bv.plot_contours(post, tuple(map(int, post.structure.edges[0].split(","))))
    assert bv.Structure.dvine([2, 0, 1]).names == ("2", "0", "1")
    assert bv.Law("gamma", covariates=[0], exposure=1) == bv.Law("gamma", ["0"], "1")


def test_units_that_change_within_a_column_and_holes_in_the_dates_are_found(prices):
    returns = bv.log_returns(prices)
    for row in (30, 200, 390):
        mixed = returns.copy()
        mixed.iloc[row:, 0] *= 100
        assert any("'DEM'" in doubt and "times as large" in doubt for doubt in doubts_about(mixed))
    assert_one_warning(
        with_warnings(bv.log_returns, prices.drop(prices.index[100:160]))[1],
        day(prices, 160),
        "span 8",
    )


def test_a_falling_market_does_not_excuse_a_split(prices):
    prices.iloc[200:] *= [1 / 4, 0.96, 0.96]
    assert_one_warning(doubts_about(bv.log_returns(prices)), "'DEM'", "factor of 4")


def test_prices_are_inspected_by_the_returns_that_a_fit_would_take(prices):
    prices.iloc[199, 0] = np.nan
    prices.iloc[200:, 0] /= 4
    assert "factor of 4" in doubts_about(prices)[-1]
    prices.iloc[9, 1] = 0
    assert f"'GBP' holds 0 in row {day(prices, 9)}" in doubts_about(prices)[-1]
