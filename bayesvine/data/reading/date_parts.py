"""Dates that are spread over several columns, such as a year, a month, a day and an hour."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from bayesvine.data.reading.cells import Column, names_of
from bayesvine.data.reading.date_codes import dates_or_none, holds_dates, holds_times
from bayesvine.data.reading.dates import full_year, month_number
from bayesvine.data.reading.names import means
from bayesvine.messages import option, quoted

_RANGES = {
    "year": {*range(100), *range(1000, 2400)},
    "month": range(1, 13),
    "day": range(1, 32),
    "day of year": range(1, 367),
    "hour": {100 * hour + minute for hour in range(25) for minute in range(60)},  # or as in 1430
    "minute": range(60),
    "second": range(60),
}
_CALENDAR = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")
# Columns are a date, whatever their names, if they step to the next day at least this many times.
_FEWEST_STEPS = 10

Parts = dict[str, Column]


def with_parts_joined(
    columns: Sequence[Column],
    order: str | None,
    notes: list[str],
    kept: Collection[str],
    may_repeat: bool = False,
) -> list[Column]:
    """Replace the parts of a date by one column of dates, if that gives each row its own date.

    A part that is named in `kept` also stays as a variable. With `may_repeat`, rows may share
    a date, as they do in long format.
    """
    parts = _named_parts(columns)
    dates = [c for c in columns if c is not parts.get("year") and holds_dates(c)]
    times = [column.cells for column in columns if holds_times(column)][:1]
    if dates:
        columns = _without_copies(columns, parts, dates[0], order, notes, kept)
    elif "year" not in parts:
        parts |= _unnamed_parts(columns)
    has_days = dates or parts.keys() & {"day", "day of year"}
    clock = {part: parts[part] for part in _CLOCK if part in parts and has_days and not times}
    calendar = [] if dates else [parts[part] for part in parts if part not in _CLOCK]
    days = _repeated_days(dates, order) if dates and clock else _days(parts) if calendar else None
    if days is None:
        return list(columns)

    used = [*dates, *calendar, *clock.values()]
    moments = days + _times_of_day(clock) if clock else days
    cells = [text.replace("T", " ") for text in np.datetime_as_string(moments)]
    if np.isnat(moments).any():
        i = int(np.isnat(moments).argmax())
        written = quoted(", ".join(column.cells[i] for column in used))
        fault = f"{written} in row {used[0].rows[i]} is no date; correct or delete such rows"
    elif len(set(zip(cells, *times, strict=True))) < len(cells) and not may_repeat:
        fault = (
            f"rows share a date; to leave them out, name the variables with {option('columns')}, "
            f"or to get a column for each station, pick a quantity with {option('field')}"
        )
    else:
        notes.append(
            f"joined {names_of(used)} into dates, from {cells[0].removesuffix(' 00:00:00')}; to "
            f"keep a part as a variable, name it with the others in {option('columns')}"
        )
        rest = [c for c in columns if c not in used or (c.name in kept and c not in dates)]
        joined = replace(used[0], name=dates[0].name if dates else "date", cells=cells)
        return [joined, *(replace(c, is_variable=True) if c in used else c for c in rest)]
    if not dates:
        notes.append(f"{names_of(used)} look like a date, but were not joined because {fault}")
    return list(columns)


def _named_parts(columns: Sequence[Column]) -> Parts:
    """Return the first column that has each part's name and range."""
    parts: Parts = {}
    # "mm" and "min" have other meanings, so minutes and seconds must follow the larger part.
    follows = {"minute": "hour", "second": "minute"}
    for part in _RANGES:
        if (part == "day" and "month" not in parts) or (part == "day of year" and "day" in parts):
            continue
        named = [column for column in columns if means(column.name, part)]
        if part in follows:
            larger = parts.get(follows[part])
            named = [c for c in named if larger and c.position == larger.position + 1]
        if column := next((column for column in named if _fits(column, part)), None):
            parts[part] = column
    return parts


