"""Numbers such as -99.99 that stand for missing values."""

import re
from collections.abc import Iterable

import numpy as np

from bayesvine.data.reading.cells import Row
from bayesvine.messages import counted

_USUAL = (-99.99, -999.0, -9999.0)
_NINES = re.compile(r"-?99+(?:\.(?:9+|0+))?|-(?:44|55|66|77|88)")  # CRSP uses -44 to -88
_SAYS_MISSING = re.compile(
    r"missing|no[ _-]?data|not available|unavailable|fill[ _]?value|fehlend|fehlwert|manquant",
    re.IGNORECASE,
)
_CODE = re.compile(r"(?<![\w.-])(?:-\d\d+|999+)(?:\.\d+)?(?![\w%-])")
# A value stands apart if its distance from the others is over this many times their range.
_FAR = 3


def declared_codes(remarks: Iterable[Row]) -> list[float]:
    """Return the numbers that these lines of a file say are missing values."""
    codes: list[float] = []
    for row in remarks:
        text = " ".join(row.cells).replace("\N{MINUS SIGN}", "-")
        if _SAYS_MISSING.search(text):
            codes += map(float, _CODE.findall(re.sub(r"(?<=\d),(?=\d)", ".", text)))
    return list(dict.fromkeys(codes))


def suspected_code(column: str, values: np.ndarray) -> str | None:
    """Return a warning if a column's minimum or maximum looks like a code for missing values."""
    values = values[np.isfinite(values)]
    for code in (values.min(), values.max()) if len(values) else ():
        if code not in _USUAL and not _NINES.fullmatch(f"{code:.10g}"):
            continue
        others = values[values != code]
        if (code in _USUAL and code == values.min()) or _stands_apart(code, others):
            return (
                f"{column} holds {code:.10g} in {counted(len(values) - len(others), 'row')}, which "
                "was kept as a number; if it stands for a missing value, empty those cells"
            )
    return None


def _stands_apart(code: float, others: np.ndarray) -> bool:
    """Return whether a value is implausible beside the column's other values."""
    if len(np.unique(others)) < 2:
        return False
    if code <= -99 and others.min() >= 0:
        return True
    return np.abs(others - code).min() > _FAR * (others.max() - others.min())
