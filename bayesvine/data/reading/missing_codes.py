"""Numbers such as -99.99 or 77 that stand for missing values."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bayesvine.data.reading.cells import Row
from bayesvine.data.stray_values import INTEGER_LIMITS, codes_for_missing, is_fill_value
from bayesvine.messages import counted, listed, option, quoted

_NINES = re.compile(r"-?99+(?:\.9+)?|-(?:44|55|66|77|88)")
_SAYS_MISSING = re.compile(
    r"missing|no[ _-]?data|not available|unavailable|fill[ _]?value|fehlend|fehlwert|manquant",
    re.IGNORECASE,
)
_CODE = re.compile(r"(?<![\w.-])(?:-\d\d+|999+)(?:\.\d+)?(?![\w%-])")
_ANSWERS = range(12)  # the values of a questionnaire's scale
# A number that could be an ordinary value is taken for a code only if it is in this many rows.
_FEWEST_ROWS = 3


def declared_codes(remarks: Iterable[Row]) -> list[float]:
    """Return the numbers that these lines of a file say are missing values."""
    codes: list[float] = []
    for row in remarks:
        text = " ".join(row.cells).replace("\N{MINUS SIGN}", "-")
        if _SAYS_MISSING.search(text):
            codes += map(float, _CODE.findall(re.sub(r"(?<=\d),(?=\d)", ".", text)))
    return list(dict.fromkeys(codes))


def settle_codes(
    table: Mapping[str, np.ndarray], declared: Sequence[float], may_guess: bool, notes: list[str]
) -> list[str]:
    """Set the codes for missing values to NaN in place, and note the numbers that may be codes.

    A code is missing if the file declares it. With `may_guess`, so is a fill value such as
    9.96921e36, and so are nines that stand apart, if several columns of measurements have them.
    Return the names of the columns that held nothing but such guessed codes.
    """
    for name, values in table.items():
        _drop(name, values, declared, "as the file says", notes)
    measured = {name: values for name, values in table.items() if not np.isnan(values).all()}
    undo = "to keep such numbers, use missing_values=[] (--missing-values '')"
    for name, values in measured.items() if may_guess else ():
        _drop(name, values, _fill_values(values), f"since it is a fill value; {undo}", notes)
    apart = {name: codes_for_missing(values) for name, values in measured.items()}
    if may_guess:
        nines = {name: _nines(table[name], codes) for name, codes in apart.items()}
        rows = [np.isin(table[name], codes).sum() for name, codes in nines.items() if codes]
        for name, values in measured.items() if len(rows) > 1 and sum(rows) >= _FEWEST_ROWS else ():
            codes = nines[name] or _nines(values, _constant(values))
            _drop(name, values, codes, f"since several columns have such codes; {undo}", notes)
    for name, values in measured.items():
        if left := [code for code in apart[name] if code in values]:
            count = counted(int(np.isin(values, left).sum()), "row")
            kept = "was kept as a number" if len(left) == 1 else "were kept as numbers"
            notes.append(
                f"column {quoted(name)} holds {_listed(left)} in {count}, which {kept}; if that is "
                f"a code for a missing value or a refused answer, list it in "
                f"{option('missing_values')}"
            )
    return [name for name, values in measured.items() if np.isnan(values).all()]


def _listed(codes: Iterable[float]) -> str:
    return listed(f"{code:.10g}" for code in codes)


def _drop(
    name: str, values: np.ndarray, codes: Sequence[float], cause: str, notes: list[str]
) -> None:
    if (is_code := np.isin(values, codes)).any():
        notes.append(
            f"read {_listed(np.unique(values[is_code]))} as missing in "
            f"{counted(int(is_code.sum()), 'row')} of column {quoted(name)}, {cause}"
        )
        values[is_code] = np.nan


def _fill_values(values: np.ndarray) -> list[float]:
    """Return the numbers such as 1e20 in a column, unless its other values are of that order."""
    fills = list(filter(is_fill_value, np.unique(values[np.abs(values) > 1e19]).tolist()))
    largest = np.nanmax(np.abs(values[~np.isin(values, fills)]), initial=0)
    return [fill for fill in fills if abs(fill) > 1e6 * largest]


def _constant(values: np.ndarray) -> list[float]:
    """Return the value that fills a column, as a code does if an instrument was never fitted."""
    known = values[~np.isnan(values)]
    return known[:1].tolist() if (known == known[:1]).all() else []


def _nines(values: np.ndarray, codes: Sequence[float]) -> list[float]:
    """Return the codes that instruments write, such as -999. A scale of answers has none."""
    nines = [c for c in codes if _NINES.fullmatch(f"{c:.7g}") or abs(c) in INTEGER_LIMITS]
    others = values[~np.isnan(values) & ~np.isin(values, codes)]
    return [] if len(others) and np.isin(others, _ANSWERS).all() else nines
