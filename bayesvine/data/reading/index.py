"""Building a table's index from the columns of dates and times in a file."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from bayesvine.data.reading.cells import Column
from bayesvine.data.reading.dates import is_date, is_time, read_dates
from bayesvine.messages import DataError, counted, listed, option, quoted

_DATE_NAME = re.compile(
    r"(?:.*[ _])?(?:dates?|datum|fecha)|day|month|time|timestamp|datetime|caldt",
    re.IGNORECASE,
)
_HINT_OF_DATE = re.compile(r"date|dt$", re.IGNORECASE)  # as in datadate, <DATE> and DlyCalDt
_CELLS_SAMPLED = 50


def is_date_name(name: str) -> bool:
    return _DATE_NAME.fullmatch(name) is not None


def holds_dates(column: Column) -> bool:
    """Return whether the column holds dates, either written out or coded as numbers."""
    return _mostly(is_date, column) or _date_code(column) is not None


def holds_times(column: Column) -> bool:
    return _mostly(is_time, column)


def read_index(
    dates: Sequence[Column],
    times: Column | None,
    order: str | None,
    notes: list[str],
    days_may_repeat: bool = False,
) -> pd.DatetimeIndex:
    """Return a timestamp for each row, from the dates and any separate column of times of day.

    If there are several columns of dates, they must agree.
    """
    column, *others = dates
    for other in others:
        if not are_same_dates(column, other, order):
            raise DataError(
                f"{column} and {other} hold different dates; give the table one column of dates, "
                f"or name it and the variables with {option('columns')}"
            )
        notes.append(f"left out {other}, which repeats the dates")

    column = _decoded(column, notes)
    if times is not None:
        pairs = zip(column.cells, times.cells, strict=True)
        column = replace(column, cells=[f"{day} {time}".strip() for day, time in pairs])
        notes.append(f"joined the times in {times} to the dates")
    index = read_dates(column, order, notes).rename(column.name or None)
    _check_repeats(index, column, notes, days_may_repeat)
    return index


def are_same_dates(one: Column, other: Column, order: str | None = None) -> bool:
    """Return whether two columns hold the same dates, even if they are written differently."""
    if one.cells == other.cells:
        return True
    with suppress(DataError):
        first, second = (read_dates(_decoded(column, []), order, []) for column in (one, other))
        return first.equals(second)
    return False


def oldest_first(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the table sorted by its index, with a note if that changed the order."""
    if table.index.is_monotonic_increasing:
        return table
    if table.index.is_monotonic_decreasing:
        notes.append("reversed the rows, which were newest first")
        return table.iloc[::-1]
    step = np.argmax(table.index[1:] < table.index[:-1])
    earlier, later = (str(t).removesuffix(" 00:00:00") for t in table.index[[step + 1, step]])
    notes.append(f"sorted the rows, which were not in date order ({earlier} came after {later})")
    return table.sort_index(kind="stable")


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
    year = r"(?:1[89]|20)\d\d"
    month = r"(?:0[1-9]|1[0-2])"
    codes = {"yyyymmdd": rf"{year}{month}[0-3]\d"}
    if named or not column.name:
        codes["yyyymm"] = year + month
    if named:
        codes |= {"years": year, "spreadsheet day numbers": r"[1-6]\d{4}(?:\.\d+)?"}
        codes |= {"Unix seconds": r"\d{9,10}", "Unix milliseconds": r"\d{12,13}"}
    if column.name.lower() == "year" and len(set(column.cells)) == len(column.cells):
        codes["years"] = year
    cells = list(column.present())
    if not column.name and len(cells) > 4 and all(re.fullmatch(year, cell) for cell in cells):
        return "years" if set(np.abs(np.diff(list(map(int, cells))))) == {1} else None
    for code, pattern in codes.items():
        if cells and all(re.fullmatch(pattern, cell) for cell in cells):
            return code
    return None


def _decoded(column: Column, notes: list[str]) -> Column:
    """Return the column with any numeric date codes rewritten as ISO dates."""
    code = _date_code(column)
    if code is None:
        return column
    present = set(column.present())
    cells = [_decode(cell, code) if cell in present else cell for cell in column.cells]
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
    return f"{cell[:4]}-{cell[4:6] or '01'}-{cell[6:] or '01'}"


def _check_repeats(
    index: pd.DatetimeIndex, column: Column, notes: list[str], days_may_repeat: bool
) -> None:
    """Refuse a repeated date, or note the repeats where they are plausible.

    In a table of prices, a repeated day is a mistake. But trades can share a time of day, and
    events such as insurance claims can share a day. The latter needs `days_may_repeat`.
    """
    repeats = index.duplicated()
    if not repeats.any():
        return
    same = np.flatnonzero(index == index[repeats.argmax()]).tolist()
    where = f"{quoted(column.cells[same[0]])} in rows {listed(column.rows[i] for i in same)}"
    are_events = days_may_repeat and repeats.mean() > 0.05
    if (index == index.normalize()).all() and not are_events:
        raise DataError(
            f"{column} repeats {where}; keep one row for each date, with a column for each "
            f"variable, or if many rows are separate events, name the variables with "
            f"{option('columns')}"
        )
    notes.append(f"kept {counted(repeats.sum(), 'row')} whose time is repeated, first {where}")
