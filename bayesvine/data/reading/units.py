"""Units of measurement, in a row below the names or after each number."""

import re
from collections.abc import Iterable

from bayesvine.data.reading.numbers import is_number

_UNIT = re.compile(
    r"[nuµμmcdk]?(?:m|g|s|l|L|mol)[23²³]?|[hkM]?Pa|m?bar|mb|mm ?Hg|inHg|psi|[kM]?Wh?|m?V|Hz|dB|ha"
    r"|in|ft|mi|nmi|lbs?|oz|mph|kph|kmh|kts?|kn|knots|cfs|cumecs|pp[mbt]|psu|PSU|NTU|bpm|k?cal"
    r"|(?i:deg(?:rees?)?[ _]?[cfkt]?|celsius|percent|pct|met(?:er|re)s|inches|feet)"
    r"|h|hrs?|min|sec|yrs?|mo|dy|mn|hours|minutes|seconds|days|weeks|months|years"
    r"|[°º℃℉%‰].*|[^\W\d]{1,4}[23²³]?/[^\W\d]{1,3}[23²³]?|USD|EUR|GBP|CHF"
)
_NUMBER_AND_UNIT = re.compile(
    r"(?P<bound>[<>≤≥]=? ?)?(?P<number>[-+\N{MINUS SIGN}]?[\d.,'\s]*\d(?:[eE][-+]?\d+)?)"
    r"(?P<gap>\s?)(?P<unit>(?:[^\W\d]|[°℃℉‰])[^\s,;|]{0,11}(?: C| F| Hg)?)"
)


def are_units(cells: Iterable[str]) -> bool:
    """Return whether at least half of the cells that are not empty are well-known units."""
    filled = [cell.strip("#()[]") for cell in cells if cell]
    return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in filled) >= max(len(filled), 1)


def split_unit(cell: str) -> tuple[str, str] | None:
    """Return the value and the unit in a cell such as "55 °F", or None if it has no unit.

    After a space, any word can be a unit. Without one, only a well-known unit counts, because
    "3rd", "12B" and "1.2M" are not measurements.
    """
    match = _NUMBER_AND_UNIT.fullmatch(cell)
    if match and is_number(match["number"]) and (match["gap"] or _UNIT.fullmatch(match["unit"])):
        return (match["bound"] or "") + match["number"], match["unit"]
    return None


def units_in(cells: Iterable[str]) -> list[str]:
    """Return the distinct units in these cells. "1 year" and "2 years" have the same unit."""
    splits = filter(None, map(split_unit, cells))
    units = dict.fromkeys(unit.replace("/l", "/L") for _, unit in splits)
    return [unit for unit in units if len(unit) < 2 or f"{unit}s" not in units]
