import numpy as np
import pandas as pd
import pytest

from bayesvine.data.markets.returns import log_returns
from bayesvine.data.series import in_time_order
from bayesvine.messages import DataError, DataWarning


@pytest.fixture
def prices():
    days = pd.date_range("2020-01-01", periods=4)
    return pd.DataFrame({"a": [1, 2, 4, 2], "b": [1, np.nan, 3, 9]}, index=days)


def test_returns_carry_the_later_date_and_keep_gaps(prices):
    expected = pd.DataFrame({"a": [2, 2, 0.5], "b": [np.nan, np.nan, 3]}, index=prices.index[1:])
    pd.testing.assert_frame_equal(log_returns(prices), np.log(expected))


def test_the_result_is_of_the_kind_given(prices):
    returns = log_returns(prices)
    pd.testing.assert_series_equal(log_returns(prices["a"]), returns["a"])
    for part in ("a", ["a"], ["a", "b"]):
        result = log_returns(prices[part].to_numpy())
        np.testing.assert_array_equal(result, returns[part].to_numpy(), strict=True)


def test_newest_first_prices_do_not_flip_the_sign(prices):
    with pytest.warns(DataWarning, match="sorted by date"):
        returns = log_returns(prices.iloc[::-1])
    pd.testing.assert_frame_equal(returns, log_returns(prices), check_freq=False)


@pytest.mark.parametrize("price", [0, -3])
def test_a_non_positive_price_is_named(prices, price):
    prices.loc["2020-01-03", "b"] = price
    with pytest.raises(DataError, match=f"'b' holds {price} in row 2020-01-03,"):
        log_returns(prices)


def test_one_row_is_refused(prices):
    with pytest.raises(DataError, match="needs 2 rows"):
        log_returns(prices.head(1))


def test_rows_that_share_a_time_are_turned_round_with_the_rest():
    rows = pd.Series([4, 3, 2, 1], pd.to_datetime(["2020-01-02"] * 2 + ["2020-01-01"] * 2))
    with pytest.warns(DataWarning, match="sorted by date"):
        assert list(in_time_order(rows)) == [1, 2, 3, 4]
    with pytest.raises(DataError, match="no date is given for 1 row"):
        in_time_order(rows.set_axis(rows.index[:3].insert(1, pd.NaT)))
