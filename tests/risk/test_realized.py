"""Realized variance, against plain loops over the trades."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import bayesvine as bv
from benchmarks.series import returns_by_loop


def simulated_trades(days=("2024-03-08", "2024-03-11"), count=400):
    """Return trades with a lull at midday. The default days straddle a change of the clocks."""
    rng, times = np.random.default_rng(0), []
    for day in days:
        seconds = np.sort(rng.uniform(0, 23_400, count))
        seconds = seconds[abs(seconds - 10_000) > 900]
        times += list(pd.Timestamp(f"{day} 09:30") + pd.to_timedelta(seconds.round(3), "s"))
    price = 50 * np.exp(rng.normal(0, 0.01 / count**0.5, len(times)).cumsum())
    index = pd.DatetimeIndex(times, name="time").tz_localize("America/New_York")
    return pd.DataFrame({"price": price, "size": rng.integers(1, 500, len(times))}, index)


TRADES = simulated_trades()


def test_it_equals_a_loop_over_the_trades():
    found = bv.realized_volatility(TRADES)
    assert_allclose(
        found["variance"], [np.square(day).sum() for day in returns_by_loop(TRADES.itertuples())]
    )
    assert_allclose(np.exp(2 * found["log_volatility"]), found["volatility"] ** 2)
    assert list(found.index.astype(str)) == ["2024-03-08", "2024-03-11"]
    assert found["close"].iloc[-1] == TRADES["price"].iloc[-1] and (found["intervals"] < 75).all()


def test_the_filter_leaves_the_residuals_of_an_arma_model():
    days = returns_by_loop(TRADES.itertuples())
    residuals = ARIMA(1e3 * np.concatenate(days), order=(1, 0, 0)).fit().resid / 1e3
    exact = [np.square(day).sum() for day in np.split(residuals, [len(days[0])])]
    assert_allclose(bv.realized_volatility(TRADES, arma=(1, 0))["variance"], exact, rtol=0.005)


def test_averaged_prices_show_two_thirds_of_the_variance():
    busy = simulated_trades(pd.bdate_range("2024-01-01", periods=40).astype(str), 3000)
    assert bv.realized_volatility(busy)["variance"].mean() / 1e-4 == pytest.approx(
        0.92 * 2 / 3, abs=0.05
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda t: t.tz_convert("UTC"),
        lambda t: t.tz_localize(None),
        lambda t: t[::-1],
        lambda t: t.set_axis(t.index.astype(str)),
        lambda t: t.reset_index().astype({"time": str}),
        lambda t: (
            t.reset_index().set_axis(["DT", "PRICE", "Volume"], axis=1).assign(SYMBOL="X", EX="N")
        ),
    ],
)
def test_other_layouts_give_the_same(saved):
    found = bv.realized_volatility(saved(TRADES), timezone="America/New_York")
    pd.testing.assert_frame_equal(found, bv.realized_volatility(TRADES), check_index_type=False)


def test_the_close_counts_and_what_is_left_out_is_said():
    times = pd.to_datetime(
        [f"2024-03-08 {t}" for t in ("09:29", "15:50", "15:55", "16:00", "16:01")]
    )
    trades = pd.DataFrame({"price": [1, 10, 10, 12, 99], "size": 1}, times)
    with pytest.warns(bv.DataWarning, match="2 of 5 trades lie outside"):
        assert bv.realized_volatility(trades)["volatility"].item() == pytest.approx(math.log(1.1))
    with pytest.warns(bv.DataWarning, match="never moves on 1 day"):
        assert bv.realized_volatility(trades[1:3])["log_volatility"].isna().all()
    with pytest.warns(bv.DataWarning, match="dropped 1 trade"):
        bv.realized_volatility(trades.assign(size=[0, 1, 1, 1, 1]), hours=None)


@pytest.mark.parametrize(
    ("trades", "options", "words"),
    [
        (TRADES[["price"]], {}, "no column named size"),
        (TRADES.reset_index(drop=True), {}, "need a date with a time"),
        (TRADES.set_axis(TRADES.index.normalize()), {}, "no times of day"),
        (TRADES.assign(price=-1.0), {}, "prices are positive"),
        (TRADES.assign(symbol=TRADES.index.day), {}, "select one"),
        (TRADES, {"timezone": "Asia/Tokyo"}, "outside the hours"),
        (TRADES, {"timezone": "Wall Street"}, "unknown timezone"),
        (TRADES, {"hours": ("16:00", "9:30")}, "later closing time"),
        (TRADES, {"interval": 5}, "such as '5min'"),
        (TRADES, {"arma": 1}, "pair of orders"),
    ],
)
def test_mistakes_are_named(trades, options, words):
    with pytest.raises(ValueError, match=words):
        bv.realized_volatility(trades, **options)


def test_an_unfinished_day_is_named():
    with pytest.warns(bv.DataWarning, match=r"1 day \(2024-03-11\), trades span under"):
        bv.realized_volatility(TRADES[:"2024-03-11 11:00"])
