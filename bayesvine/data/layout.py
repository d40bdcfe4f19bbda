"""Finding the table among a file's rows: below titles, under its header, above notes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum, auto

from bayesvine.data.cells import Column, Row, is_missing
from bayesvine.data.dates import is_date
from bayesvine.data.messages import DataError, counted, listed, option
from bayesvine.data.numbers import is_number

_ROWS_POLLED = 60
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|totale|totaal|sum|summe|gesamt|mean|average|median|count|min|max"
    r"|std|st\.? ?dev\.?):?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\(.*\)|\[.*\]|%")


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return Kind.MISSING
    if is_number(cell):
        return Kind.NUMBER
    return Kind.DATE if is_date(cell) else Kind.TEXT


class Profile:
    """Which columns hold values, judging by rows from all over.

    Values are numbers, dates, and the `levels` that the user has named.
    """

    def __init__(self, rows: Sequence[Row], levels: Collection[str] = ()) -> None:
        self._levels = levels
        sample = [
            row
            for row in rows[:: max(1, len(rows) // _ROWS_POLLED)]
            if not {Kind.NUMBER, Kind.DATE}.isdisjoint(map(self._kind, row.cells))
        ]
        self.values: list[int] = []
        self.dates: list[int] = []
        for j in range(max((len(row.cells) for row in sample), default=0)):
            kinds = Counter(self._kind(row[j]) for row in sample)
            if kinds[Kind.NUMBER] + kinds[Kind.DATE] >= max(1, kinds[Kind.TEXT]):
                self.values.append(j)
                if kinds[Kind.DATE] > kinds[Kind.NUMBER]:
                    self.dates.append(j)

    def _kind(self, cell: str) -> Kind:
        return Kind.NUMBER if cell in self._levels else kind_of(cell)

    def value_count(self, row: Row) -> int:
        return sum(self._kind(row[j]) in (Kind.NUMBER, Kind.DATE) for j in self.values)

    def words(self, row: Row) -> set[str]:
        """The text that the row has where values belong."""
        return {row[j] for j in self.values if self._kind(row[j]) is Kind.TEXT}

    def is_data(self, row: Row) -> bool:
        return self.value_count(row) > 0 and not self.words(row)

    def is_wide(self, row: Row) -> bool:
        """Whether the row spans the table, as a title or a remark does not."""
        return 2 * (sum(map(bool, row.cells)) + (not row[0])) > len(self.values)

    def is_remark(self, row: Row) -> bool:
        return not self.value_count(row) and Kind.TEXT in map(kind_of, row.cells)

    def is_subheading(self, row: Row) -> bool:
        """Whether a row between the names and the data gives units or the like."""
        undated = bool(self.dates) and not row[self.dates[0]]
        return self.is_remark(row) or (undated and not self.is_data(row))

    def is_footer(self, row: Row) -> bool:
        if _SUMMARY.fullmatch(next(filter(None, row.cells))):
            return True
        if not self.dates:
            return self.is_remark(row)
        label = row[self.dates[0]]
        # Beside values, a label that starts with a digit is a mistyped date, to be reported.
        return not is_date(label) and not (label[:1].isdigit() and self.value_count(row))


def find_columns(
    rows: Sequence[Row], header_row: int | None, notes: list[str], levels: Collection[str] = ()
) -> list[Column]:
    """Cut the table out of `rows`, with a note for whatever is left behind."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise DataError("the file is empty; check how it was saved")
    profile = Profile([row for row in filled if row.number >= (header_row or 0)] or filled, levels)
    if not profile.values:
        raise DataError(
            f"found no rows of numbers in the file, which starts with {filled[0]}; "
            f"check the file, or {option('separator')}"
        )

    header = _find_header(filled, profile, notes) if header_row is None else None
    if header_row:
        header = next((row for row in filled if row.number == header_row), None)
        if header is None:
            raise DataError(f"row {header_row} is empty; check {option('header_row')}")
    body = _body(filled, header, profile)

    first, last = body[0].number, body[-1].number
    above = [row for row in filled if row.number < first and row is not header]
    below = [row for row in filled if row.number > last]
    for skipped, place in ((above, "above"), (below, "below")):
        if skipped:
            notes.append(f"skipped {listed(skipped, most=3)} {place} the data")
    if empty := sum(first < row.number < last and not any(row.cells) for row in rows):
        notes.append(f"skipped {counted(empty, 'empty row')} among the data")
    return _columns(header, body, notes)


