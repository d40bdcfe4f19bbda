"""Parsing of dates and times in their common written forms."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from bayesvine.data.reading.cells import Column
from bayesvine.data.reading.numbers import is_number
from bayesvine.messages import DataError, option

DATE_ORDERS = ("dmy", "mdy", "ymd")

# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "ma[ea]?r|mrz|mrt", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "d[ei][cz]"),
)
_SHORT_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_MONTH = re.compile("|".join(f"({start})[a-z]{{0,7}}" for start in _MONTHS))
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_TIME = re.compile(_CLOCK, re.IGNORECASE)
_TIME_AT_END = re.compile(rf"(?:t|,?\s+|(?<=[a-z]\d{{4}}):){_CLOCK}$", re.IGNORECASE)
# A time without a colon, after a date in digits: 2001-06-01-00, 01.06.2001 13h or 20010601T0030.
_BARE_TIME = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:1[89]|20)\d\d[01]\d[0-3]\d)"
    r"[-_ t:/.]([01]\d|2[0-4]|\d(?=h?$))[-_.:h]?([0-5]\d)?[-_.:]?([0-5]\d)?(z)?",
    re.IGNORECASE,
)
_DAY_ALONE = re.compile(rf"\d[- ]{_SHORT_MONTH}|{_SHORT_MONTH}[- ]\d")
_WEEKDAY_OR_ORDINAL = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(?:st|nd|rd|th)\b"
)
_THREE_NUMBERS = re.compile(
    r"(\d{4}|\d\d?)(?:[-/年]|\. ?)(\d\d?)(?:[-/月]|\. ?)(\d{4}|\d\d?)[.日]?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
_YEAR_MONTH = re.compile(r"(?P<y>\d{4})[-/m](?P<m>\d\d?)|(?P<m2>\d\d?)[-/](?P<y2>\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")

YearMonthDay = tuple[str, str, str]


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Return whether the cell has the form of a date. Digits alone count as a number."""
    if cell.isdigit():
        return False
    day = _day_clock_and_zone(cell)[0]
    return bool(_readings(day) or _DAY_ALONE.fullmatch(day.lower()))


def month_number(word: str) -> int | None:
    """Return the number of the month that a word names, from 1, or None."""
    plain = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    match = _MONTH.fullmatch(plain.removesuffix("."))
    return match.lastindex if match else None


def full_year(year: int) -> int:
    """Return the latest year up to next year with these last two digits, as data are past."""
    latest = dt.date.today().year + 1
    return latest - (latest - year) % 100


def _day_clock_and_zone(cell: str) -> tuple[str, str, str]:
    """Return a cell's day as it is written, and any time and offset from UTC in ISO 8601 form."""
    if match := _TIME_AT_END.search(cell):
        hour, zone = int(match["hour"]), match["zone"] or ""
        if match["half"]:
            hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
        clock = f"{hour:02}:{match['rest'].replace(',', '.')}"
        return cell[: match.start()], clock, "Z" if zone.isalpha() else zone
    if (match := _BARE_TIME.fullmatch(cell)) and not is_number(cell):
        day, hours, minutes, seconds, zone = match.groups("")
        return day, f"{hours:0>2}:{minutes:0>2}:{seconds:0>2}", zone.upper()
    return cell, "", ""


def read_dates(column: Column, order: str | None, notes: list[str]) -> pd.DatetimeIndex:
    """Return the column's dates, all read in the same order of day, month and year.

    If `order` is None, it is inferred from the cells.
    """
    days, clocks, zones = zip(*map(_day_clock_and_zone, column.cells), strict=True)
    readings = {day: _readings(day) for day in set(days)}
    to_date = cache(_to_date)
    dates_by_order = {
        candidate: [to_date(readings[day].get(candidate)) for day in days]
        for candidate in ([order] if order else DATE_ORDERS)
    }
    order = _choose_order(column, dates_by_order)
    dates = dates_by_order[order]
    for i, day in enumerate(days):
        if len(readings[day][order][0]) <= 2:
            notes.append(f"{column.cite(i)}, whose two-digit year was read as in {dates[i]}")
            break
    if "".join(clocks).strip("0:."):
        index = _with_times(column, dates, clocks, zones, notes)
    else:
        # Midnights are plain dates, whose day a conversion to UTC could change. The unit is
        # microseconds, because nanoseconds only cover the years 1677 to 2262.
        index = pd.DatetimeIndex(np.array(dates, "datetime64[us]"))
    if clocks[0] and not _TIME_AT_END.search(column.cells[0]):
        notes.append(f"{column.cite(0)}, which was read as the date and time {index[0]}")
    return index


