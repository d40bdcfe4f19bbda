"""Dates that are coded as numbers, or that lack a part: 2018070100, 1935-08-00 or 02-Mar.

`decoded` rewrites them in a form that `dates` can parse.
"""

import calendar
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import filterfalse, islice, pairwise

import numpy as np
import pandas as pd

from bayesvine.data.reading.cells import Column, is_missing
from bayesvine.data.reading.dates import is_date, is_time, month_number, read_dates
from bayesvine.messages import DataError, option, quoted

_DATE_NAME = re.compile(
    r"(?:.*[ _])?(?:dates?|datum|fecha)|day|month|time|timestamp|datetime|caldt",
    re.IGNORECASE,
)
# As in datadate, <DATE>, DlyCalDt, TIMESTAMP_START and YYYYMMDD.
_HINT_OF_DATE = re.compile(r"date|dt$|datum|fecha|time|zeit|yymm|aamm|jjmm", re.IGNORECASE)
_CELLS_SAMPLED = 50

_YEAR, _MONTH = r"(?:1[89]|20)\d\d", r"(?:0[1-9]|1[0-2])"
_DAY_AND_HOUR = rf"{_YEAR}{_MONTH}(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-4])"
_ZERO_DAY = re.compile(r"(?<=^\d{4}[-/.]\d\d[-/.])00|(?<=^\d{4}[-/.])00|^00(?=[-/.]\d\d[-/.]\d{4})")
_DAY_AND_MONTH = re.compile(r"(\d\d?)\.?[-/ ]?([^\W\d]+)\.?|([^\W\d]+)\.?[-/ ]?(\d\d?)")


def is_date_name(name: str) -> bool:
    return _DATE_NAME.fullmatch(name) is not None


def holds_dates(column: Column) -> bool:
    """Return whether the column holds dates, either written out or coded as numbers."""
    return not column.is_variable and (_mostly(is_date, column) or _date_code(column) is not None)


def holds_times(column: Column) -> bool:
    return _mostly(is_time, column)


def decoded(column: Column, order: str | None, notes: list[str]) -> Column:
    """Return the column with any coded or incomplete dates written out, and note the reading."""
    column = _with_codes_written_out(column, notes)
    column = _with_years(column, order, notes)
    cells = [_ZERO_DAY.sub("01", cell) for cell in column.cells]
    if changed := [i for i, cell in enumerate(cells) if cell != column.cells[i]]:
        notes.append(f"{column.cite(changed[0])}; an unknown day or month, 00, was read as the 1st")
    return replace(column, cells=cells)


def dates_or_none(column: Column, order: str | None) -> pd.DatetimeIndex | None:
    """Return a column's dates without notes, or None if they have a fault."""
    try:
        return read_dates(decoded(column, order, []), order, [])
    except DataError:
        return None


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    """Return whether more than half of the column's first few values pass the test."""
    results = [test(cell) for cell in islice(column.present(), _CELLS_SAMPLED)]
    return 2 * sum(results) > len(results)


def _date_code(column: Column) -> str | None:
    """Return how a column of numbers encodes dates, such as "yyyymmdd", or None if it does not.

    Numbers count as dates only if the column's name or position suggests that they are.
    """
    named = is_date_name(column.name)
    if not (named or column.position == 0 or _HINT_OF_DATE.search(column.name)):
        return None
    codes = {
        "yyyymmdd": rf"{_YEAR}{_MONTH}[0-3]\d",
        "yyyymmddhh": _DAY_AND_HOUR,
        "yyyymmddhhmm": rf"{_DAY_AND_HOUR}:?[0-5]\d",
        "yyyymmddhhmmss": rf"{_DAY_AND_HOUR}[0-5]\d[0-5]\d",
    }
    if named or not column.name or column.name.lower() in ("yyyymm", "aaaamm", "jjjjmm"):
        codes["yyyymm"] = _YEAR + _MONTH
    if named:
        codes |= {"years": _YEAR, "spreadsheet day numbers": r"[1-6]\d{4}(?:\.\d+)?"}
        codes |= {"Unix seconds": r"\d{9,10}", "Unix milliseconds": r"\d{12,13}"}
    if column.name.lower() == "year" and len(set(column.cells)) == len(column.cells):
        codes["years"] = _YEAR
    cells = list(column.present())
    if not column.name and len(cells) > 4 and all(re.fullmatch(_YEAR, cell) for cell in cells):
        return "years" if set(np.abs(np.diff(list(map(int, cells))))) == {1} else None
    for code, pattern in codes.items():
        # A faulty hour is reported later. It must not make Unix seconds of the whole column.
        faults = len(cells) // 10 if "hh" in code else 0
        misfits = filterfalse(re.compile(pattern).fullmatch, cells)
        if cells and next(islice(misfits, faults, None), None) is None:
            return code
    return None


