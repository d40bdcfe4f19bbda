"""Pivoting a table in long format, with a row for each asset and date, to a column per asset."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from bayesvine.data.reading.cells import Column, is_missing, require_cells_within_limit, tidy_name
from bayesvine.data.reading.fields import choose_field, usual_field
from bayesvine.data.reading.index import holds_dates, holds_times
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.roles import holds_row_numbers
from bayesvine.messages import DataError, counted, listed, quoted

_TICKER = re.compile(r"(?:.*[ _])?(?:ticker|symbol|tic|sym|ric)", re.IGNORECASE)
_IDENTIFIER = re.compile(
    r"(?:.*[ _])?(?:id|code|permno|permco|gvkey|n?cusip|isin|sedol|secid|stock|asset|station|site)",
    re.IGNORECASE,
)
_LETTER_CODE = re.compile(r"\.?[A-Z]")


def widened(
    columns: Sequence[Column], field: str | None, notes: list[str], kept: Collection[str]
) -> list[Column] | None:
    """Return the dates and a column for each asset, or None if the table is not in long format.

    Repeated dates suggest long format, but a table of trades repeats its times too. So a table with
    times of day counts as long only if many times are repeated, and it has a close or `field` is
    given. The columns in `kept` are categorical variables, and never identify an asset.
    """
    dates = [column for column in columns if holds_dates(column)][:1]
    if not dates:
        return None
    dates += list(filter(holds_times, columns))[:1]
    moments = list(zip(*(column.cells for column in dates), strict=True))
    distinct = len(set(moments))
    if distinct == len(moments):
        return None
    rest = [column for column in columns if not (holds_dates(column) or column in dates)]
    rest = [column for column in rest if not holds_row_numbers(column)]
    labels = [column for column in rest if _is_label(column) and column.name not in kept]
    numeric = [
        column for column in rest if column not in labels and any(map(is_number, column.present()))
    ]
    names = [column.name for column in numeric]
    has_times = any(_has_time_of_day(moment[-1]) for moment in moments[:100])
    is_prices = field is not None or usual_field(names) is not None
    if not numeric or (has_times and not (is_prices and 1.5 * distinct < len(moments))):
        return None
    assets = _assets(labels, moments, dates[0], notes)
    if assets is None:
        return None

    require_cells_within_limit(distinct * len(set(assets)))
    chosen = numeric[names.index(choose_field(names, field, notes))]
    return _pivoted(dates, moments, assets, _without_letter_codes(chosen, notes))


def _has_time_of_day(cell: str) -> bool:
    clock = re.search(r"\d\d?:[\d:.]+", cell)
    return bool(clock and clock[0].strip("0:."))


def _is_named_as_label(column: Column) -> bool:
    return bool(_TICKER.fullmatch(column.name) or _IDENTIFIER.fullmatch(column.name))


def _is_label(column: Column) -> bool:
    """Return whether the column could identify assets, by its name or by holding only text."""
    if _is_named_as_label(column):
        return bool(_TICKER.fullmatch(column.name)) or not any(
            "." in cell and is_number(cell) for cell in set(column.cells)
        )
    return any(column.present()) and not any(map(is_number, column.present()))


def _assets(
    labels: Sequence[Column], moments: Sequence[tuple], dates: Column, notes: list[str]
) -> list[str] | None:
    """Return the name of each row's asset, or None if no column identifies the assets.

    A ticker can change over time. So rows are grouped by the identifier with the fewest distinct
    values, and each group is named by its last ticker.
    """
    by_preference = sorted(
        labels, key=lambda label: (not _TICKER.fullmatch(label.name), not _is_named_as_label(label))
    )
    repeating = [label for label in by_preference if len(set(label.cells)) < len(moments)]
    keys = [
        label
        for label in repeating
        if all(label.cells) and len(set(zip(moments, label.cells, strict=True))) == len(moments)
    ]
    if not keys:
        if repeating and _is_named_as_label(repeating[0]):
            _refuse_repeat(repeating[0], moments, dates)
        return None
    key = min(keys, key=lambda label: (not _is_named_as_label(label), len(set(label.cells))))
    if not _is_named_as_label(key) and 1.5 * len(set(moments)) > len(moments):
        # More likely, a few dates are repeated by mistake and the column holds remarks.
        return None
    name_column = by_preference[0] if _TICKER.fullmatch(by_preference[0].name) else key
    in_order = zip(key.cells, name_column.cells, strict=True)
    names = {asset: tidy_name(name) for asset, name in in_order if name}
    if len(set(names.values())) < len(set(key.cells)):
        name_column = key
        names = {asset: tidy_name(asset) for asset in key.cells}
    notes.append(
        f"found a row for each date and {quoted(name_column.name)}, and made "
        f"{counted(len(names), 'column')} of them"
    )
    return [names[asset] for asset in key.cells]


def _refuse_repeat(label: Column, moments: Sequence[tuple], dates: Column) -> None:
    """Raise a `DataError` for an empty identifier, or for an asset with two rows on one date."""
    if "" in label.cells:
        raise DataError(f"{label} is empty in row {label.rows[label.cells.index('')]}; fill it in")
    pairs = list(zip(moments, label.cells, strict=True))
    pair = Counter(pairs).most_common(1)[0][0]
    rows = [row for row, other in zip(label.rows, pairs, strict=True) if other == pair]
    raise DataError(
        f"{dates} repeats {quoted(pair[0][0])} for {quoted(pair[1])}, in rows {listed(rows)}; "
        "keep one row for each asset and date"
    )


def _without_letter_codes(column: Column, notes: list[str]) -> Column:
    """Return the column with single letters emptied. CRSP uses them for missing values."""
    codes = Counter(cell for cell in column.cells if _LETTER_CODE.fullmatch(cell))
    if not codes:
        return column
    notes.append(
        f"read {counted(codes.total(), 'letter code')} in {column} "
        f"({listed(map(quoted, codes))}) as missing"
    )
    return replace(column, cells=["" if cell in codes else cell for cell in column.cells])


def _pivoted(
    dates: Sequence[Column], moments: Sequence[tuple], assets: Sequence[str], values: Column
) -> list[Column]:
    """Return the date columns with each date once, and then a column of values for each asset."""
    first_positions: dict[tuple, int] = {}
    for i, moment in enumerate(moments):
        first_positions.setdefault(moment, i)
    places = {moment: place for place, moment in enumerate(first_positions)}
    first_rows = [values.rows[i] for i in first_positions.values()]
    cells = {name: [""] * len(places) for name in dict.fromkeys(assets)}
    rows = {name: first_rows.copy() for name in cells}
    for moment, name, cell, row in zip(moments, assets, values.cells, values.rows, strict=True):
        cells[name][places[moment]] = "" if is_missing(cell) else cell
        rows[name][places[moment]] = row
    date_columns = [
        replace(column, cells=[column.cells[i] for i in first_positions.values()], rows=first_rows)
        for column in dates
    ]
    position = max(column.position for column in dates) + 1
    return date_columns + [
        Column(name, position, cells[name], rows[name], values.name) for name in cells
    ]
