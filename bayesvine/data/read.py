"""Reading a table of numbers from a file as people save it."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from bayesvine.data.binary import (
    PARQUET_SIGNATURE,
    WORKBOOK_SIGNATURES,
    read_parquet,
    read_workbook,
)
from bayesvine.data.dates import DATE_ORDERS
from bayesvine.data.delimited import read_delimited
from bayesvine.data.index import oldest_first, read_index
from bayesvine.data.layout import find_columns
from bayesvine.data.levels import levels_by_column, read_levels
from bayesvine.data.messages import DataError, option, warn
from bayesvine.data.numbers import choose_decimal, read_numbers
from bayesvine.data.roles import assign_roles

MAX_BYTES = 100_000_000


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    categories: Mapping[str, Sequence[Any] | None] | None = None,
) -> pd.DataFrame:
    """Read a table of numbers from a CSV, TSV, Excel or Parquet file.

    The format is found from the file's content. An option is needed only where the file
    is ambiguous, and the error then names it.

    Parameters
    ----------
    path : str or path
        A file of at most 100 MB and 5 million cells, with a row for each observation.
    columns : sequence of str, optional
        The variables to read, in the order wanted. The dates come without being named.
    sheet : str, optional
        The name of a workbook's sheet. By default, the first with a table of numbers.
    header_row : int, optional
        The row of column names, counted from 1 as an editor shows it; 0 if there is none.
    separator : str, optional
        The character between the cells of a text file, or ``"tab"``.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two may then separate thousands.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 03/04/2020.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    categories : mapping, optional
        Columns of text to keep, each with its levels in order. With None for the levels they have
        no order, which suits a covariate. Other columns of text are left out.

    Returns
    -------
    pandas.DataFrame
        Columns of float64 and any categoricals, with NaN for missing values. Any dates are the
        index, oldest first. ``attrs["notes"]`` lists what was skipped, reordered or assumed.

    Raises
    ------
    DataError
        If the file cannot be read, is ambiguous, repeats a name or a date, or has a cell
        that does not fit its column.

    Warns
    -----
    DataWarning
        Once for each note.
    """
    separator = "\t" if separator in ("tab", r"\t") else separator
    _check_options(header_row, separator, decimal, date_order)
    content = _read_bytes(Path(path).expanduser())
    notes: list[str] = []
    levels = levels_by_column(categories)
    labels = {text for own in levels.values() for text in own}

    text_options = {"separator": separator, "encoding": encoding}
    if content.startswith(PARQUET_SIGNATURE):
        _refuse_unused("Parquet", sheet=sheet, header_row=header_row, **text_options)
        found = read_parquet(content)
    elif content.startswith(WORKBOOK_SIGNATURES):
        _refuse_unused("a workbook", **text_options)
        found = find_columns(read_workbook(content, sheet, notes), header_row, notes, labels)
    else:
        _refuse_unused("a text file", sheet=sheet)
        rows, separator = read_delimited(content, encoding, separator, notes)
        found = find_columns(rows, header_row, notes, labels)

    dates, times, variables = assign_roles(found, columns, notes, levels)
    of_numbers = [column for column in variables if column.name not in levels]
    decimal = decimal or choose_decimal(of_numbers, separator, notes)
    read: dict[str, Any] = {own.name: read_numbers(own, decimal, notes) for own in of_numbers}
    read |= {
        own.name: read_levels(own, levels[own.name]) for own in variables if own.name in levels
    }
    table = pd.DataFrame({own.name: read[own.name] for own in variables})
    if dates:
        table = oldest_first(table.set_axis(read_index(dates, times, date_order, notes)), notes)

    table.attrs["notes"] = notes
    for note in notes:
        warn(note)
    return table


def _check_options(
    header_row: int | None, separator: str | None, decimal: str | None, date_order: str | None
) -> None:
    if header_row is not None and not (isinstance(header_row, Integral) and header_row >= 0):
        raise DataError(
            f"{option('header_row')} takes a row number, or 0 for none, not {header_row!r}"
        )
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(f"{option('separator')} takes one character or 'tab', not {separator!r}")
    if decimal not in (None, ".", ","):
        raise DataError(f"{option('decimal')} takes '.' or ',', not {decimal!r}")
    if date_order not in (None, *DATE_ORDERS):
        raise DataError(f"{option('date_order')} takes 'dmy', 'mdy' or 'ymd', not {date_order!r}")


def _refuse_unused(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise DataError(f"{option(name)} does not apply to {kind}; leave it out")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size until it has been read.
            if path.stat().st_size <= MAX_BYTES:
                content = file.read(MAX_BYTES + 1)
                if len(content) <= MAX_BYTES:
                    return content
    except OSError as error:
        raise DataError(f"cannot read {str(path)!r} ({error.strerror}); check the path") from error
    raise DataError(
        f"{str(path)!r} is larger than the limit of {MAX_BYTES / 1e6:.0f} MB; "
        "save only the rows and columns you need, or load it with pandas and pass the table"
    )
