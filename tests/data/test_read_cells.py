"""Spellings of numbers, missing values and dates."""

import numpy as np
import pandas as pd
import pytest

from bayesvine.messages import DataError


def numbers(*cells, separator=";"):
    rows = [("a", "b"), *((f'"{cell}"', "7") for cell in cells)]
    return "\n".join(map(separator.join, rows))


def dates(*cells, name="Date"):
    return f"{name};a\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1\N{NO-BREAK SPACE}234,5", "1'234"], [1234.5, 1234]),
        (["1,234,567", "12,34,567"], [1234567, 1234567]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1,5E-3", ",5"], [0.0015, 0.5]),
        (["1.1%", "-2 %", "0"], [0.011, -0.02, 0]),
        (["\N{MINUS SIGN}1.5", "(2.5)", "+3", "-$4", "5 €"], [-1.5, -2.5, 3, -4, 5]),
        (["1", "", "NA", "n/a", "#N/A", "null", "-", ".", "#DIV/0!"], [1] + [np.nan] * 8),
    ],
)
def test_numbers(read, cells, expected):
    np.testing.assert_array_equal(read(numbers(*cells))["a"], expected)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_ambiguous_mark_needs_the_option(read, cell, point, comma):
    with pytest.raises(DataError, match=rf"'{cell}' in row 2.*decimal=',' \(--decimal ,\)"):
        read(numbers(cell))
    assert [read(numbers(cell), decimal=mark).loc[0, "a"] for mark in ".,"] == [point, comma]


def test_a_point_is_decimal_in_a_comma_separated_file(read):
    table = read(numbers("1.234", separator=","))
    assert (table.loc[0, "a"], table.attrs["notes"]) == (1.234, [])


@pytest.mark.parametrize(
    ("cells", "note"),
    [(["5%"], "as fractions"), (["1", "#REF!"], "spreadsheet error"), (["-999"], "kept as")],
)
def test_readings_that_may_surprise_are_noted(read, cells, note):
    assert note in read(numbers(*cells)).attrs["notes"][0]


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ("about 3", "not a number"),
        ("1_000", "not a number"),
        ("10²", "not a number"),
        ("1.2.3", "not a number"),
        ("inf", "infinite"),
        ("1e999", "infinite"),
        ("2,5", "decimal mark was taken to be '.'"),
    ],
)
def test_a_bad_cell_is_named(read, cell, fault):
    with pytest.raises(DataError, match=f"column 'a' holds '{cell}' in row 3, .*{fault}"):
        read(numbers("1.5", cell, "2.5"))


def test_percentages_among_plain_numbers_are_refused(read):
    with pytest.raises(DataError, match="'3' in row 3, while its other cells have percent"):
        read(numbers("5%", "3"))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"),
        *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%d%b%Y", "%m/%d/%y", "%d.%m.%y"),
        *("%Y-%m-%d 00:00:00", "%m/%d/%Y 12:00 AM"),
    ],
)
def test_dates(read, spelling):
    days = pd.to_datetime(["1999-12-30", "2000-01-03", "2000-02-29"])
    assert list(read(dates(*days.strftime(spelling))).index) == list(days)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("3. März 2020", "2020-03-03"),
        ("3 août 2020", "2020-08-03"),
        ("March 3rd, 2020", "2020-03-03"),
        ("2020年3月4日", "2020-03-04"),
        ("2020-03", "2020-03-01"),
        ("202003", "2020-03-01"),
        ("Mar 2020", "2020-03-01"),
        ("2020Q2", "2020-04-01"),
        ("2020", "2020-01-01"),
        ("43891", "2020-03-01"),
        ("1583020860", "2020-03-01 00:01Z"),
        ("3/13/2020 1:30 PM", "2020-03-13 13:30"),
        ("2020-03-13T09:30:00.125-05:00", "2020-03-13 14:30:00.125Z"),
    ],
)
def test_rarer_dates_and_times(read, cell, expected):
    assert read(dates(cell)).index[0] == pd.Timestamp(expected)


def test_numbers_are_dates_only_under_a_name_that_says_so(read):
    assert read(dates("43891", name="volume")).loc[0, "volume"] == 43891
    assert list(read(dates("1990", "1991", name="Year")).index.year) == [1990, 1991]


def test_ambiguous_dates_need_the_option(read):
    content = dates("03/04/2020", "04/04/2020")
    with pytest.raises(
        DataError, match=r"'03/04/2020' in row 2.*--date-order mdy\) for 2020-03-04"
    ):
        read(content)
    assert [read(content, date_order=order).index[0].month for order in ("dmy", "mdy")] == [4, 3]


def test_a_change_of_offset_keeps_days_and_converts_times(read):
    days = read(dates("2020-03-27 00:00:00+01:00", "2020-03-30 00:00:00+02:00"))
    times = read(dates("2020-03-27 09:00:00+01:00", "2020-03-30 09:00:00+02:00"))
    assert list(days.index.day) == [27, 30]
    assert list(times.index.hour) == [8, 7]


def test_a_column_of_times_joins_the_dates_and_may_repeat(read):
    table = read("Date,Time,a\n2020-03-13,9:30,1\n2020-03-13,9:30,2\n")
    assert list(table.index) == [pd.Timestamp("2020-03-13 09:30")] * 2
    assert "kept 1 row whose time is repeated" in table.attrs["notes"][-1]


def test_the_first_column_of_dates_is_used_unless_another_is_named(read):
    content = "from,to,a\n2020-01-01,2020-01-02,1\n"
    assert read(content).index[0].day == 1
    assert "'to' has other dates than column 'from'" in read(content).attrs["notes"][0]
    assert read(content, columns=["to", "a"]).index[0].day == 2


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2020-01-02", "2020-01-03", "2020-01-02"], "repeats '2020-01-02' in rows 2 and 4"),
        (["2020-02-28", "2020-02-30"], "'2020-02-30' in row 3"),
        (["2020-01-02", "", "2020-01-06"], "'' in row 3"),
        (["2020-01-02", "2020-01-03", "2020-01-0x"], "'2020-01-0x' in row 4"),
        (["13/01/2020", "14/01/2020", "01/15/2020"], "'01/15/2020' in row 4"),
        (["2020-01-02 25:00"], "not a time of day"),
    ],
)
def test_a_bad_date_is_named(read, cells, message):
    with pytest.raises(DataError, match=message):
        read(dates(*cells))