def _readings(day: str) -> dict[str, YearMonthDay]:
    """Return the year, month and day in a text, for each order in which it can be read."""
    text = _WEEKDAY_OR_ORDINAL.sub("", unicodedata.normalize("NFKD", day.lower()))
    if match := _THREE_NUMBERS.fullmatch(text) or _COMPACT.fullmatch(text):
        first, second, third = match.groups()
        if len(first) == 4:
            return dict.fromkeys(DATE_ORDERS, (first, second, third))
        readings = {
            "dmy": (third, second, first),
            "mdy": (third, first, second),
            "ymd": (first, second, third),
        }
        return {
            order: (y, m, d) for order, (y, m, d) in readings.items() if len(y) > 1 and len(d) < 3
        }
    if match := _YEAR_MONTH.fullmatch(text):
        year, month = match["y"] or match["y2"], match["m"] or match["m2"]
        return dict.fromkeys(DATE_ORDERS, (year, month, "1"))
    if match := _QUARTER.fullmatch(text):
        return dict.fromkeys(DATE_ORDERS, (match[1], str(3 * int(match[2]) - 2), "1"))
    return _readings_with_month_name(text.encode("ascii", "ignore").decode())


def _readings_with_month_name(text: str) -> dict[str, YearMonthDay]:
    """Return `_readings` of a text such as "13 mar 2020", which has only one interpretation."""
    words, numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or month_number(words[0]) is None:
        return {}
    month = str(month_number(words[0]))
    match [len(number) for number in numbers]:
        case [4] | [2]:
            return dict.fromkeys(DATE_ORDERS, (numbers[0], month, "1"))
        case [4, 1 | 2]:
            return dict.fromkeys(DATE_ORDERS, (numbers[0], month, numbers[1]))
        case [1 | 2, 2 | 4]:
            return dict.fromkeys(DATE_ORDERS, (numbers[1], month, numbers[0]))
    return {}


def _to_date(fields: YearMonthDay | None) -> dt.date | None:
    """Return the date, or None if there is no such day."""
    if fields is None:
        return None
    year, month, day = map(int, fields)
    if len(fields[0]) <= 2:
        year = full_year(year)
    try:
        return dt.date(year, month, day)
    except ValueError:
        return None


def _choose_order(column: Column, dates_by_order: dict[str, list[dt.date | None]]) -> str:
    """Return the order of day, month and year that fits every cell.

    Raise a `DataError` if no order fits, or if several fit and give different dates.
    """
    fitting = {order: dates for order, dates in dates_by_order.items() if None not in dates}
    if not fitting:
        order = min(dates_by_order, key=lambda order: dates_by_order[order].count(None))
        i = dates_by_order[order].index(None)
        if is_date(column.cells[i]) and len(dates_by_order) == 1:
            raise DataError(
                f"{column.cite(i)}, which is not a date in the order {order}; "
                f"correct the cell, or change {option('date_order')}"
            )
        raise DataError(
            f"{column.cite(i)}, which is not a date like the others; "
            "correct the cell or delete the row"
        )
    # Most dates like 31/12/19 are also valid with the year first. That reading is ruled out if it
    # leaves the rows unsorted while another reading has them sorted.
    if len(fitting) > 1 and "ymd" in fitting and not is_in_order(fitting["ymd"]):
        others = {order: dates for order, dates in fitting.items() if order != "ymd"}
        fitting = others if any(map(is_in_order, others.values())) else fitting
    for i, dates in enumerate(zip(*fitting.values(), strict=True)):
        if len(set(dates)) > 1:
            choices = (
                f"{option('date_order', order)} for {date}"
                for order, date in zip(fitting, dates, strict=True)
            )
            raise DataError(f"{column.cite(i)}, an ambiguous date; use {' or '.join(choices)}")
    return next(iter(fitting))


def is_in_order(dates: Sequence[dt.date | None] | pd.Index) -> bool:
    index = pd.Index(dates)
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def _with_times(
    column: Column,
    dates: Sequence[dt.date | None],
    clocks: Sequence[str],
    zones: Sequence[str],
    notes: list[str],
) -> pd.DatetimeIndex:
    """Return the column's dates combined with its times of day, of which 24:00 ends the day."""
    if mixed := len(set(zones)) > 1:
        notes.append(f"converted the times in {column} to UTC, since their offsets differ")
    ends_day = np.isin(clocks, ["24:00", "24:00:00"])
    texts = [
        f"{date}T{'00:00' if is_end or not clock else clock}{zone}"
        for date, clock, zone, is_end in zip(dates, clocks, zones, ends_day, strict=True)
    ]
    times = pd.to_datetime(texts, format="ISO8601", utc=mixed, errors="coerce")
    if times.hasnans:
        raise DataError(
            f"{column.cite(times.isna().argmax())}, which is not a time of day; "
            "correct the cell or delete the row"
        )
    return times + ends_day.astype("timedelta64[D]") if ends_day.any() else times
