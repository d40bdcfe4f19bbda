"""Files that hold several tables, one below the other."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise

from bayesvine.data.reading.cells import Row
from bayesvine.data.reading.profile import Kind, Profile, kind_of
from bayesvine.messages import DataError, counted, listed, option, quoted


def choose_table(
    rows: Sequence[Row],
    table: int,
    header_row: int | None,
    notes: list[str],
    levels: Collection[str] = (),
) -> tuple[Sequence[Row], list[Row]]:
    """Return the rows of the chosen table, and the rows that belong to no table.

    The table is the one numbered `table`, from 1, or the one that contains `header_row`.
    """
    sections = [rows[a:b] for a, b in pairwise([0, *_breaks(rows, levels), len(rows)])]
    tables = [section for section in sections if _has_two_rows_of_data(section, levels)]
    # The file may start with a block of metadata, which has numbers but not the tables' columns.
    if len(tables) > 1:
        profile = Profile([row for row in rows if any(row.cells)], levels)
        while len(tables) > 1 and not any(
            profile.is_wide(row) and profile.is_data(row) for row in tables[0]
        ):
            del tables[0]
    if header_row and table == 1:
        holding = (k for k, section in enumerate(tables, 1) if header_row <= section[-1].number)
        table = next(holding, 0)
        if not table or header_row < tables[table - 1][0].number:
            return rows, []
    if table > max(len(tables), 1):
        raise DataError(
            f"the file has {counted(max(len(tables), 1), 'table')}, so there is no table {table}; "
            f"check {option('table')}"
        )
    if not tables:
        return rows, []
    if others := [_title(section, k) for k, section in enumerate(tables, 1) if k != table]:
        notes.append(
            f"read {_title(tables[table - 1], table)}, and not {listed(others, 12)}; "
            f"choose another with {option('table')}"
        )
    in_tables = {section[0].number for section in tables}
    outside = [row for section in sections if section[0].number not in in_tables for row in section]
    return tables[table - 1], outside


def _value_and_text_counts(row: Row, levels: Collection[str]) -> tuple[int, int]:
    """Return how many of a row's cells are values, and how many are text."""
    kinds = [Kind.NUMBER if cell in levels else kind_of(cell) for cell in row.cells]
    return kinds.count(Kind.NUMBER) + kinds.count(Kind.DATE), kinds.count(Kind.TEXT)


def _is_data(row: Row, levels: Collection[str]) -> bool:
    values, words = _value_and_text_counts(row, levels)
    return values > min(words, 1)


def _has_two_rows_of_data(rows: Sequence[Row], levels: Collection[str]) -> bool:
    return len(list(islice((row for row in rows if _is_data(row, levels)), 2))) == 2


def _breaks(rows: Sequence[Row], levels: Collection[str]) -> Iterator[int]:
    """Yield the position at which each table after the first starts.

    A new table starts at an empty row or a title, if a row of column names follows.
    """
    if all(row.filled_count < 2 for row in rows):
        return
    position = next((i for i, row in enumerate(rows) if _is_data(row, levels)), len(rows))
    heading = [row.cells for row in rows[:position] if row.filled_count]
    first_labels = {row[0] for row in rows[position : position + 1]}
    while position < len(rows):
        start = position
        position += 1
        if rows[start].filled_count > 1 or _is_data(rows[start], levels):
            continue
        while position < len(rows) and not _is_data(rows[position], levels):
            position += 1
        between = rows[start:position]
        if position < len(rows) and _is_next_page(between, rows[position], heading, first_labels):
            continue
        if position < len(rows) and any(_has_names(row, levels) for row in between[1:]):
            yield next(
                (start + i for i, row in enumerate(between[:-1]) if not row.filled_count), start
            )


def _is_next_page(
    between: Sequence[Row], following: Row, heading: Sequence[Sequence[str]], first_labels: set[str]
) -> bool:
    """Return whether a repeated header only marks a page break within the first table.

    It does if it has no title, and the dates below it do not start again.
    """
    filled = [row.cells for row in between if row.filled_count]
    goes_on = kind_of(following[0]) is Kind.DATE and following[0] not in first_labels
    return goes_on and len(filled) == 1 and filled == list(heading[-1:])


def _has_names(row: Row, levels: Collection[str]) -> bool:
    values, words = _value_and_text_counts(row, levels)
    return not values and words + (not row[0]) > 1


def _title(rows: Sequence[Row], number: int) -> str:
    """Return a description of a table, which quotes the line above its header or its first row."""
    filled = [row for row in rows[:100] if row.filled_count]
    heading = filled[: next((i for i, row in enumerate(filled) if _is_data(row, ())), 1)]
    row = heading[-2] if len(heading) > 1 else (heading or filled or rows)[0]
    return f"table {number} ({quoted(', '.join(filter(None, row.cells)))}, from row {row.number})"
