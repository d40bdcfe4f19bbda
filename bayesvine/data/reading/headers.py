"""Finding the header, which names the columns, among the rows above a table's data."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from bayesvine.data.reading.cells import Row, tidy_name
from bayesvine.data.reading.date_codes import is_date_name
from bayesvine.data.reading.fields import is_price_field, same_field
from bayesvine.data.reading.profile import ROWS_POLLED, Kind, Profile
from bayesvine.data.reading.units import are_units
from bayesvine.messages import DataError, listed, option, quoted

_UNIT = re.compile(r"\(.*\)|\[.*\]|%")


class Header(NamedTuple):
    """The row of column names and, if each series has several columns, the row of their fields."""

    names: Row
    fields: Row | None = None
    rows: tuple[int, ...] = ()
    """The row numbers of any further rows of the file that belong to the header."""


def find_header(
    rows: Sequence[Row], profile: Profile, field: str | None, notes: list[str]
) -> Header | None:
    """Return the header among a table's non-empty rows, or None if it has no column names.

    The candidates are the rows above the data that span the table. The first choice is one with
    units below it. The second is the one with the most distinct names, provided that
    it repeats none. The third is the first row that gives every series its own name. The last is a
    pair of rows, one of series and one of fields.
    """
    wide = [i for i, row in enumerate(rows[: 10 * ROWS_POLLED]) if profile.is_wide(row)]
    starts = (i for i, row in enumerate(rows) if profile.is_wide(row) and profile.starts_data(row))
    start = next(starts, min(len(rows), ROWS_POLLED))
    candidates = [rows[i] for i in wide if i < start and not _is_units(rows[i])]
    candidates[1:] = [row for row in candidates[1:] if not profile.has_only_marks(row)]
    if start < len(rows):
        candidates = _without_sentences(candidates, rows[start])
    if not profile.is_dated and (names := _above_units(rows[:start], candidates, profile)):
        return Header(names)
    most = max((len(profile.words(row)) for row in candidates), default=0)
    best = [row for row in candidates if len(profile.words(row)) == most]
    is_tied = len(best) > 1 and best[-1].number == best[-2].number + 1
    if is_tied and best[-2].cells.count("") > 1 and all(best[-1].cells):
        is_tied = False  # The upper row names groups of columns, in merged cells.
    if best and not is_tied and not _has_repeats(best[-1], profile):
        has_values_below = any(
            profile.value_count(other) for other in candidates if other.number > best[-1].number
        )
        if not (has_values_below and profile.is_dated and len(best) > 1):
            return Header(best[-1])

    distinct = [row for row in candidates if _names_every_series(row, profile)]
    if distinct and not _is_ambiguous(candidates, profile):
        return Header(distinct[0])
    if not distinct and (two_rows := _two_levels(rows[:start], profile, field)):
        return two_rows
    if is_tied and _are_questions(*best[-2:]):
        return Header(best[-2])
    if is_tied:
        raise DataError(
            f"either {best[-2]} or {best[-1]} may hold the column names; use "
            f"{option('header_row', best[-2].number)} or {option('header_row', best[-1].number)}"
        )
    if best:
        return Header(best[-1])
    if start and len(profile.words(rows[start - 1])) > 1:
        # This row has too few names, so the data rows will later be refused as too long.
        return Header(rows[start - 1])
    return _numbered_or_none(next(filter(profile.value_count, rows), rows[0]), notes)


def _above_units(heading: Sequence[Row], candidates: Sequence[Row], profile: Profile) -> Row | None:
    """Return the candidate that has a row of units right below it, or None."""
    for row, below in pairwise(heading):
        is_names = row in candidates and _names_every_series(row, profile)
        is_next = below.number == row.number + 1
        if is_names and is_next and are_units(below.cells) and not are_units(row.cells):
            return row
    return None


def _are_questions(names: Row, below: Row) -> bool:
    """Return whether a row spells out the short names above it, as in a survey's export.

    A title with a comma in it looks like two short names, so a narrow table needs longer texts.
    """
    words, longer = (len(" ".join(row.cells).split()) for row in (names, below))
    return longer >= (1.5 if len(names.cells) > 3 else 3) * words


def _without_sentences(candidates: list[Row], first_data: Row) -> list[Row]:
    """Drop the candidates that have more cells than the data, if a plausible header is left.

    When the separator is a space, a sentence above the table is split into many cells.
    """
    width = len(first_data.cells)
    fitting = [row for row in candidates if not any(row.cells[width:])]
    is_named = any(row.filled_count >= max(width - 1, 2) for row in fitting)
    return fitting if is_named else candidates


def _numbered_or_none(first: Row, notes: list[str]) -> Header | None:
    """Return the first row as the header if it reads 0, 1, 2, ...; else note that there is none."""
    labels = [cell for cell in first.cells if cell]
    if len(labels) > 1 and labels == [str(j) for j in range(len(labels))]:
        return Header(first)  # pandas numbers the columns that have no names.
    notes.append(
        f"found no column names, and read {first} as data; "
        f"if it holds the names, use {option('header_row', first.number)}"
    )
    return None


def _is_units(row: Row) -> bool:
    """Return whether the row holds only units, such as "(EUR)" or "%", after its first cell."""
    units = [cell for cell in row.cells[1:] if cell]
    return bool(units) and all(map(_UNIT.fullmatch, units))


def _has_repeats(row: Row, profile: Profile) -> bool:
    names = [row[j] for j in profile.series if row[j]]
    return len(set(names)) < len(names)


def _names_every_series(row: Row, profile: Profile) -> bool:
    are_words = all(profile.kind(row, j) is Kind.TEXT for j in profile.series)
    return are_words and not _has_repeats(row, profile)


def _is_ambiguous(candidates: Sequence[Row], profile: Profile) -> bool:
    """Return whether there are two candidates, of which either could be the header.

    The first could be a title that happens to contain separators.
    """
    if len(candidates) != 2 or not all(_names_every_series(row, profile) for row in candidates):
        return False
    first, second = (row[0] for row in candidates)
    return not profile.is_dated or (
        bool(first) and is_date_name(second) and not is_date_name(first)
    )


def _two_levels(heading: Sequence[Row], profile: Profile, field: str | None) -> Header | None:
    """Return a header made of a row of assets and a row of fields, in either order, or None."""
    series = profile.series
    for upper, lower in pairwise(heading):
        positions = range(len(lower.cells))
        cells = [upper[j] for j in positions]
        for j in positions[1:]:  # A merged cell leaves the later columns of its group empty.
            cells[j] = cells[j] or cells[j - 1]
        merged = Row(upper.number, cells)
        pairs = [(merged[j], lower[j]) for j in series]
        if len(set(pairs)) < len(pairs) or not all(map(all, pairs)):
            continue
        assets, fields = _assets_and_fields(merged, lower, series, field)
        labels = (row[0] for row in reversed(heading))
        date_name = next(filter(is_date_name, labels), "")
        names = [assets[j] if j in series else "" if j else date_name for j in positions]
        date_name_rows = [
            row.number for row in heading if row[0] == date_name and not any(row.cells[1:])
        ]
        return Header(Row(lower.number, names), fields, (upper.number, *date_name_rows))
    return None


def _assets_and_fields(
    upper: Row, lower: Row, series: Sequence[int], field: str | None
) -> tuple[Row, Row]:
    """Return the row of assets and the row of fields, in that order.

    The row of fields is the one that contains `field`, or else the one with more known fields.
    """

    def score(row: Row) -> tuple[bool, int]:
        labels = {row[j] for j in series}
        is_asked = field is not None and any(same_field(field, label) for label in labels)
        return is_asked, sum(map(is_price_field, labels))

    if score(upper) != score(lower):
        return (lower, upper) if score(upper) > score(lower) else (upper, lower)
    choices = (dict.fromkeys(quoted(tidy_name(row[j])) for j in series) for row in (upper, lower))
    raise DataError(
        f"rows {upper.number} and {lower.number} name the columns together; pick one quantity with "
        f"{option('field')}, from {' or from '.join(map(listed, choices))}"
    )
