"""Finding the table among a file's rows, and separating it from titles and footnotes."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from bayesvine.data.reading.cells import Column, Row, tidy_name
from bayesvine.data.reading.headers import Header, find_header
from bayesvine.data.reading.missing_codes import declared_codes
from bayesvine.data.reading.names import means
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.profile import ROWS_POLLED, Kind, Profile, kind_of
from bayesvine.data.reading.sections import choose_table
from bayesvine.messages import DataError, counted, listed, option, quoted


def find_columns(
    file_rows: Sequence[Row],
    table: int,
    header_row: int | None,
    field: str | None,
    notes: list[str],
    levels: Collection[str] = (),
) -> tuple[list[Column], list[float]]:
    """Return the columns of the chosen table, and the file's codes for missing values.

    The codes are numbers, such as -99.99, that a remark in the file declares to be missing. Every
    row that is skipped gets a note.
    """
    rows, outside = choose_table(file_rows, table, header_row, notes, levels)
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise DataError("the file is empty; check how it was saved")
    profile = Profile([row for row in filled if row.number >= (header_row or 0)] or filled, levels)
    if not profile.values:
        raise DataError(
            f"found no rows of numbers in the file, which starts with {filled[0]}; "
            f"check the file, or {option('separator')}"
        )

    header = find_header(filled, profile, field, notes) if header_row is None else None
    if header_row:
        named = next((row for row in filled if row.number == header_row), None)
        if named is None:
            raise DataError(f"row {header_row} is empty; check {option('header_row')}")
        header = Header(named)
    names = header.names if header else None
    body = _body(filled, names, profile)

    first, last = body[0].number, body[-1].number
    header_rows = {header.names.number, *header.rows} if header else set()
    surrounding = [row for row in (*outside, *filled) if not first <= row.number <= last]
    surrounding = [row for row in surrounding if any(row.cells) and row.number not in header_rows]
    surrounding.sort(key=lambda row: row.number)
    for place, is_above in (("above", True), ("below", False)):
        if skipped := [row for row in surrounding if (row.number < first) == is_above]:
            notes.append(f"skipped {listed(skipped, most=3)} {place} the data")
    if empty := sum(first < row.number < last and not any(row.cells) for row in rows):
        notes.append(f"skipped {counted(empty, 'empty row')} among the data")

    columns = _columns(names, _without_repeated_names(body, names, notes), notes)
    if header and header.fields:
        fields = [tidy_name(header.fields[column.position]) for column in columns]
        columns = [
            replace(column, field=label) if column.position in profile.series else column
            for column, label in zip(columns, fields, strict=True)
        ]
    # A remark at the start or the end of the file applies to all of its tables.
    ends = [*file_rows[:ROWS_POLLED], *file_rows[-ROWS_POLLED:]]
    others = [
        row for row in ends if not first <= row.number <= last and row.number not in header_rows
    ]
    return columns, declared_codes(
        [*surrounding, *(row for row in others if not profile.is_data(row))]
    )


def _without_repeated_names(
    body: Sequence[Row], names: Row | None, notes: list[str]
) -> Sequence[Row]:
    """Drop the copies of the header that arise when several exports are pasted together."""
    if names is None or all(map(is_number, filter(None, names.cells))):
        return body
    if repeats := [row.number for row in body if row.cells == names.cells]:
        notes.append(f"skipped the column names, which are repeated in row {listed(repeats)}")
    return [row for row in body if row.cells != names.cells]


def _body(rows: Sequence[Row], header: Row | None, profile: Profile) -> Sequence[Row]:
    """Return the rows of data: those below the header and its subheadings, and above any footer."""
    start = sum(row.number <= header.number for row in rows) if header else 0
    stop = len(rows)
    # Dashes right below the names stand for units, in a table whose rows have labels or months.
    if header and start + 1 < stop and all(not cell.strip("-=") for cell in rows[start].cells):
        has_labels = header.filled_count > len(profile.values) and 0 not in profile.values
        start += has_labels or any(means(name, "month") for name in header.cells)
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
    """Transpose the rows into named columns, and refuse a row that has too many cells."""
    usual_width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    names = [tidy_name(cell) for cell in header.cells] if header else [""] * usual_width
    if len(names) == usual_width - 1 and _has_row_names(body):
        names.insert(0, "")  # R's write.table gives its row names no cell in the header.

    long = [row for row in body if any(row.cells[len(names) :])]
    for row in long:
        # Words after the last column are a remark, such as "Provisional". Numbers are a mistake.
        extra = next(filter(None, row.cells[len(names) :]))
        if kind_of(extra) is not Kind.TEXT or len(long) == len(body):
            raise DataError(
                f"{row} has {len(row.cells)} cells, but the table has "
                f"{counted(len(names), 'column')}; put quotes around cells that hold the "
                f"separator, or check {option('separator')} and {option('header_row')}"
            )
    if long:
        remarks = dict.fromkeys(" ".join(filter(None, row.cells[len(names) :])) for row in long)
        notes.append(
            f"left out {listed(map(quoted, remarks), 3)} after the last column of "
            f"{counted(len(long), 'row')}, first row {long[0].number}"
        )
    width = max((j + 1 for j, name in enumerate(names) if name), default=len(names))
    if short := [row for row in body if len(row.cells) < width]:
        notes.append(f"found too few cells in {listed(short, most=3)}; read the last as missing")
    numbers = [row.number for row in body]
    return [Column(name, j, [row[j] for row in body], numbers) for j, name in enumerate(names)]


def _has_row_names(body: Sequence[Row]) -> bool:
    """Return whether the first column looks like R's row names: unique text or rising integers."""
    labels = [row[0] for row in body]
    if not any(row.cells[-1] for row in body) or len(set(labels)) < len(labels):
        return False
    if all(label.isdecimal() and len(label) < 19 for label in labels):
        return labels == sorted(labels, key=int)
    return not any(map(is_number, labels))
