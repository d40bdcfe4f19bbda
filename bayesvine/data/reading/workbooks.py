"""Reading the cells of an Excel workbook as text, as if they came from a CSV file."""

import io
import re
import zipfile
from itertools import pairwise
from typing import TYPE_CHECKING

from bayesvine.data.reading.cells import Row, require_cells_within_limit
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.stored import as_cell, failures_as_data_errors
from bayesvine.messages import DataError, listed, option, quoted

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

ZIP_SIGNATURE = b"PK\x03\x04"
WORKBOOK_SIGNATURES = (ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 300_000_000
# A sheet loads as a full rectangle, so one stray cell far from the table can exhaust memory.
MAX_SHEET_AREA = 50_000_000
_LAST_CELL = re.compile(r'<dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"')


def read_workbook(content: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """Return the rows of the named sheet, or else of the first visible sheet that holds a table."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with failures_as_data_errors("an Excel workbook"):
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
    return [Row(number, list(map(as_cell, values))) for number, values in numbered]


def _holds_a_table(rows: list[Row]) -> bool:
    """Return whether two consecutive rows hold numbers, which is rare on a cover sheet."""
    return any(a and b for a, b in pairwise(any(map(is_number, row.cells)) for row in rows))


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