def _with_codes_written_out(column: Column, notes: list[str]) -> Column:
    code = _date_code(column)
    if code is None:
        return column
    cells = [cell if is_missing(cell) else _decode(cell, code) for cell in column.cells]
    if code != "yyyymmdd":
        notes.append(
            f"read {column} as {code}, so that {quoted(column.cells[0])} is "
            f"{cells[0].removesuffix(' 00:00:00')}; if it is a variable, rename it"
        )
    return replace(column, cells=cells)


def _decode(cell: str, code: str) -> str:
    if code == "spreadsheet day numbers":
        return str(pd.Timestamp("1899-12-30") + pd.Timedelta(seconds=round(float(cell) * 86400)))
    if code.startswith("Unix"):
        moment = np.datetime64(int(cell), "s" if code == "Unix seconds" else "ms")
        return str(pd.Timestamp(moment, tz="UTC"))
    digits = cell.replace(":", "")
    day = f"{digits[:4]}-{digits[4:6] or '01'}-{digits[6:8] or '01'}"
    clock = f" {digits[8:10]}:{digits[10:12] or '00'}" + f":{digits[12:]}" * (len(digits) > 12)
    return day + clock * (len(digits) > 8)


def _with_years(column: Column, order: str | None, notes: list[str]) -> Column:
    """Give a year to dates such as 02-Mar, if their numbers are days and not two-digit years.

    They are days if the month seldom changes from row to row. But spreadsheets write the Marches
    of successive years as Mar-02 and Mar-03, so those stay years unless `order` says otherwise.
    """
    days, months = [], []
    for cell in column.cells:
        match = _DAY_AND_MONTH.fullmatch(cell)
        month = month_number(match[2] or match[3]) if match else None
        if not (match and month and 1 <= int(match[1] or match[4]) <= 31):
            return column
        days.append(int(match[1] or match[4]))
        months.append(month)
    dates = list(zip(months, days, strict=True))
    steps = [(a, b) for a, b in pairwise(dates) if a != b]
    are_days = sum(a[0] == b[0] for a, b in steps) > sum(a[1] == b[1] for a, b in steps)
    if order == "ymd" or not are_days:
        return column
    if order is None and len(set(months)) == 1 and re.fullmatch(r"\D+-\d\d", column.cells[0]):
        notes.append(
            f"{column.cite(0)}, which was read as a month and a year; if it is a month and a day, "
            f"use {option('date_order', 'mdy')}"
        )
        return column
    years = 2001 + np.r_[0, -np.round(np.diff(months) / 12)].cumsum().astype(int)
    while (2, 29) in dates and not calendar.isleap(years[dates.index((2, 29))]):
        years -= 1
    cells = [f"{year}-{m:02}-{d:02}" for year, (m, d) in zip(years, dates, strict=True)]
    notes.append(
        f"{column.cite(0)}, which was read as a day without a year, and dated {cells[0]} to keep "
        f"the order; if its number is a year, use {option('date_order', 'ymd')}"
    )
    return replace(column, cells=cells)
