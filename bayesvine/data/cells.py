"""What a file holds before it is understood: rows and columns of text, with their places."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bayesvine.data.messages import DataError, quoted

MAX_CELLS = 5_000_000

SPREADSHEET_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"})
_MISSING = SPREADSHEET_ERRORS | {
    *("", ".", "..", "...", "?", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"),
    *("na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "nd", "n.d.", "k.a."),
    *("null", "\\n", "none", "nil", "missing", "#na", "#n/a", "#n/a n/a", "#nv"),
}


class StoredNumber(str):
    """The text of a cell that the file itself marks as a number, so its point is decimal."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Row:
    """Trimmed cells, and the number (from 1) that an editor or spreadsheet shows for them."""

    number: int
    cells: Sequence[str]

    def __getitem__(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def __str__(self) -> str:
        return f"row {self.number} ({quoted(', '.join(filter(None, self.cells)))})"


@dataclass(frozen=True, eq=False)
class Column:
    """Trimmed cells under a name, which may be empty, with the numbers of their rows."""

    name: str
    position: int
    cells: Sequence[str]
    rows: Sequence[int]
    field: str = ""
    """What figure it holds, such as "Close", if its name is that of an asset."""

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.position + 1}"

    def present(self) -> Iterator[str]:
        """The cells that are not missing."""
        return (cell for cell in self.cells if not is_missing(cell))

    def cite(self, i: int) -> str:
        """The start of a message about the cell at position `i`."""
        return f"{self} holds {quoted(self.cells[i])} in row {self.rows[i]}"


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def require_cells_within_limit(count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(
            f"the table has more than the limit of {MAX_CELLS:,} cells; "
            "save only the rows and columns you need, or load it with pandas and pass the table"
        )


def tidy_name(name: str) -> str:
    """Return a name on one line, with accents composed as a keyboard types them."""
    return unicodedata.normalize("NFC", " ".join(name.split()))
