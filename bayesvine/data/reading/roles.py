"""Which of a file's columns are dates, which are variables, and which are left out."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvine.data.likeness import words_of
from bayesvine.data.reading.cells import Column, require_named
from bayesvine.data.reading.date_codes import holds_dates, holds_times
from bayesvine.data.reading.marks import holds_numbers, is_marked_number, unreadable_cells
from bayesvine.data.reading.names import means
from bayesvine.data.reading.units import split_unit, units_in
from bayesvine.messages import DataError, listed, option, quoted

NO_VALUES = "which has no values"
"""The end of the note about an empty column. The command line looks for it."""

_EXAMPLE = "as in categories={'smokes': ['no', 'yes']} or --categories smokes=no,yes"
_KEEP_TEXT = f"to keep it, give its levels from low to high, {_EXAMPLE}"

# What R, pandas and readr call a column of row numbers that had no name.
_ROW_NUMBER_NAMES = {"rownames", "row.names", "X", "...1", "Unnamed: 0", "index"}
_LIST_OF_CODES = re.compile(r"\w+(?:,\w+)+")
_ROWS_TO_BE_CONSTANT = 10
_CELLS_SAMPLED = 1000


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
    require_named("categories", kept, names, f"; name a column and its levels, {_EXAMPLE}")
    plain = [column for column in columns if not column.field]
    dates = [column for column in plain if holds_dates(column) and column.name not in kept]
    times = next(filter(holds_times, plain), None) if dates else None
    labels = [*dates, times] if times else dates
    rest = [column for column in columns if column not in labels]

    has_header = any(column.name for column in rest)
    causes = {
        column: cause
        for column in rest
        if column.name not in kept and (cause := _why_left_out(column, has_header, wanted is None))
    }
    numeric = [column for column in rest if column not in causes]
    if wanted is None:
        notes += [f"left out {c}, {causes[c]}" for c in causes if c.name or any(c.cells)]
        variables = _with_default_names(numeric, notes)
    else:
        names = [name for name in wanted if all(name != column.name for column in labels)]
        for column in causes:
            if column.name in names and _holds_text(column):
                raise DataError(f"{column} {_why_text(column)}")
        numeric = _with_default_names(numeric, [])
        require_known(names, [column.name for column in numeric])
        variables = [column for name in names for column in numeric if column.name == name]
    if not variables:
        raise DataError("found no column of numbers to read; check the file")
    return dates, times, variables


def _why_left_out(column: Column, has_header: bool, may_be_codes: bool) -> str | None:
    """Return the end of the note about a column that is no variable, or else None.

    A column of numbers with a stray word is a variable, so that the word is reported as an error.
    """
    if not any(column.present()):
        return NO_VALUES
    if has_header and holds_row_numbers(column):
        return "which numbers the rows"
    if _holds_text(column):
        return f"which {_why_text(column)}"
    return _why_codes(column) if may_be_codes else None


def _holds_text(column: Column) -> bool:
    return any(column.present()) and not holds_numbers(column)


def _why_text(column: Column) -> str:
    """Return why a column cannot be read as numbers, and what to do."""
    cells = list(dict.fromkeys(column.present()))
    if all(map(split_unit, cells)) and len(units := units_in(cells)) > 1:
        return (
            f"holds text with several units or labels ({listed(map(quoted, units), 4)}); convert "
            f"it to one unit, or {_KEEP_TEXT}"
        )
    if all(map(is_marked_number, cells)):
        return f"holds only limits such as {quoted(cells[0])}, and no measured value; {_KEEP_TEXT}"
    if means(column.name, "flag") and max(map(len, cells)) <= len("FALSE"):
        return (
            f"holds text such as {quoted(cells[0])}; if it flags the numbers that are only limits, "
            f"write '<' or '>' in those rows; or {_KEEP_TEXT}"
        )
    return f"holds text such as {quoted(cells[0])}; {_KEEP_TEXT}"


def _why_codes(column: Column) -> str | None:
    """Return the end of the note about a column that has some numbers among codes, or else None.

    It has if most of its cells are text. Under a name such as "peak_cd", one such cell is enough.
    """
    if not column.field and means(column.name, "identifier", "place", "code"):
        cells = list(column.present())
        codes = [cell for cell in cells if not cell.isdecimal()]
        # "2,6" may be a list of codes, or a number with a decimal comma.
        is_likely = 2 * len(codes) < len(cells) or words_of(column.name)[-1] in ("cd", "code")
        are_lists = is_likely and all(map(_LIST_OF_CODES.fullmatch, codes))
        if codes and (are_lists or any(map(str.isalpha, codes)) or unreadable_cells(column)):
            return f"which holds codes such as {quoted(codes[0])}"
    sample = replace(column, cells=column.cells[:: 1 + len(column.cells) // _CELLS_SAMPLED])
    if 2 * len(text := unreadable_cells(sample)) > len(list(sample.present())):
        return (
            f"which holds mostly text, such as {quoted(text[0])}; if that stands for a missing "
            f"value, list it in {option('missing_values')}"
        )
    return None


def note_labels(table: pd.DataFrame, notes: list[str]) -> None:
    """Point out the columns of numbers that are probably not variables."""
    numeric = table.select_dtypes("number")
    is_constant = (numeric.min() == numeric.max()) & (len(table) >= _ROWS_TO_BE_CONSTANT)
    constant = [name for name in numeric if is_constant[name]]
    named = [
        name
        for name, column in numeric.items()
        if means(str(name), "identifier", "code", "place", "progress", "date")
        and not (is_constant[name] or (column % 1).any())
    ]
    advice = f"to leave out such columns, name the variables with {option('columns')}"
    if constant:
        notes.append(f"kept {listed(map(quoted, constant))}, whose value never changes; {advice}")
    if named:
        notes.append(
            f"kept {listed(map(quoted, named))}, whose name suggests an identifier, a code or a "
            f"date, and not a variable; {advice}"
        )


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


def require_known(names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise DataError(
                f"the file has no column of numbers named {quoted(name)}; "
                f"choose from {listed(map(quoted, known), most=20) or 'another file'}"
            )
