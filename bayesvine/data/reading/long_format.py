"""Pivoting a table in long format, with a row for each series and date, to a column per series.

A series may be a gauge, a stock, or one of the substances that a laboratory measured.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from bayesvine.data.likeness import words_of
from bayesvine.data.reading.cells import Column, names_of, require_cells_within_limit, tidy_name
from bayesvine.data.reading.date_codes import holds_dates, holds_times
from bayesvine.data.reading.fields import choose_field, default_field, usual_field
from bayesvine.data.reading.marks import NOT_DETECTED, TRACE, can_hold_traces, holds_numbers
from bayesvine.data.reading.names import means
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.roles import holds_row_numbers
from bayesvine.messages import DataError, counted, listed, option, quoted

_TICKER = re.compile(r"(?:.*[ _])?(?:ticker|symbol|tic|sym|ric)", re.IGNORECASE)
_IDENTIFIER = re.compile(
    r"(?:.*[ _])?(?:id|code|permno|permco|gvkey|n?cusip|isin|sedol|secid|stock|asset|station|site)",
    re.IGNORECASE,
)
_LETTER_CODE = re.compile(r"\.?[A-Z]")
# Long format has at least this many rows for each date, unless a name or an option tells of it.
_ROWS_PER_DATE = 1.5
# Below this share of all pairs of a date and a series, the rows are more likely visits of patients.
_LEAST_FILLED = 0.3
# If this share of the rows have their own sample and quantity, the others are repeats by mistake.
_MOST = 0.8
_LABELS_OF_SAMPLES = ("identifier", "place", "occasion")


def widened(
    columns: Sequence[Column],
    field: str | None,
    notes: list[str],
    kept: Collection[str],
    wanted: Sequence[str] | None,
) -> list[Column] | None:
    """Return a column for each series after the rows' labels, or None if the table is not long.

    The columns in `kept` are categorical variables, and never identify a series. If `wanted` names
    only columns of the file, the user wants them as they are.
    """
    if wanted and field is None and set(wanted) <= {column.name for column in columns}:
        return None
    others = [column for column in columns if column.name not in kept]
    return _by_quantity(others, field, notes) or _by_date(columns, field, notes, kept)


def _dates_and_times(columns: Sequence[Column]) -> list[Column]:
    dates = list(filter(holds_dates, columns))[:1]
    return dates and dates + list(filter(holds_times, columns))[:1]


def _by_quantity(
    columns: Sequence[Column], field: str | None, notes: list[str]
) -> list[Column] | None:
    """Pivot a table that has columns such as "Analyte" and "Result", to a row for each sample."""
    quantity = next((c for c in columns if means(c.name, "quantity") and all(c.cells)), None)
    results = [c for c in columns if means(c.name, "result") and holds_numbers(c)]
    if quantity is None or not results or field not in (None, results[0].name):
        return None
    names = list(map(tidy_name, quantity.cells))
    labels = _dates_and_times(columns)
    is_dated = bool(labels)
    spare = [c for c in columns if means(c.name, *_LABELS_OF_SAMPLES) and c not in labels]
    # Add labels, coarsest first, until each sample has one row for each quantity.
    for label in [None, *sorted(spare, key=lambda column: len(set(column.cells)))]:
        labels += [label] if label else []
        samples = list(zip(*(column.cells for column in labels), strict=True))
        pair_count = len(set(zip(samples, names, strict=False)))
        if len(set(samples)) < len(samples) == pair_count:
            break
    else:
        if is_dated and _ROWS_PER_DATE * len(set(samples)) < pair_count > _MOST * len(samples):
            _refuse_repeat(quantity, samples, labels[0])
        return None
    require_cells_within_limit(len(set(samples)) * len(set(names)))
    unused = [c for c in columns if c not in (*labels, quantity, results[0]) and any(c.cells)]
    notes.append(
        f"found a row for each {names_of([*labels, quantity])}, and made "
        f"{counted(len(set(names)), 'column')} of {quoted(results[0].name)}"
        + (f"; left out {names_of(unused)}" if unused else "")
    )
    _note_mixed_units(columns, names, notes)
    _note_spellings(names, notes)
    return _pivoted(labels, samples, names, _without_letter_codes(results[0], notes))


def _by_date(
    columns: Sequence[Column], field: str | None, notes: list[str], kept: Collection[str]
) -> list[Column] | None:
    """Pivot a table whose dates repeat, once for each series.

    A table of trades repeats its times too. So one with times of day counts as long only if many
    times are repeated, and it has a close or `field` is given.
    """
    dates = _dates_and_times(columns)
    moments = list(zip(*(column.cells for column in dates), strict=True))
    distinct = len(set(moments))
    if distinct == len(moments):
        return None
    rest = [column for column in columns if not (holds_dates(column) or column in dates)]
    rest = [column for column in rest if not holds_row_numbers(column)]
    labels = [column for column in rest if _is_label(column) and column.name not in kept]
    numeric = [column for column in rest if column not in labels and holds_numbers(column)]
    names = [column.name for column in numeric]
    has_times = any(_has_time_of_day(moment[-1]) for moment in moments[:100])
    is_prices = field is not None or usual_field(names) is not None
    repeats_often = _ROWS_PER_DATE * distinct < len(moments)
    if not numeric or (has_times and not (is_prices and repeats_often)):
        return None
    # With several quantities and none preferred, only a clear pattern is taken for long format.
    is_in_doubt = field is None and len(names) > 1 and default_field(names) is None
    if is_in_doubt and (not repeats_often or sum(map(holds_dates, columns)) > 1):
        return None
    found_notes: list[str] = []
    series = _series(labels, moments, dates[0], found_notes, may_refuse=not is_in_doubt)
    cell_count = distinct * len(set(series or ()))
    may_be_visits = is_in_doubt or not (is_prices or repeats_often)
    if series is None or (may_be_visits and len(moments) < _LEAST_FILLED * cell_count):
        return None

    require_cells_within_limit(cell_count)
    notes += found_notes
    otherwise = f", or to keep the rows as they are, name the variables with {option('columns')}"
    chosen = numeric[names.index(choose_field(names, field, notes, otherwise))]
    _note_mixed_units(columns, series, notes)
    _note_spellings(series, notes)
    return _pivoted(dates, moments, series, _without_letter_codes(chosen, notes))


def _note_mixed_units(columns: Sequence[Column], series: Sequence[str], notes: list[str]) -> None:
    for column in (column for column in columns if means(column.name, "unit")):
        units: dict[str, dict[str, str]] = defaultdict(dict)
        for name, unit in zip(series, column.cells, strict=True):
            if unit and not is_number(unit):
                units[name].setdefault(unit.lower(), unit)
        notes += [
            f"{column} gives {quoted(name)} in {listed(map(quoted, found.values()))}, and the "
            "numbers were not converted; put them in one unit before a fit"
            for name, found in units.items()
            if len(found) > 1
        ]


def _note_spellings(series: Sequence[str], notes: list[str]) -> None:
    """Point out names that differ only in case or punctuation. They may be "Co" and "CO"."""
    spellings = defaultdict(list)
    for name in dict.fromkeys(series):
        spellings[" ".join(words_of(name.lower(), digits=True))].append(name)
    notes += [
        f"made separate columns of {listed(map(quoted, names))}; if they are one, spell them alike"
        for names in spellings.values()
        if len(names) > 1
    ]


def _has_time_of_day(cell: str) -> bool:
    clock = re.search(r"\d\d?:[\d:.]+", cell)
    return bool(clock and clock[0].strip("0:."))


def _is_named_as_label(column: Column) -> bool:
    return bool(_TICKER.fullmatch(column.name) or _IDENTIFIER.fullmatch(column.name))


def _is_label(column: Column) -> bool:
    """Return whether the column could identify series, by its name or by holding only text."""
    if _is_named_as_label(column):
        return bool(_TICKER.fullmatch(column.name)) or not any(
            "." in cell and is_number(cell) for cell in set(column.cells)
        )
    return any(column.present()) and not holds_numbers(column)


def _series(
    labels: Sequence[Column],
    moments: Sequence[tuple],
    dates: Column,
    notes: list[str],
    may_refuse: bool,
) -> list[str] | None:
    """Return the name of each row's series, or None if no column identifies the series.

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
        if may_refuse and repeating and _is_named_as_label(repeating[0]):
            _refuse_repeat(repeating[0], moments, dates)
        return None
    key = min(keys, key=lambda label: (not _is_named_as_label(label), len(set(label.cells))))
    if not _is_named_as_label(key) and _ROWS_PER_DATE * len(set(moments)) > len(moments):
        # More likely, a few dates are repeated by mistake and the column holds remarks.
        return None
    name_column = by_preference[0] if _TICKER.fullmatch(by_preference[0].name) else key
    in_order = zip(key.cells, name_column.cells, strict=True)
    names = {code: tidy_name(name) for code, name in in_order if name}
    if len(set(names.values())) < len(set(key.cells)):
        name_column = key
        names = {code: tidy_name(code) for code in key.cells}
    notes.append(
        f"found a row for each date and {quoted(name_column.name)}, and made "
        f"{counted(len(names), 'column')} of them"
    )
    return [names[code] for code in key.cells]