def _unnamed_parts(columns: Sequence[Column]) -> Parts:
    """Return neighbouring columns that count off the days of the calendar, and any hours."""
    for j, order in product(range(len(columns) - 2), (_CALENDAR, _CALENDAR[::-1])):
        parts = dict(zip(order, columns[j : j + 3], strict=True))
        if all(_fits(parts[part], part) for part in parts) and (days := _days(parts)) is not None:
            steps = np.abs(np.diff(days).astype(int))
            if (steps == 1).sum() >= max(_FEWEST_STEPS, np.count_nonzero(steps) / 2):
                hours = [c for c in columns[j + 3 : j + 4] if 0 in steps and _fits(c, "hour")]
                return parts | {"hour": hours[0]} if hours else parts
    return {}


def _fits(column: Column, part: str) -> bool:
    numbers = (_number(cell, part) for cell in column.present())
    return any(column.present()) and all(number in _RANGES[part] for number in numbers)


def _number(cell: str, part: str) -> int:
    """Return the whole number or the month that a cell holds, or else -1."""
    digits = cell.removesuffix(".0").removesuffix(" UTC")
    if digits.isdecimal() and len(digits) <= 4:
        return int(digits)
    return (month_number(cell) or -1) if part == "month" else -1


def _numbers(parts: Parts, part: str, default: int) -> np.ndarray:
    cells = parts[part].cells if part in parts else [str(default)]
    return np.array([_number(cell, part) for cell in cells])


def _days(parts: Parts) -> np.ndarray | None:
    """Return each row's day, with NaT for an impossible one, or None if the parts make no days."""
    if "year" not in parts or not parts.keys() & {"month", "day of year"}:
        return None
    column = parts["year"]
    years, months, days, ordinals = (_numbers(parts, p, 1) for p in (*_CALENDAR, "day of year"))
    is_short = (years >= 0) & (years < 100)
    # Small numbers could be ages or years of a study, and "y" could be any variable.
    is_y = column.name in ("y", "Y")
    if (is_y or is_short.any()) and "day" not in parts:
        return None
    if is_short.any() and (is_y or any(len(cell) != 2 for cell in column.present())):
        return None
    years = np.array([full_year(year) if 0 <= year < 100 else year for year in years.tolist()])
    if "day of year" in parts:
        months = np.ones_like(years)
    firsts = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    found = firsts.astype("datetime64[D]") + (days - 1)
    is_valid = (found.astype(firsts.dtype) == firsts) & (years > 0) & (months > 0) & (ordinals > 0)
    return np.where(is_valid, found + (ordinals - 1), np.datetime64("NaT", "D"))


def _without_copies(
    columns: Sequence[Column],
    parts: Parts,
    dates: Column,
    order: str | None,
    notes: list[str],
    kept: Collection[str],
) -> Sequence[Column]:
    """Leave out a year, a month and a day that only repeat a column of dates."""
    copies = [parts[part] for part in _CALENDAR if part in parts and parts[part].name not in kept]
    if not (copies and parts.keys() >= {*_CALENDAR}):
        return columns
    index = dates_or_none(dates, order)
    if index is None or any((getattr(index, p) != _numbers(parts, p, 1)).any() for p in _CALENDAR):
        return columns
    notes.append(f"left out {names_of(copies)}, which repeat the dates")
    return [column for column in columns if column not in copies]


def _repeated_days(dates: Sequence[Column], order: str | None) -> np.ndarray | None:
    """Return the days in the only column of dates, if they need an hour to tell the rows apart."""
    if len(dates) > 1 or 2 * len(set(dates[0].cells)) > len(dates[0].cells):
        return None
    days = dates_or_none(dates[0], order)
    return days.to_numpy("datetime64[D]") if days is not None and days.is_normalized else None


def _times_of_day(clock: Parts) -> np.ndarray:
    hours, minutes, seconds = (_numbers(clock, part, 0) for part in _CLOCK)
    is_known = (hours >= 0) & (minutes >= 0) & (seconds >= 0)
    if hours.max() > 24:
        hours, minutes = np.divmod(hours, 100)
    times = (3600 * hours + 60 * minutes + seconds).astype("timedelta64[s]")
    return np.where(is_known, times, np.timedelta64("NaT", "s"))
