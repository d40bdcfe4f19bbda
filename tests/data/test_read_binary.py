"""Workbooks and Parquet. The files are all named .csv, since content decides the format."""

import datetime as dt
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesvine.data import datasets
from bayesvine.messages import DataError

PRICES = [
    ["Date", "DAX", "SMI"],
    [dt.datetime(2020, 4, 3), 1.234, "2,5"],
    [dt.datetime(2020, 4, 6), 2, "#N/A"],
]


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_stored_numbers_are_exact_beside_typed_decimal_commas(read):
    table = read(workbook(prices=[[], ["Closing prices"], *PRICES]))
    np.testing.assert_array_equal(table, [[1.234, 2.5], [2, np.nan]])
    assert list(table.index) == [row[0] for row in PRICES[1:]]
    assert "skipped row 2 ('Closing prices') above the data" in table.attrs["notes"]


def test_other_sheets_are_mentioned_and_can_be_chosen(read):
    content = workbook(cover=[["Report", 2020]], prices=PRICES, other=[["a", "b"], [1, 2]])
    assert "read the sheet 'prices' and not 'cover' and 'other'" in read(content).attrs["notes"][0]
    assert list(read(content, sheet="other")) == ["a", "b"]
    with pytest.raises(DataError, match=r"no sheet 'Other'.*'cover', 'prices' and 'other'"):
        read(content, sheet="Other")


@pytest.mark.parametrize("load", [datasets.eu_stocks, datasets.fx_rates])
def test_parquet_round_trip(read, load):
    frame = load().head(20) / 3
    frame.iloc[3, 1] = np.nan
    table = read(frame.to_parquet())
    pd.testing.assert_frame_equal(table, frame, check_exact=True, check_index_type=False)


def test_parquet_without_pyarrow_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match="pip install pyarrow"):
        read(b"PAR1")


def test_an_option_for_another_format_is_not_ignored(read):
    with pytest.raises(DataError, match=r"sheet \(--sheet\) does not apply to a text file"):
        read("a,b\n1,2\n", sheet="prices")


def test_a_stray_cell_far_from_the_table_is_refused_before_loading(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(content := io.BytesIO())
    with pytest.raises(DataError, match="reaches to cell ZZ100000"):
        read(content.getvalue())


def test_truncated_files_are_refused(read):
    with pytest.raises(DataError, match="starts like an Excel workbook"):
        read(workbook(prices=PRICES)[:500])
    with pytest.raises(DataError, match="starts like a Parquet file"):
        read(pd.DataFrame({"a": [1.0]}).to_parquet()[:100])
