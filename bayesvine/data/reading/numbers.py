"""Parsing of numbers with decimal commas, grouped digits, and percent or currency signs."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import islice

import numpy as np

from bayesvine.data.reading.cells import SPREADSHEET_ERRORS, Column, StoredNumber, is_missing
from bayesvine.messages import DataError, counted, listed, option, quoted

_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{FULLWIDTH HYPHEN-MINUS}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}", " ")
    | dict.fromkeys("$€£¥₹", "")
    | {"\N{FULLWIDTH FULL STOP}": ".", "\N{FULLWIDTH COMMA}": ","}
)
_GROUP_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        # Digits are ungrouped, or in threes, or in the Indian style of twos and a last three.
        rf"[-+]?(?=[{mark}]?\d)"
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+"
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d{{1,4}})?"
    )
    for mark, group in _GROUP_MARK.items()
}
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d{1,4})?")
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_NEVER_IN_A_NUMBER = re.compile(r"[:/]|\d-")  # This rules out dates and times quickly.
_CELLS_SAMPLED = 200


def to_number(cell: str, decimal: str) -> float | None:
    """Return the cell's value under this decimal mark, or None if it is not a number under it."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    if _GROUP_MARK[decimal] not in cell and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    text = cell.translate(_PLAIN_SIGNS).strip()
    if text.startswith("(") and text.endswith(")"):  # Accountants write -2.5 as (2.5).
        text = "-" + text[1:-1].strip()
    digits = text.removesuffix("%").rstrip()
    if not _PATTERNS[decimal].fullmatch(digits):
        return float(text.replace("∞", "inf")) if _INFINITE.fullmatch(text) else None
    digits = digits.replace(_GROUP_MARK[decimal], "").replace(" ", "").replace(",", ".")
    # Decimal arithmetic makes 1.1% exactly equal to 0.011, which dividing a float would not.
    return float(Decimal(digits).scaleb(-2) if text.endswith("%") else digits)


def is_number(cell: str) -> bool:
    if _PLAIN_NUMBER.fullmatch(cell):
        return True
    if _NEVER_IN_A_NUMBER.search(cell):
        return False
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def choose_decimal(columns: Sequence[Column], separator: str | None, notes: list[str]) -> str:
    """Return the file's decimal mark, by a vote of the cells that can be read in only one way.

    If no cell decides it and the mark could well separate thousands, raise a `DataError`.
    """
    votes = {".": 0, ",": 0}
    # For each mark, a description of the first ambiguous cell, such as 1,234 or 1.234.
    ambiguous: dict[str, str] = {}
    for column in columns:
        marked = (i for i, cell in enumerate(column.cells) if _has_written_mark(cell))
        for i in islice(marked, _CELLS_SAMPLED):
            cell = column.cells[i]
            readable = [mark for mark in votes if to_number(cell, mark) is not None]
            if len(readable) == 1:
                votes[readable[0]] += 1
            elif readable:
                ambiguous.setdefault("," if "," in cell else ".", column.cite(i))

    if any(votes.values()):
        decimal = max(votes, key=votes.__getitem__)
        if cited := ambiguous.get(_GROUP_MARK[decimal]):
            notes.append(
                f"{cited}, where {_GROUP_MARK[decimal]!r} was taken to separate thousands, "
                f"since other cells have {decimal!r} as their decimal mark"
            )
        return decimal
    if "," in ambiguous or (ambiguous and separator == ";"):
        raise DataError(
            f"{ambiguous.get(',') or ambiguous['.']}, whose mark may be decimal or may separate "
            f"thousands; name the decimal mark with {option('decimal', '.')} or "
            f"{option('decimal', ',')}"
        )
    if ambiguous and separator != ",":
        notes.append(
            f"{ambiguous['.']}, where the point was taken as decimal; "
            f"if it separates thousands, use {option('decimal', ',')}"
        )
    return "."


def _has_written_mark(cell: str) -> bool:
    return ("." in cell or "," in cell) and not isinstance(cell, StoredNumber)


def read_numbers(column: Column, decimal: str, notes: list[str]) -> np.ndarray:
    """Return the column as finite floats, with NaN where a cell is missing."""
    values = np.array([to_number(cell, decimal) for cell in column.cells], dtype=np.float64)
    gaps = np.flatnonzero(~np.isfinite(values)).tolist()
    for i in gaps:
        if not is_missing(column.cells[i]):
            raise DataError(f"{column.cite(i)}, {_fault(column.cells[i], decimal)}")

    if errors := [column.cells[i] for i in gaps if column.cells[i].lower() in SPREADSHEET_ERRORS]:
        notes.append(
            f"read {counted(len(errors), 'spreadsheet error')} in {column} "
            f"({listed(map(quoted, dict.fromkeys(errors)))}) as missing"
        )
    _check_percentages(column, values, notes)
    return values


def _fault(cell: str, decimal: str) -> str:
    """Return the end of an error message, which says why the cell cannot be read."""
    if to_number(cell, decimal) is not None:
        return "which is infinite; correct the cell or empty it"
    if is_number(cell):
        return (
            f"but the decimal mark was taken to be {decimal!r}; "
            f"correct the cell, or use {option('decimal', _GROUP_MARK[decimal])}"
        )
    return (
        f"which is not a number; correct the cell, list it in {option('missing_values')}, "
        f"or leave the column out with {option('columns')}"
    )


def _check_percentages(column: Column, values: np.ndarray, notes: list[str]) -> None:
    """Note that a column's percentages became fractions, or refuse a mix with plain numbers."""
    if "%" not in "".join(column.cells):
        return
    for i, cell in enumerate(column.cells):
        if "%" not in cell and abs(values[i]) > 0:
            raise DataError(
                f"{column.cite(i)}, while its other cells have percent signs; "
                "write the whole column in one way"
            )
    notes.append(f"read the percentages in {column} as fractions, so that 1% is 0.01")
