"""Cells that hold more than a number, or a mark in its place: "<0.1", "13.7*", "55 °F" or "T".

Each kind of mark is one line of `_RULES`, which says what is read and what the note says.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np

from bayesvine.data.reading.cells import Column, is_missing
from bayesvine.data.reading.names import means
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.units import split_unit, units_in
from bayesvine.messages import counted, listed, option, quoted

SIDES = ("below", "above")
"""The column `X_below` flags the values of `X` that are only upper limits, and `X_above` lower."""

NOT_DETECTED = re.compile(
    r"n\.? ?d\.?|n/d|n\.n\.|u|<|b\.?d\.?l?\.?|blq|bql|b?lo[dq]|tnd|no[nt][- ]?detect(?:ed)?"
    r"|undetect(?:ed|able)|(?:< ?|below )(?:[a-z.]{2,5}|detection(?: limit)?)",
    re.IGNORECASE,
)
TRACE = re.compile(r"t|tr\.?|traces?|spur(?:en)?|ip", re.IGNORECASE)
_SIGN_OF_A_MARK = re.compile(r"[^-0-9.,]|----")
_NUMBER = r"(?P<number>[-+\N{MINUS SIGN}]?[\d.,\N{FULLWIDTH FULL STOP}]*\d(?:[eE][-+]?\d+)?%?)"
_FRACTION = r"(?P<number>[-+\N{MINUS SIGN}]?\d*[.,]\d+)"
_REMARK = r" ?(?:[*#†‡^)\]]+|[(\[][A-Za-z*]{1,4}[)\]]|(?i:\(?(?:provisional|estimated)\)?))"
_NO_VALUE = (
    r"(?i:miss|msg|n\.?[bmrs]\.?|ice|eqp|unknown|refused|dk|do(?:n.?| no)t know|prefer not to \w+"
    r"|no (?:data|answer|sample)|not (?:a\w+|measured|sampled|tested|done))"
)
_CELLS_SAMPLED = 200


def can_hold_traces(column: Column) -> bool:
    """Return whether a "T" may be a trace: it is rain or has small amounts, and none below 0."""
    numbers = set(filter(is_number, set(column.cells)))
    has_small = any(re.match(r"0?[.,]|0$", cell) for cell in numbers)
    is_rain = means(column.name, "rain") or means(column.field, "rain")
    return (has_small or is_rain) and not any(cell.startswith("-") for cell in numbers)


def _is_mostly_numbers(column: Column) -> bool:
    cells = list(column.present())
    return 2 * sum(map(is_number, cells)) > len(cells)


@dataclass(frozen=True, eq=False)
class _Rule:
    """How to read the cells that match one of `patterns`, in a column for which `applies` holds.

    The cell becomes its pattern's group "number", if it has one, and otherwise `value`.
    """

    patterns: tuple[str, ...]
    reading: str
    value: str = ""
    side: str = ""
    applies: Callable[[Column], bool] = lambda column: True

    def read(self, cell: str) -> str | None:
        for pattern in self.patterns:
            if match := re.fullmatch(pattern, cell):
                number = match.groupdict().get("number")
                return self.value if number is None else number if is_number(number) else None
        return None


_LESS = r"(?:<=?|[≤\N{FULLWIDTH LESS-THAN SIGN}]|(?i:lt |less than|nd ?<)) ?"
_MORE = r"(?:>=?|[≥\N{FULLWIDTH GREATER-THAN SIGN}]|(?i:gt |greater than)) ?"
_BELOW = _Rule(
    (rf"{_LESS}{_NUMBER}(?: ?UJ?|{_REMARK})?", rf"{_NUMBER} ?UJ?", rf"ND ?\(<? ?{_NUMBER}\)"),
    "as the limit that the value lies below, and flagged those rows in {flag}",
    side="below",
)
_ABOVE = _Rule(
    (rf"{_MORE}{_NUMBER}(?:{_REMARK})?", rf"{_NUMBER}\+"),
    "as the limit that the value lies above, and flagged those rows in {flag}",
    side="above",
)
_FOOTNOTE = _Rule(
    (
        _NUMBER + _REMARK,
        rf"[*~] ?{_NUMBER}",
        rf"{_NUMBER} [AEJPRepr]",
        rf"{_FRACTION}[AEJPReprs]",
    ),
    "as the number alone; such a mark often means that it is estimated or provisional",
)
_UNDETECTED = _Rule(
    (f"(?i:{NOT_DETECTED.pattern})",),
    "as missing; if that means 'not detected', the lowest values are lost and a fit is biased, "
    f"so give the limit with {option('detection_limit')}",
)
_AT_GIVEN_LIMIT = _Rule(
    _UNDETECTED.patterns, "as below the given limit, and flagged those rows in {flag}", side="below"
)
_AS_LABEL = f"as missing; if the cells are labels, name the column in {option('categories')}"
_RULES = (
    _BELOW,
    _ABOVE,
    _FOOTNOTE,
    # Other letters are flags only among plain numbers, and never those that multiply, as in 1.2M.
    _Rule(
        (rf"{_NUMBER}(?: ?[AEJPRSVeprs]| [bcdfu]| [bd][ep])",),
        _FOOTNOTE.reading,
        applies=_is_mostly_numbers,
    ),
    _Rule(
        (r"(?P<number>-?\d+)(?: ?[-=] ?[^\W\d]\D+| \(\D+\))",), "as the number without its label"
    ),
    _UNDETECTED,
    _Rule(
        (f"(?i:{TRACE.pattern})",),
        f"as 0, for a trace; if that means missing, list it in {option('missing_values')}",
        value="0",
        applies=can_hold_traces,
    ),
    _Rule((r"(?i:none|nil)",), "as missing; if that means zero, write 0 in those cells"),
    _Rule((r"\.[A-Za-z_]|M{1,4}|[*/#:_xX]+|: [a-z]{1,2}|-{4,}", _NO_VALUE), "as missing"),
    _Rule((r"[A-SU-Za-su-z]|[(\[][A-Za-z]{1,2}[)\]]",), _AS_LABEL, applies=_is_mostly_numbers),
)


def flag_name(name: str, side: str) -> str:
    return f"{name}_{side}"


def is_marked_number(cell: str) -> bool:
    """Return whether the cell is a number with a mark, as "<0.1" and "13.7*" are."""
    return any(rule.read(cell) for rule in (_BELOW, _ABOVE, _FOOTNOTE))


def stands_for_a_value(cell: str) -> bool:
    """Return whether the cell is a mark such as "ND", "T" or "refused" in the place of a number."""
    return bool(NOT_DETECTED.fullmatch(cell) or re.fullmatch(rf"\.[a-z]|MM?|T|{_NO_VALUE}", cell))


def without_marks(
    column: Column, notes: list[str], has_limit: bool = False
) -> tuple[Column, dict[str, np.ndarray]]:
    """Return the column with marked cells made numbers or empty, and the censored rows by side.

    A cell such as "ND" is always emptied. If `has_limit`, it is also flagged, and the caller puts
    the limit in its place. Cells that no rule explains are left as they are.
    """
    if not _SIGN_OF_A_MARK.search("".join(column.cells)):
        return column, {}
    others = _other_cells(column)
    if unit := _only_unit(column, others):
        notes.append(f"read the numbers in {column} without their unit, {quoted(unit)}")
        column = _with_cells(column, {c: split[0] for c in others if (split := split_unit(c))})
        others = _other_cells(column)

    plain: dict[str, str] = {}
    cells_by_side: dict[str, set[str]] = defaultdict(set)
    for rule in _RULES:
        rule = _AT_GIVEN_LIMIT if has_limit and rule is _UNDETECTED else rule
        read = {c: new for c in others if c not in plain and (new := rule.read(c)) is not None}
        if not (read and rule.applies(column)):
            continue
        plain |= read
        cells_by_side[rule.side] |= set(read)
        count = counted(sum(others[cell] for cell in read), "cell")
        reading = rule.reading.format(flag=quoted(flag_name(column.name, rule.side)))
        notes.append(f"read {listed(map(quoted, read), 3)} in {column} ({count}) {reading}")
    censored = {
        side: np.array([cell in cells_by_side[side] for cell in column.cells])
        for side in SIDES
        if side in cells_by_side
    }
    return _with_cells(column, plain), censored


def unreadable_cells(column: Column) -> list[str]:
    """Return the cells that are not numbers, not missing, and not explained by any rule."""
    others = _other_cells(without_marks(column, [])[0])
    return [cell for cell in others.elements() if not is_missing(cell)]


def holds_numbers(column: Column) -> bool:
    """Return whether the column has a plain number, or else only measurements with marks.

    A column of limits alone does not count, because "<30" and ">30" are the names of groups.
    """
    if any(map(is_number, column.cells)):
        return True
    sample = list(dict.fromkeys(column.present()))[:_CELLS_SAMPLED]
    values = [split[0] if (split := split_unit(cell)) else cell for cell in sample]
    is_measured = any(is_number(cell) or _FOOTNOTE.read(cell) for cell in values)
    return is_measured and not unreadable_cells(column)


def _other_cells(column: Column) -> Counter[str]:
    """Count the cells that are neither empty nor numbers."""
    return Counter(filterfalse(is_number, filter(None, column.cells)))


def _only_unit(column: Column, others: Counter[str]) -> str | None:
    """Return the unit that the column's numbers share, or None. A zero needs no unit."""
    units = units_in(others)
    if len(units) != 1:
        return None
    with_unit = [cell for cell in others if split_unit(cell)]
    bare = sum(is_number(cell) for cell in column.cells if cell.strip("0.,"))
    if bare and all(_BELOW.read(cell) or _FOOTNOTE.read(cell) for cell in with_unit):
        return None  # In "0.5 U" beside "0.7", the letter is a flag.
    return units[0] if sum(others[cell] for cell in with_unit) > bare else None


def _with_cells(column: Column, new: dict[str, str]) -> Column:
    return replace(column, cells=[new.get(cell, cell) for cell in column.cells]) if new else column
