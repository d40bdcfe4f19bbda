"""Readers for Excel workbooks and Parquet files.

These formats store typed values. Each value is converted to text, so that the rest of the reader
can treat it like a cell of a CSV file.
"""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import TYPE_CHECKING

import pandas as pd

from bayesvine.data.reading.cells import (
    Column,
    Row,
    StoredNumber,
    require_cells_within_limit,
    tidy_name,
)
from bayesvine.data.reading.fields import usual_field
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.table import column_name
from bayesvine.messages import DataError, listed, option, quoted

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

ZIP_SIGNATURE = b"PK\x03\x04"
WORKBOOK_SIGNATURES = (ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")
PARQUET_SIGNATURE = b"PAR1"
MAX_UNPACKED_BYTES = 300_000_000
# A sheet loads as a full rectangle, so one stray cell far from the table can exhaust memory.
MAX_SHEET_AREA = 50_000_000
_LAST_CELL = re.compile(r'<dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"')


def read_workbook(content: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """Return the rows of the named sheet, or else of the first visible sheet that holds a table."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _failures_as_data_errors("an Excel workbook"):
        _require_modest_archive(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise DataError(
                f"the workbook has no sheet {quoted(sheet)}; "
                f"its sheets are {listed(map(quoted, book.sheet_names), most=20)}"
            )
        visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        for name in visible if sheet is None else [sheet]:
            rows = _sheet_rows(book.get_sheet_by_name(name))
            if sheet is not None or len(visible) == 1:
                return rows
            if _holds_a_table(rows):
                others = listed(quoted(other) for other in visible if other != name)
                notes.append(
                    f"read the sheet {quoted(name)} and not {others}; "
                    f"choose another with {option('sheet')}"
                )
                return rows
    raise DataError(
        f"found no table of numbers in the sheets {listed(map(quoted, visible))}; "
        f"check the file, or name a sheet with {option('sheet')}"
    )


def _sheet_rows(sheet: "CalamineSheet") -> list[Row]:
    if sheet.start is None:
        return []
    require_cells_within_limit(sheet.height * sheet.width)
    numbered = enumerate(sheet.to_python(), start=sheet.start[0] + 1)
    return [Row(number, list(map(_as_text, values))) for number, values in numbered]


def _holds_a_table(rows: list[Row]) -> bool:
    """Return whether two consecutive rows hold numbers, which is rare on a cover sheet."""
    return any(a and b for a, b in pairwise(any(map(is_number, row.cells)) for row in rows))


def read_parquet(content: bytes) -> list[Column]:
    """Return the file's columns. If it stores a pandas index, that comes first."""
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError("reading Parquet needs pyarrow; run: pip install pyarrow") from error

    with _failures_as_data_errors("a Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        require_cells_within_limit(file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    if not isinstance(frame.index, pd.RangeIndex):
        frame.index.names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(allow_duplicates=True)
    rows = range(1, len(frame) + 1)
    columns = [
        Column(tidy_name(column_name(label)), j, list(map(_as_text, values)), rows)
        for j, (label, values) in enumerate(frame.items())
    ]
    return _with_fields(columns, frame.columns) if frame.columns.nlevels == 2 else columns


def _with_fields(columns: list[Column], labels: pd.Index) -> list[Column]:
    """Split two-level column labels into an asset's name and a field, such as "Close".

    The level of fields is the one that has a closing price among other labels. If neither level has
    one, the columns are returned unchanged.
    """
    levels = [[tidy_name(str(label[k])) for label in labels] for k in (0, 1)]
    for fields, assets in (levels, levels[::-1]):
        field_names = {
            field for field, asset in zip(fields, assets, strict=True) if field and asset
        }
        if len(field_names) > 1 and usual_field(field_names):
            return [
                replace(column, name=asset, field=field) if field and asset else column
                for column, field, asset in zip(columns, fields, assets, strict=True)
            ]
    return columns


@contextmanager
def _failures_as_data_errors(kind: str) -> Iterator[None]:
    """Turn any failure of the library that parses the file into a `DataError`.

    A damaged file can cause an error of any type. That includes a panic in Rust code, which is not
    a subclass of `Exception`.
    """
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise DataError(
            f"the file starts like {kind} but cannot be read as one ({quoted(error, 80)}); "
            "save it again, unpacked and without a password"
        ) from error


def _require_modest_archive(content: bytes) -> None:
    """Refuse a workbook whose declared size is too large, before any cell is parsed."""
    if not content.startswith(ZIP_SIGNATURE):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        for name in archive.namelist():
            if name.startswith("xl/worksheets/sheet"):
                with archive.open(name) as member:
                    _require_modest_area(member.read(4096).decode(errors="replace"))
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"the workbook unpacks to {size / 1e6:,.0f} MB, past the limit of "
            f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB; save the sheet you need as a file of its own"
        )


def _require_modest_area(sheet_xml: str) -> None:
    """Refuse a sheet whose declared range of cells is too large to load."""
    if match := _LAST_CELL.search(sheet_xml):
        letters, height = match.groups()
        width = sum((ord(c) - ord("A") + 1) * 26**k for k, c in enumerate(reversed(letters)))
        if width * int(height) > MAX_SHEET_AREA:
            raise DataError(
                f"a sheet of the workbook reaches to cell {letters}{height}, too far to load; "
                "delete its unused rows and columns, or save the table as CSV"
            )


def _as_text(value: object) -> str:
    """Return a stored value as a cell's text. A number is marked as a `StoredNumber`."""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        text = str(value).removesuffix(".0")
        return "" if text.lower() == "nan" else StoredNumber(text)
    if isinstance(value, dt.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