def _refuse_repeat(label: Column, moments: Sequence[tuple], dates: Column) -> None:
    """Raise a `DataError` for an empty identifier, or for a series with two rows on one date."""
    if "" in label.cells:
        raise DataError(f"{label} is empty in row {label.rows[label.cells.index('')]}; fill it in")
    pairs = list(zip(moments, label.cells, strict=True))
    pair = Counter(pairs).most_common(1)[0][0]
    rows = [row for row, other in zip(label.rows, pairs, strict=True) if other == pair]
    raise DataError(
        f"{dates} repeats {quoted(pair[0][0])} for {quoted(pair[1])}, in rows {listed(rows)}; "
        f"keep one row for each date and {quoted(label.name)}, or to keep the rows as they are, "
        f"name the variables with {option('columns')}"
    )


def _without_letter_codes(column: Column, notes: list[str]) -> Column:
    """Return the column with single letters emptied, except those that stand for a value."""
    codes = Counter(cell for cell in column.cells if _LETTER_CODE.fullmatch(cell))
    for code in list(codes):
        if NOT_DETECTED.fullmatch(code) or (TRACE.fullmatch(code) and can_hold_traces(column)):
            del codes[code]
    if not codes:
        return column
    notes.append(
        f"read {counted(codes.total(), 'letter code')} in {column} "
        f"({listed(map(quoted, codes))}) as missing"
    )
    return replace(column, cells=["" if cell in codes else cell for cell in column.cells])


def _pivoted(
    labels: Sequence[Column], moments: Sequence[tuple], series: Sequence[str], values: Column
) -> list[Column]:
    """Return the `labels` with each of their rows once, and a column of values for each series."""
    first_positions: dict[tuple, int] = {}
    for i, moment in enumerate(moments):
        first_positions.setdefault(moment, i)
    places = {moment: place for place, moment in enumerate(first_positions)}
    first_rows = [values.rows[i] for i in first_positions.values()]
    cells = {name: [""] * len(places) for name in dict.fromkeys(series)}
    rows = {name: first_rows.copy() for name in cells}
    for moment, name, cell, row in zip(moments, series, values.cells, values.rows, strict=True):
        cells[name][places[moment]] = cell
        rows[name][places[moment]] = row
    label_columns = [
        replace(column, cells=[column.cells[i] for i in first_positions.values()], rows=first_rows)
        for column in labels
    ]
    position = max(column.position for column in labels) + 1
    return label_columns + [
        Column(name, position, cells[name], rows[name], values.name) for name in cells
    ]
