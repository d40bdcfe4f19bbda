"""The raw content of a file: rows and columns of text, with their positions in the file."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from bayesvine.messages import DataError, listed, option, quoted

MAX_CELLS = 5_000_000

SPREADSHEET_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"})
_MISSING = SPREADSHEET_ERRORS | {
    *("", ".", "..", "...", "?", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"),
    *("na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "nd", "n.d.", "k.a."),
    *("null", "\\n", "none", "nil", "missing", "#na", "#n/a", "#n/a n/a", "#nv"),
}


class StoredNumber(str):
    """The text of a cell that the file stores as a number. Any point in it is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a file, as cells without surrounding spaces.

    `number` counts from 1, as an editor or a spreadsheet does. Indexing past the last cell gives an
    empty string.
    """

    number: int
    cells: Sequence[str]

    def __getitem__(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled_count(self) -> int:
        return len(self.cells) - self.cells.count("")

    def __str__(self) -> str:
        return f"row {self.number} ({quoted(', '.join(filter(None, self.cells)))})"


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a file, as cells without surrounding spaces.

    `name` may be empty. `position` counts from 0, and `rows` has each cell's row number.
    """

    name: str
    position: int
    cells: Sequence[str]
    rows: Sequence[int]
    field: str = ""
    """If `name` is a series, such as a gauge or a stock, the quantity that the column holds."""
    is_variable: bool = False
    """Whether the column is a variable even if it looks like dates, as a year may be."""

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.position + 1}"

    def present(self) -> Iterator[str]:
        """Yield the cells that are not missing."""
        return (cell for cell in self.cells if not is_missing(cell))

    def cite(self, i: int) -> str:
        """Return the start of a message about cell `i`, which gives its column, text and row."""
        return f"{self} holds {quoted(self.cells[i])} in row {self.rows[i]}"


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def names_of(columns: Iterable[Column]) -> str:
    """Return the columns' names for a message. A column without one goes by its number."""
    return listed(quoted(column.name or column.position + 1) for column in columns)


def require_cells_within_limit(count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(
            f"the table has more than the limit of {MAX_CELLS:,} cells; "
            "save only the rows and columns you need, or load it with pandas and pass the table"
        )


def require_named(
    name: str, given: Iterable[str | None], names: Sequence[str], end: str = ""
) -> None:
    """Refuse an option, called `name`, that gives a setting for a column which does not exist."""
    if unknown := [column for column in given if column not in (None, *names)]:
        raise DataError(
            f"{option(name)} names {quoted(unknown[0])}, which is not among the columns "
            f"{listed(map(quoted, dict.fromkeys(filter(None, names))), most=20)}{end}"
        )


def tidy_name(name: str) -> str:
    """Return a name with single spaces, no line breaks, and composed accents (Unicode's NFC)."""
    return unicodedata.normalize("NFC", " ".join(name.split()))