def _find_header(rows: Sequence[Row], profile: Profile, notes: list[str]) -> Row | None:
    """Of the wide rows above the data, the one with the most names."""
    starts = (i for i, row in enumerate(rows) if profile.is_wide(row) and profile.is_data(row))
    start = next(starts, min(len(rows), _ROWS_POLLED))
    scores = [
        (len(profile.words(row)), row)
        for row in rows[:start]
        if profile.is_wide(row) and not _is_units(row)
    ]
    most = max((score for score, _ in scores), default=0)
    best = [row for score, row in scores if score == most]
    if len(best) > 1 and best[-1].number == best[-2].number + 1:
        raise DataError(
            f"either {best[-2]} or {best[-1]} may hold the column names; use "
            f"{option('header_row', best[-2].number)} or {option('header_row', best[-1].number)}"
        )
    if best:
        return best[-1]
    if start and len(profile.words(rows[start - 1])) > 1:
        return rows[start - 1]  # Too few names: the rows will be refused as too long.

    first = next(filter(profile.value_count, rows), rows[0])
    labels = [cell for cell in first.cells if cell]
    if len(labels) > 1 and labels == [str(j) for j in range(len(labels))]:
        return first  # pandas numbers the columns that have no names.
    notes.append(
        f"found no column names, and read {first} as data; "
        f"if it holds the names, use {option('header_row', first.number)}"
    )
    return None


def _is_units(row: Row) -> bool:
    units = [cell for cell in row.cells[1:] if cell]
    return bool(units) and all(map(_UNIT.fullmatch, units))


def _body(rows: Sequence[Row], header: Row | None, profile: Profile) -> Sequence[Row]:
    start, stop = rows.index(header) + 1 if header else 0, len(rows)
    while start < stop and profile.is_subheading(rows[start]):
        start += 1
    while start < stop and profile.is_footer(rows[stop - 1]):
        stop -= 1
    if start == stop:
        raise DataError(
            f"found no data below {header or rows[0]}; check the file, or {option('header_row')}"
        )
    return rows[start:stop]


def _columns(header: Row | None, body: Sequence[Row], notes: list[str]) -> list[Column]:
    usual_width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    names = [tidy_name(cell) for cell in header.cells] if header else [""] * usual_width
    if len(names) == usual_width - 1 and _has_row_names(body):
        names.insert(0, "")  # R's write.table gives its row names no cell in the header.

    for row in body:
        if any(row.cells[len(names) :]):
            raise DataError(
                f"{row} has {len(row.cells)} cells, but the table has "
                f"{counted(len(names), 'column')}; put quotes around cells that hold the "
                f"separator, or check {option('separator')} and {option('header_row')}"
            )
    width = max((j + 1 for j, name in enumerate(names) if name), default=len(names))
    if short := [row for row in body if len(row.cells) < width]:
        notes.append(f"found too few cells in {listed(short, most=3)}; read the last as missing")
    numbers = [row.number for row in body]
    return [Column(name, j, [row[j] for row in body], numbers) for j, name in enumerate(names)]


def _has_row_names(body: Sequence[Row]) -> bool:
    labels = [row[0] for row in body]
    if not any(row.cells[-1] for row in body) or len(set(labels)) < len(labels):
        return False
    if all(label.isdecimal() for label in labels):
        return labels == sorted(labels, key=int)
    return not any(map(is_number, labels))


def tidy_name(name: str) -> str:
    """A name on one line, with accents composed as a keyboard types them."""
    return unicodedata.normalize("NFC", " ".join(name.split()))
