import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bayesvine.data.table import as_table
from bayesvine.messages import DataError

DAYS = [dt.date(2020, 1, 2), dt.date(2020, 1, 3)]


@pytest.mark.parametrize(
    "data",
    [
        [[1, 2], [3, None]],
        np.array([[1, 2], [3, np.nan]], dtype=np.float32),
        np.ma.masked_equal([[1, 2], [3, -99]], -99),
        np.array([(1, 2), (3, np.nan)], dtype=[("x0", int), ("x1", float)]),
        {"x0": [1, 3], "x1": [Decimal(2), None]},
        pd.DataFrame({"x0": [1, 3], "x1": [2, pd.NA]}, dtype="Int64"),
        pl.DataFrame({"x0": [1, 3], "x1": [2, None]}),
        pl.LazyFrame({"x0": [1, 3], "x1": [Decimal(2), None]}),
    ],
)
def test_every_container_gives_the_same_table(data):
    expected = pd.DataFrame({"x0": [1.0, 3.0], "x1": [2.0, np.nan]})
    pd.testing.assert_frame_equal(as_table(data), expected)


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"a": [1, 2], "day": pd.to_datetime(DAYS)}),
        pd.DataFrame({"a": [1, 2], "day": DAYS}),
        pd.DataFrame({"a": [1, 2], "day": ["2020-01-02", "2020-01-03"]}),
        pl.DataFrame({"a": [1, 2], "day": DAYS}),
    ],
)
def test_a_date_column_becomes_the_index(data):
    table = as_table(data)
    assert list(table.columns) == ["a"]
    assert table.index.name == "day"
    assert list(table.index.date) == DAYS


def test_polars_times_keep_their_zone():
    times = pl.Series([dt.datetime(2020, 1, 2, 9)]).dt.replace_time_zone("Europe/Paris")
    assert as_table(pl.DataFrame({"t": times, "a": [1]})).index[0].hour == 9


def test_names_become_strings():
    assert list(as_table(pd.DataFrame({7: [1], ("Close", "KO"): [2]}))) == ["7", "Close KO"]


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: pd.DataFrame(array, copy=False)])
def test_the_result_shares_nothing_with_the_input(wrap):
    array = np.ones((2, 2))
    table = as_table(wrap(array))
    table.iloc[0, 0] = 5
    array[1, 1] = 7
    assert (array[0, 0], table.iloc[1, 1]) == (1, 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], [3, "four"]], "'x1' holds the str 'four' in row 1"),
        ({"day": DAYS, "a": [1, -np.inf]}, "'a' holds -inf in row 2020-01-03;"),
        ({"a": [1j]}, "'a' holds the complex"),
        (pl.DataFrame({"ticker": ["KO"]}), "'ticker' holds the str 'KO'"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "2 columns are named '1'"),
        ({"from": DAYS, "to": DAYS}, "'from' and 'to' each hold dates"),
        ([[1, 2], [3]], "rows differ in length"),
        (np.zeros((2, 2, 2)), r"shape is \(2, 2, 2\)"),
        (None, "NoneType is not a table"),
        ("prices.csv", "use read_table"),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(DataError, match=message):
        as_table(data)
