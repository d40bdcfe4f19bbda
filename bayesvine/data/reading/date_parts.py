"""Dates that are spread over several columns, such as a year, a month, a day and an hour."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from bayesvine.data.reading.cells import Column, is_missing
from bayesvine.data.reading.date_codes import decoded, holds_dates, holds_times
from bayesvine.data.reading.dates import full_year, month_number, read_dates
from bayesvine.data.reading.names import means
from bayesvine.messages import DataError, listed, option, quoted

_RANGES = {
    "year": {*range(100), *range(1000, 2400)},
    "month": range(1, 13),
    "day": range(1, 32),
    "day of year": range(1, 367),
    "hour": {100 * hour + minute for hour in range(25) for minute in range(60)},  # or as in 1430
    "minute": range(60),
    "second": range(60),
}
_CLOCK = ("hour", "minute", "second")

Parts = dict[str, tuple[Column, list[int]]]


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
    parts = _parts(columns)
    _note_gaps(columns, parts, notes)
    if not {"year", "hour"} & set(parts):
        return list(columns)
    year = parts["year"][0] if "year" in parts else None
    dates = [column for column in columns if column is not year and holds_dates(column)]
    if dates and _spell(parts, dates[0], order):
        spelt = [parts[part][0] for part in ("year", "month", "day")]
        if unwanted := [column for column in spelt if column.name not in kept]:
            notes.append(
                f"left out {listed(quoted(c.name) for c in unwanted)}, which repeat the dates"
            )
        columns = [column for column in columns if column not in unwanted]
    if dates:
        parts = {part: parts[part] for part in _CLOCK if part in parts}
        days = _repeated_days(dates, order) if parts and not any(map(holds_times, columns)) else []
    else:
        days = _days(parts, notes)
    if any(map(holds_times, columns)):
        parts = {part: parts[part] for part in parts if part not in _CLOCK}
    if not days:
        return list(columns)

    times = _times_of_day(parts, len(days))
    moments = [str(day + time) for day, time in zip(days, times, strict=True)]
    used = [*dates, *(column for column, _ in parts.values())]
    names = listed(quoted(column.name) for column in used)
    clocks = [column.cells for column in columns if holds_times(column)][:1]
    if clocks:  # The index joins a column of times to plain days.
        moments = [moment.removesuffix(" 00:00:00") for moment in moments]
    if len(set(zip(moments, *clocks, strict=True))) < len(moments) and not may_repeat:
        if not dates:
            notes.append(
                f"{names} look like the parts of a date, but were kept as variables because rows "
                f"share a date; to leave them out, name the variables with {option('columns')}"
            )
        return list(columns)
    notes.append(
        f"joined {names} into dates, from {moments[0].removesuffix(' 00:00:00')}; to keep a part "
        f"as a variable, name it with the others in {option('columns')}"
    )
    joined = replace(used[0], name=dates[0].name if dates else "date", cells=moments, field="")
    rest = [column for column in columns if column not in dates]
    return [joined] + [
        replace(column, is_variable=True) if column in used else column
        for column in rest
        if column not in used or column.name in kept
    ]


def _note_gaps(columns: Sequence[Column], parts: Parts, notes: list[str]) -> None:
    """Say why a year and a month were not joined, if one of them has an empty cell."""
    named = [next((c for c in columns if means(c.name, part)), None) for part in ("year", "month")]
    if all(named) and not {"year", "month"} <= set(parts) and not any(map(holds_dates, columns)):
        for column in filter(None, named):
            if gaps := [i for i, cell in enumerate(column.cells) if is_missing(cell)]:
                notes.append(
                    f"{column.cite(gaps[0])}, so the year and the month were kept as variables; "
                    "to make dates of them, fill in such cells or delete their rows"
                )
                return


def _parts(columns: Sequence[Column]) -> Parts:
    """Return the first column that has each part's name and range, with its numbers."""
    parts: Parts = {}
    # "mm" and "min" have other meanings, so minutes and seconds must follow the larger part.
    follows = {"minute": "hour", "second": "minute"}
    for part, allowed in _RANGES.items():
        if (part == "day" and "month" not in parts) or (part == "day of year" and "day" in parts):
            continue
        for column in columns:
            larger = parts.get(follows.get(part, ""))
            is_placed = part not in follows or (
                larger and larger[0].position + 1 == column.position
            )
            if not is_placed or not means(column.name, part):
                continue
            by_cell = {cell: _number(cell, part) for cell in set(column.cells)}
            if all(number in allowed for number in by_cell.values()):
                parts[part] = column, [by_cell[cell] for cell in column.cells]
                break
    return parts


def _number(cell: str, part: str) -> int:
    """Return the whole number or the month that a cell holds, or else -1."""
    digits = cell.removesuffix(".0")
    if digits.isdecimal() and len(digits) <= 4:
        return int(digits)
    return (month_number(cell) or -1) if part == "month" else -1


def _days(parts: Parts, notes: list[str]) -> list[dt.datetime]:
    """Return each row's day, or nothing if the parts do not make one. Drop the unused parts."""
    if "year" not in parts or not {"month", "day of year"} & set(parts):
        return []
    if not {"day", "day of year"} & set(parts):
        for part in _CLOCK:
            parts.pop(part, None)
    column, years = parts["year"]
    if column.name in ("y", "Y") and ("day" not in parts or min(years) < 100):
        return []
    if min(years) < 100:
        # Small numbers could be ages or years of a study, so they need two digits and a full date.
        if "day" not in parts or any(len(cell) != 2 for cell in column.cells):
            return []
        years = list(map(full_year, years))
    if "day of year" in parts:
        offsets = zip(years, parts["day of year"][1], strict=True)
        return [dt.datetime(year, 1, 1) + dt.timedelta(day - 1) for year, day in offsets]
    days = []
    for i, year in enumerate(years):
        month, day = parts["month"][1][i], parts["day"][1][i] if "day" in parts else 1
        try:
            days.append(dt.datetime(year, month, day))
        except ValueError:
            notes.append(
                f"the year, month and day were kept as variables, because {year}-{month:02}-"
                f"{day:02} in row {column.rows[i]} is not a date; correct or delete that row"
            )
            return []
    return days


def _spell(parts: Parts, dates: Column, order: str | None) -> bool:
    """Return whether there are a year, a month and a day that only repeat a column of dates."""
    if not {"year", "month", "day"} <= set(parts) or (index := _read(dates, order)) is None:
        return False
    return all(list(getattr(index, part)) == parts[part][1] for part in ("year", "month", "day"))


def _read(dates: Column, order: str | None) -> pd.DatetimeIndex | None:
    try:
        return read_dates(decoded(dates, order, []), order, [])
    except DataError:
        return None  # The fault is reported when the index is read.


def _repeated_days(dates: Sequence[Column], order: str | None) -> list[dt.datetime]:
    """Return the days in the only column of dates, if they need an hour to tell the rows apart."""
    if len(dates) > 1 or 2 * len(set(dates[0].cells)) > len(dates[0].cells):
        return []
    days = _read(dates[0], order)
    return list(days.to_pydatetime()) if days is not None and days.is_normalized else []


def _times_of_day(parts: Parts, count: int) -> list[dt.timedelta]:
    hours, minutes, seconds = (parts[part][1] if part in parts else [0] * count for part in _CLOCK)
    if max(hours) > 24:
        hours, minutes = [clock // 100 for clock in hours], [clock % 100 for clock in hours]
    clocks = zip(hours, minutes, seconds, strict=True)
    return [dt.timedelta(hours=h, minutes=m, seconds=s) for h, m, s in clocks]
