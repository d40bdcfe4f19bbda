"""Tables with a row for each asset and date, turned into a column for each asset."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from bayesvine.data.cells import Column, is_missing, require_cells_within_limit, tidy_name
from bayesvine.data.fields import choose_field, usual_field
from bayesvine.data.index import holds_dates, holds_times
from bayesvine.data.messages import DataError, counted, listed, quoted
from bayesvine.data.numbers import is_number
from bayesvine.data.roles import holds_row_numbers

_TICKER = re.compile(r"(?:.*[ _])?(?:ticker|symbol|tic|sym|ric)", re.IGNORECASE)
_IDENTIFIER = re.compile(
    r"(?:.*[ _])?(?:id|code|permno|permco|gvkey|n?cusip|isin|sedol|secid|stock|asset|station|site)",
    re.IGNORECASE,
)
_LETTER_CODE = re.compile(r"\.?[A-Z]")


def widened(
    columns: Sequence[Column], field: str | None, notes: list[str], kept: Collection[str]
) -> list[Column] | None:
    """Return the dates and a column for each asset, or None if the table is not of this kind.

    Trades share times too. So a table whose dates have times of day is taken as long only if it
    has a close or a `field` is named, and most of its times are repeated.
    """
    dates = [column for column in columns if holds_dates(column)][:1]
    if not dates:
        return None
    dates += list(filter(holds_times, columns))[:1]
    moments = list(zip(*(column.cells for column in dates), strict=True))
    distinct = len(set(moments))
    if distinct == len(moments):
        return None
    rest = [own for own in columns if not (holds_dates(own) or own in dates)]
    rest = [own for own in rest if not holds_row_numbers(own)]
    labels = [own for own in rest if _is_label(own) and own.name not in kept]
    figures = [own for own in rest if own not in labels and any(map(is_number, own.present()))]
    names = [own.name for own in figures]
    has_times = any(_has_time_of_day(moment[-1]) for moment in moments[:100])
    is_prices = field is not None or usual_field(names) is not None
    if not figures or (has_times and not (is_prices and 1.5 * distinct < len(moments))):
        return None
    assets = _assets(labels, moments, dates[0], notes)
    if assets is None:
        return None

    require_cells_within_limit(distinct * len(set(assets)))
    chosen = figures[names.index(choose_field(names, field, notes))]
    return _pivoted(dates, moments, assets, _without_letter_codes(chosen, notes))


def _has_time_of_day(cell: str) -> bool:
    clock = re.search(r"\d\d?:[\d:.]+", cell)
    return bool(clock and clock[0].strip("0:."))


def _is_named_as_label(column: Column) -> bool:
    return bool(_TICKER.fullmatch(column.name) or _IDENTIFIER.fullmatch(column.name))


def _is_label(column: Column) -> bool:
    if _is_named_as_label(column):
        return bool(_TICKER.fullmatch(column.name)) or not any(
            "." in cell and is_number(cell) for cell in set(column.cells)
        )
    return any(column.present()) and not any(map(is_number, column.present()))


def _assets(
    labels: Sequence[Column], moments: Sequence[tuple], dates: Column, notes: list[str]
) -> list[str] | None:
    """Return each row's asset. A ticker can change, so a steadier label tells the assets apart."""
    by_preference = sorted(
        labels, key=lambda own: (not _TICKER.fullmatch(own.name), not _is_named_as_label(own))
    )
    repeating = [own for own in by_preference if len(set(own.cells)) < len(moments)]
    keys = [
        own
        for own in repeating
        if all(own.cells) and len(set(zip(moments, own.cells, strict=True))) == len(moments)
    ]
    if not keys:
        if repeating and _is_named_as_label(repeating[0]):
            _refuse_repeat(repeating[0], moments, dates)
        return None
    key = min(keys, key=lambda own: (not _is_named_as_label(own), len(set(own.cells))))
    if not _is_named_as_label(key) and 1.5 * len(set(moments)) > len(moments):
        return None  # A few dates are repeated by mistake, beside some column of remarks.
    shown = by_preference[0] if _TICKER.fullmatch(by_preference[0].name) else key
    in_order = zip(key.cells, shown.cells, strict=True)
    names = {asset: tidy_name(name) for asset, name in in_order if name}
    if len(set(names.values())) < len(set(key.cells)):
        shown, names = key, {asset: tidy_name(asset) for asset in key.cells}
    notes.append(
        f"found a row for each date and {quoted(shown.name)}, and made "
        f"{counted(len(names), 'column')} of them"
    )
    return [names[asset] for asset in key.cells]


def _refuse_repeat(label: Column, moments: Sequence[tuple], dates: Column) -> None:
    if "" in label.cells:
        raise DataError(f"{label} is empty in row {label.rows[label.cells.index('')]}; fill it in")
    pairs = list(zip(moments, label.cells, strict=True))
    pair = Counter(pairs).most_common(1)[0][0]
    rows = [row for row, own in zip(label.rows, pairs, strict=True) if own == pair]
    raise DataError(
        f"{dates} repeats {quoted(pair[0][0])} for {quoted(pair[1])}, in rows {listed(rows)}; "
        "keep one row for each asset and date"
    )


def _without_letter_codes(column: Column, notes: list[str]) -> Column:
    codes = Counter(cell for cell in column.cells if _LETTER_CODE.fullmatch(cell))
    if not codes:
        return column
    notes.append(
        f"read {counted(codes.total(), 'letter code')} in {column} "
        f"({listed(map(quoted, codes))}) as missing"
    )
    return replace(column, cells=["" if cell in codes else cell for cell in column.cells])


def _pivoted(
    dates: Sequence[Column], moments: Sequence[tuple], assets: Sequence[str], figure: Column
) -> list[Column]:
    firsts: dict[tuple, int] = {}
    for i, moment in enumerate(moments):
        firsts.setdefault(moment, i)
    places = {moment: place for place, moment in enumerate(firsts)}
    first_rows = [figure.rows[i] for i in firsts.values()]
    cells = {name: [""] * len(places) for name in dict.fromkeys(assets)}
    rows = {name: first_rows.copy() for name in cells}
    for moment, name, cell, row in zip(moments, assets, figure.cells, figure.rows, strict=True):
        cells[name][places[moment]] = "" if is_missing(cell) else cell
        rows[name][places[moment]] = row
    of_dates = [
        replace(own, cells=[own.cells[i] for i in firsts.values()], rows=first_rows)
        for own in dates
    ]
    position = max(own.position for own in dates) + 1
    return of_dates + [
        Column(name, position, cells[name], rows[name], figure.name) for name in cells
    ]
