"""Columns of flags, such as "<" or "U", that say which numbers in another column are limits."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from bayesvine.data.likeness import words_of
from bayesvine.data.reading.cells import Column, is_missing
from bayesvine.data.reading.date_codes import holds_dates
from bayesvine.data.reading.marks import NOT_DETECTED
from bayesvine.data.reading.names import means
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.roles import holds_row_numbers
from bayesvine.messages import listed, quoted

_SIGNS = dict.fromkeys(("<", "<=", "≤"), "<") | dict.fromkeys((">", ">=", "≥"), ">")
_LETTERS = {"u": "<", "uj": "<", "lt": "<", "gt": ">"}
# By the meaning of a column's name, the answers in it that say that a value is below its limit.
_SAYS_BELOW = {"undetected": ("y", "yes", "true"), "detected": ("n", "no", "false")}
_LONGEST_FLAG = 3


def with_flags_applied(
    columns: Sequence[Column], notes: list[str], kept: Collection[str]
) -> list[Column]:
    """Move each column of flags into its column of numbers, so that "U" beside 0.3 is "<0.3".

    The columns in `kept` are categorical variables, and never flags.
    """
    columns = list(columns)
    signs_by_column = {column: _signs(column) for column in columns if column.name not in kept}
    for flags, signs in signs_by_column.items():
        if not (signs and (numbers := _flagged_column(flags, signs, columns))):
            continue
        pairs = zip(numbers.cells, flags.cells, strict=True)
        cells = [_flagged(cell, signs.get(flag, "")) for cell, flag in pairs]
        notes.append(
            f"took {listed(map(quoted, signs))} in {flags} to say that the number in {numbers} "
            "is a limit; if the flags belong to another column, name them after it, as in "
            "'lead_flag'"
        )
        columns[columns.index(numbers)] = replace(numbers, cells=cells)
        columns.remove(flags)
    return _with_limits(columns, notes)


def _with_limits(columns: list[Column], notes: list[str]) -> list[Column]:
    """Give each result such as "ND" the limit in its row, if there is one column of limits."""
    results, limits = (
        [c for c in columns if means(c.name, meaning) and any(map(is_number, c.cells))]
        for meaning in ("result", "limit")
    )
    if len(results) != 1 or len(limits) != 1:
        return columns
    cells = [
        f"<{limit}" if NOT_DETECTED.fullmatch(cell) and is_number(limit) else cell
        for cell, limit in zip(results[0].cells, limits[0].cells, strict=True)
    ]
    if cells != results[0].cells:
        notes.append(f"took the limits of the undetected values in {results[0]} from {limits[0]}")
    return [replace(column, cells=cells) if column is results[0] else column for column in columns]


def _signs(column: Column) -> dict[str, str]:
    """Return "<" or ">" for each flag in the column that means it. Other columns give none.

    A "U" can also mean unknown or urban. So letters count only under a name such as "Qualifier",
    or if the other cells are empty or hold a laboratory's "J", for an estimate.
    """
    if any(map(is_number, column.cells)):
        return {}
    cells = list(dict.fromkeys(column.cells))
    answers = next((_SAYS_BELOW[key] for key in _SAYS_BELOW if means(column.name, key)), ())
    if below := [cell for cell in cells if cell.lower() in answers]:
        return dict.fromkeys(below, "<")
    is_named = means(column.name, "flag") or (
        means(column.name, "code") and any(cell.startswith("<") for cell in cells)
    )
    if not is_named and any(len(cell) > _LONGEST_FLAG for cell in cells):
        return {}
    signs = {cell: _SIGNS[cell] for cell in cells if cell in _SIGNS}
    if is_named or ("" in cells and set(cells) <= {"", "U", "UJ", "J", *signs}):
        signs |= {cell: _LETTERS[cell.lower()] for cell in cells if cell.lower() in _LETTERS}
        signs |= {cell: "<" for cell in cells if NOT_DETECTED.fullmatch(cell)}
    return signs


def _flagged_column(
    flags: Column, signs: Collection[str], columns: Sequence[Column]
) -> Column | None:
    """Return the column of numbers that the flags describe, or None if there is none.

    It is the column of results, if each row names a quantity, or else the one whose name is most
    like theirs. Failing that, it is the neighbour with fewer distinct values in the flagged rows,
    since limits repeat.
    """
    numeric = [
        column
        for column in columns
        if any(map(is_number, column.cells))
        and not (holds_dates(column) or holds_row_numbers(column))
        and not (means(column.name, "identifier", "code", "limit"))
    ]
    words = set(words_of(flags.name, digits=True))
    shared = {column: len(words & set(words_of(column.name, digits=True))) for column in numeric}
    named = [column for column in numeric if shared[column] == max(shared.values()) > 0]
    results = [column for column in numeric if means(column.name, "result")]
    is_long = any(means(column.name, "quantity") for column in columns)
    candidates = results if is_long and results else named or results
    rows = [i for i, cell in enumerate(flags.cells) if cell in signs]
    are_signs = set(signs) <= set(_SIGNS)
    if not (candidates or means(flags.name, *_SAYS_BELOW)):  # "Detected" may be of a species.
        # Under a name such as "Hg", letters may be results. They flag only limits that repeat.
        is_sure = are_signs or not flags.name or means(flags.name, "flag", "code")
        candidates = [
            c for c in numeric if is_sure or 2 * len({c.cells[i] for i in rows}) <= len(rows)
        ]
    before = [column for column in candidates if column.position < flags.position][-1:]
    after = [column for column in candidates if column.position > flags.position][:1]

    def unlikeness(column: Column) -> tuple[bool, float]:
        variety = len({column.cells[i] for i in rows}) / len(set(column.cells))
        return abs(column.position - flags.position) > 1, variety

    # A tie goes by custom: a sign is written before its number, and a letter after it.
    neighbours = after + before if are_signs else before + after
    return min(neighbours, key=unlikeness, default=None)


def _flagged(cell: str, sign: str) -> str:
    if sign and is_number(cell):
        return sign + cell
    return "ND" if sign == "<" and is_missing(cell) else cell
