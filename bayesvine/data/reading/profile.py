"""Classification of a file's cells (number, date or text) and rows (data, remark or footer)."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum, auto

from bayesvine.data.reading.cells import Row, is_missing
from bayesvine.data.reading.dates import is_date
from bayesvine.data.reading.marks import is_marked_number, stands_for_a_value
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.units import split_unit

ROWS_POLLED = 60
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|totale|totaal|sum|summe|gesamt|mean|average|median|count|min|max"
    r"|std|st\.? ?dev\.?):?",
    re.IGNORECASE,
)
_CODED_DATE = re.compile(r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?|[2-5]\d{4}")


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
    if is_date(cell):
        return Kind.DATE
    return Kind.NUMBER if is_marked_number(cell) else Kind.TEXT


class Profile:
    """The columns of a table that hold values, judged from an evenly spaced sample of rows.

    A value is a number, a date, or one of the `levels` of a categorical column. The attribute
    `values` has the positions of those columns, and `dates` the positions of those with dates. The
    methods classify a row by comparing it with this pattern.
    """

    def __init__(self, rows: Sequence[Row], levels: Collection[str] = ()) -> None:
        self._levels = levels
        polled = rows[:: max(1, len(rows) // ROWS_POLLED)]
        self._with_units = _columns_with_units(polled)
        # Names such as "<18" and ">65" look like marked numbers, but come before any plain one.
        top = next((row for row in rows if row.filled_count > 1), None)
        self._names = None if top is None or any(map(is_number, top.cells)) else top
        sample = [
            row
            for row in polled
            if any(self.kind(row, j) in (Kind.NUMBER, Kind.DATE) for j in range(len(row.cells)))
        ]
        self.values: list[int] = []
        self.dates: list[int] = []
        # A line of metadata at the top may be wider than the table.
        for j in range(max((len(row.cells) for row in sample[len(sample) // 4 :]), default=0)):
            kinds = Counter(self.kind(row, j) for row in sample)
            if kinds[Kind.NUMBER] + kinds[Kind.DATE] >= max(1, kinds[Kind.TEXT]):
                self.values.append(j)
                if kinds[Kind.DATE] > kinds[Kind.NUMBER]:
                    self.dates.append(j)
        # Without written dates, the first column labels the rows if it mostly holds codes such as
        # 202003, and has text in some row after the first.
        coded = sum(_CODED_DATE.fullmatch(row[0]) is not None for row in sample)
        is_described = any(kind_of(row[0]) is Kind.TEXT for row in rows[1:ROWS_POLLED])
        self._date_labels = self.dates[:1] or [0] * (2 * coded > len(sample) and is_described)

    @property
    def is_dated(self) -> bool:
        return bool(self._date_labels)

    @property
    def series(self) -> list[int]:
        """The positions of the columns that hold values other than dates."""
        return [j for j in self.values if j not in self.dates + self._date_labels]

    def kind(self, row: Row, position: int) -> Kind:
        """Return the kind of a cell, given what the rest of its column holds."""
        cell = row[position]
        if cell in self._levels or (position in self._with_units and split_unit(cell)):
            return Kind.NUMBER
        return Kind.TEXT if row is self._names and is_marked_number(cell) else kind_of(cell)

    def value_count(self, row: Row) -> int:
        """Return how many values the row has in the columns where values belong."""
        return sum(self.kind(row, j) in (Kind.NUMBER, Kind.DATE) for j in self.values)

    def words(self, row: Row) -> set[str]:
        """Return the text that the row has in the columns where values belong."""
        return {row[j] for j in self.values if self.kind(row, j) is Kind.TEXT}

    def is_data(self, row: Row) -> bool:
        return self.value_count(row) > 0 and not self.words(row)

    def starts_data(self, row: Row) -> bool:
        """Return whether the row can be the first row of data.

        In a dated table, a row of numbers without a date may be a header of numeric names.
        """
        return self.is_data(row) and all(row[j] for j in self.dates[:1])

    def is_wide(self, row: Row) -> bool:
        """Return whether the row fills over half the table's width, unlike a title or remark."""
        return 2 * (row.filled_count + (not row[0])) > len(self.values)

    def has_only_marks(self, row: Row) -> bool:
        """Return whether the row has marks such as "ND" or "T" in the place of all its values."""
        cells = [row[j] for j in self.series]
        marks = set(filter(stands_for_a_value, cells))
        is_whole = bool(marks) and len(row.cells) > self.series[-1]
        return is_whole and all(cell in marks or is_missing(cell) for cell in cells)

    def is_remark(self, row: Row) -> bool:
        """Return whether the row has text, and neither values nor marks in their place."""
        has_text = any(self.kind(row, j) is Kind.TEXT for j in range(len(row.cells)))
        return has_text and not (self.value_count(row) or self.has_only_marks(row))

    def is_description(self, row: Row) -> bool:
        """Return whether the row has a word, such as "Decimals" or "Updated", in place of a date.

        A label that starts with a digit is taken as a mistyped date, which is reported later.
        """
        labels = (row[j] for j in self._date_labels)
        return any(kind_of(label) is Kind.TEXT and not label[0].isdigit() for label in labels)

    def is_subheading(self, row: Row) -> bool:
        """Return whether a row below the header describes the columns, as a row of units does."""
        undated = bool(self.dates) and not row[self.dates[0]]
        return (
            self.is_remark(row) or self.is_description(row) or (undated and not self.is_data(row))
        )

    def is_footer(self, row: Row) -> bool:
        """Return whether a row at the end of the table is a total or a remark, and not data."""
        if _SUMMARY.fullmatch(next(filter(None, row.cells))):
            return True
        if not self.dates:
            return self.is_remark(row)
        label = row[self.dates[0]]
        # A patient's row may lack one date, but then it has another, or a number before it.
        labels = (j for j in self.values if j < self.dates[0] or j in self.dates)
        if is_missing(label) and self.is_data(row) and any(row[j] for j in labels):
            return False
        # In a row with values, a label that starts with a digit is a mistyped date. The row is
        # kept, so that the mistake is reported.
        return not is_date(label) and not (label[:1].isdigit() and self.value_count(row))


def _columns_with_units(rows: Sequence[Row]) -> set[int]:
    """Return the positions of the columns in which a unit is repeated, and few numbers lack one."""
    units: Counter[tuple[int, str]] = Counter()
    bare: Counter[int] = Counter()
    for row in rows:
        for j, cell in enumerate(row.cells):
            if is_number(cell):
                bare[j] += bool(cell.strip("0.,"))
            elif (split := split_unit(cell)) and not is_date(cell):
                units[j, split[1]] += 1
    return {j for (j, _), count in units.items() if count > max(1, bare[j])}
