"""Binary formats. The files are all named .csv, since content decides the format."""

import datetime as dt
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import bayesvine as bv
from bayesvine.data import datasets
from bayesvine.data.table import as_table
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


def test_spss_without_pyreadstat_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match=r"extra 'spss'.*pip install pyreadstat"):
        read(b"$FL2")


def test_spss_gives_numbers_without_its_declared_codes(read, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"pay": [1.5, 2.5, 3.5], "health": [1.0, 9, 2]})
    labels, codes = {"health": {1: "poor", 2: "good"}}, {"health": [9]}
    path = tmp_path / "answers.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges=codes)
    table = read(path.read_bytes())
    pd.testing.assert_frame_equal(table, frame.replace(9, np.nan))
    assert "value labels" in table.attrs["notes"][0]


@pytest.mark.parametrize(("frequency", "second"), [("Y", "1660-01"), ("M", "1659-02")])
def test_periods_may_be_older_than_nanoseconds_reach(read, frequency, second):
    index = pd.period_range("1659-01", periods=3, freq=frequency)
    table = read(pd.DataFrame({"a": [1.0, 2, 3]}, index).to_parquet())
    assert table.index[1] == np.datetime64(second)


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


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1990", periods=3, freq="Y"),
        pd.RangeIndex(1990, 1993, name="year"),
        pd.RangeIndex(1990, 1993, name="season"),
        pd.Index([1990, 1991, 1992], name="Jahr"),
    ],
)
def test_years_stay_the_index_of_a_parquet_file(read, index):
    table = read(pd.DataFrame({"a": [1.0, 2, 3]}, index).to_parquet())
    assert list(table) == ["a"]
    assert list(table.index.year) == [1990, 1991, 1992]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_gives_dates_and_the_codes_of_labels(read, version):
    health = pd.Categorical(["good", "poor"], ["poor", "good"], ordered=True)
    days = pd.to_datetime(["2020-01-01", "2020-01-02"])
    frame = pd.DataFrame({"day": days, "pay": [1.5, np.nan], "health": health})
    frame.to_stata(file := io.BytesIO(), write_index=False, version=version)
    table = read(file.getvalue())
    np.testing.assert_array_equal(table, [[1.5, 1], [np.nan, 0]])
    assert list(table.index) == list(days)
    assert "value labels" in table.attrs["notes"][0]


def gauges():
    values = np.arange(24.0).reshape(2, 12)
    coords = {"time": pd.date_range("2020-01-01", periods=12), "gauge": ["up", "down"]}
    variables = {"flow": (("gauge", "time"), values), "rain": (("time", "gauge"), -values.T)}
    return xr.Dataset(variables | {"crs": 0, "height": ("gauge", [5, 6])}, coords)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_gives_a_column_for_each_variable_or_each_gauge(read, engine):
    dataset = gauges()
    one_place = read(bytes(dataset.isel(gauge=[1]).to_netcdf(engine=engine)))
    assert one_place.iloc[0].to_dict() == {"flow": 12, "rain": -12}
    assert list(one_place.index) == list(dataset.indexes["time"])
    content = bytes(dataset.to_netcdf(engine=engine))
    assert read(content, field="rain").iloc[1].to_dict() == {"up": -1, "down": -13}
    with pytest.raises(DataError, match=r"several quantities.*'flow'.*option field"):
        read(content)


def test_a_dataset_is_a_table_if_it_has_rows_and_columns():
    dataset = gauges()
    assert list(as_table(dataset[["flow"]])) == ["up", "down"]
    table = as_table(dataset.isel(gauge=0))
    assert list(table) == ["flow", "rain"]
    assert list(table.index) == list(dataset.indexes["time"])
    with pytest.raises(DataError, match=r"dataset.isel\(gauge=0\).*dataset\[\['flow'\]\]"):
        as_table(dataset)


def test_a_dataset_is_fitted_like_its_frame():
    frame = bv.log_returns(datasets.fx_rates()[["DEM", "GBP"]]).head(60)
    options = {"method": "sequential", "families": "gaussian", "draws": 20, "chains": 1, "seed": 0}
    fits = [bv.fit(data, **options) for data in (frame, frame.to_xarray())]
    xr.testing.assert_equal(*(fit.idata["posterior"]["tau"] for fit in fits))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"$FL2@(#) SPSS DATA FILE" + bytes(200), "SPSS"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(300), "SAS"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD", "SAS"),
        (b"<stata_dta><header>", "Stata"),
        (b"CDF\x01\x00\x00", "netCDF"),
        (b"RDX3\nX\n", "R's own format"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(read, content, name):
    with pytest.raises(DataError, match=name):
        read(content)
