import pandas as pd
import pytest

from bayesvine.data import datasets
from bayesvine.data.markets.returns import log_returns
from bayesvine.data.preparation import prepare_table


def test_eu_stocks_has_the_published_prices():
    prices = datasets.eu_stocks()
    assert prices.shape == (1860, 4)
    assert prices.iloc[0].to_dict() == {
        "DAX": 1628.75,
        "SMI": 1678.1,
        "CAC": 1772.8,
        "FTSE": 2443.6,
    }


def test_fx_rates_are_indexed_by_date():
    rates = datasets.fx_rates()
    assert rates.shape == (1867, 5)
    assert list(rates.index[[0, -1]]) == [pd.Timestamp("1980-01-02"), pd.Timestamp("1987-05-21")]
    assert rates.loc["1980-01-02", "JPY"] == 0.004206


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("load", [datasets.eu_stocks, datasets.fx_rates])
def test_bundled_returns_pass_the_checks_in_silence(load):
    returns = log_returns(load())
    pd.testing.assert_frame_equal(prepare_table(returns).rows, returns)
