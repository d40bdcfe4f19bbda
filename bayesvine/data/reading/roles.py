"""Which of a file's columns are dates, which are variables, and which are left out."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvine.data.reading.cells import Column, tidy_name
from bayesvine.data.reading.index import are_same_dates, holds_dates, holds_times
from bayesvine.data.reading.numbers import is_number
from bayesvine.messages import DataError, listed, option, quoted

NO_VALUES = "which has no values"
"""The end of the note about an empty column. The command line looks for it."""

_EXAMPLE = "as in categories={'smokes': ['no', 'yes']} or --categories smokes=no,yes"
_KEEP_TEXT = f"to keep it, give its levels from low to high, {_EXAMPLE}"

# What R, pandas and readr call a column of row numbers that had no name.
_ROW_NUMBER_NAMES = {"rownames", "row.names", "X", "...1", "Unnamed: 0", "index"}


def assign_roles(
    columns: Sequence[Column],
    wanted: Sequence[str] | None,
    notes: list[str],
    kept: Collection[str] = (),
) -> tuple[list[Column], Column | None, list[Column]]:
    """Return the columns of dates, any column of times of day, and the variables.

    `wanted` selects and orders the variables. A column of text is a variable only if its name is in
    `kept`.
    """
    names = [column.name for column in columns]
    if unknown := [name for name in kept if name not in names]:
        raise DataError(
            f"{option('categories')} names {quoted(unknown[0])}, which is not among the columns "
            f"{listed(map(quoted, names), most=20)}; name a column and its levels, {_EXAMPLE}"
        )
    plain = [column for column in columns if not column.field]
    dates = [column for column in plain if holds_dates(column) and column.name not in kept]
    times = next(filter(holds_times, plain), None) if dates else None
    labels = [*dates, times] if times else dates
    rest = [column for column in columns if column not in labels]

    if wanted is None:
        variables = _with_default_names(_numeric(rest, notes, kept), notes)
    else:
        names = wanted_names(wanted)
        named = [column for column in dates if column.name in names] or dates
        notes += [
            f"{other} has other dates than {named[0]}, which were used for every variable; if each "
            "variable has its own dates, save each in a file of its own and read them together"
            for other in dates
            if other not in named and not are_same_dates(named[0], other)
        ]
        dates = named
        names = [name for name in names if all(name != column.name for column in labels)]
        numeric = _numeric(rest, [], kept)
        for column in rest:
            if column.name in names and column not in numeric and _holds_text(column):
                raise DataError(f"{column} holds text, and not numbers; {_KEEP_TEXT}")
        variables = _columns_called(_with_default_names(numeric, []), names)
    if not variables:
        raise DataError("found no column of numbers to read; check the file")
    return dates, times, variables


def wanted_names(wanted: Sequence[str]) -> list[str]:
    return [tidy_name(str(name)) for name in ([wanted] if isinstance(wanted, str) else wanted)]


def _numeric(columns: Sequence[Column], notes: list[str], kept: Collection[str]) -> list[Column]:
    """Return the columns that hold at least one number, and the categorical ones in `kept`.

    A column of numbers with a stray word is kept, so that the word is reported as an error.
    """
    numeric = []
    has_header = any(column.name for column in columns)
    for column in columns:
        first = next(column.present(), None)
        if column.name in kept:
            numeric.append(column)
        elif first is None:
            if column.name or any(column.cells):
                notes.append(f"left out {column}, {NO_VALUES}")
        elif has_header and holds_row_numbers(column):
            notes.append(f"left out {column}, which numbers the rows")
        elif _holds_text(column):
            notes.append(
                f"left out {column}, which holds text such as {quoted(first)}; {_KEEP_TEXT}"
            )
        else:
            numeric.append(column)
    return numeric


def _holds_text(column: Column) -> bool:
    cells = list(column.present())
    return bool(cells) and not any(map(is_number, cells))


def holds_row_numbers(column: Column) -> bool:
    """Return whether this is a first column that only numbers the rows, as R and pandas write."""
    if column.position > 0 or not all(cell.isdecimal() and len(cell) < 19 for cell in column.cells):
        return False
    numbers = pd.Index([int(cell) for cell in column.cells])
    if not column.name:  # Rows may have been filtered or shuffled since they were numbered.
        return numbers.is_unique
    counting = numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    return bool(counting) and column.name in _ROW_NUMBER_NAMES


def _with_default_names(columns: Sequence[Column], notes: list[str]) -> list[Column]:
    """Return the columns, with a name such as "x0" for each that has none."""
    named = [replace(column, name=column.name or f"x{j}") for j, column in enumerate(columns)]
    if any(column.name for column in columns):
        notes.extend(
            f"{old} has no name, and was called {quoted(new.name)}"
            for old, new in zip(columns, named, strict=True)
            if not old.name
        )
    return named


def _columns_called(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    require_known(names, [column.name for column in columns])
    return [column for name in names for column in columns if column.name == name]


def require_known(names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise DataError(
                f"the file has no column of numbers named {quoted(name)}; "
                f"choose from {listed(map(quoted, known), most=20) or 'another file'}"
            )
