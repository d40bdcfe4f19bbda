"""Numbers such as -99.99 or 77 that stand for missing values."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bayesvine.data.reading.cells import Row
from bayesvine.data.stray_values import codes_for_missing
from bayesvine.messages import counted, listed, option, quoted

_USUAL = (-99.99, -999.0, -9999.0)
_NINES = re.compile(r"-?99+(?:\.9+)?|-(?:44|55|66|77|88)")  # CRSP uses -44 to -88
# Questionnaires use these for "refused", "don't know" and the like.
_ANSWER_CODE = re.compile(r"-?(?:([5-9])\1+|9+[4-8])|-[1-9]")
# The fill values of netCDF, of climate models and of GIS programs, and the ends of integer types.
_FILL_VALUES = (9.96921e36, 1e20, 1e30, 1e35, 1e36, 3.40282e38, 1.70141e38)
_INTEGER_ENDS = (-32768, -32767, 32767, 65535, -2147483648, -2147483647, 2147483647)
_SAYS_MISSING = re.compile(
    r"missing|no[ _-]?data|not available|unavailable|fill[ _]?value|fehlend|fehlwert|manquant",
    re.IGNORECASE,
)
_CODE = re.compile(r"(?<![\w.-])(?:-\d\d+|999+)(?:\.\d+)?(?![\w%-])")
# A value stands apart if its distance from the others is over this many times their range.
_FAR = 3
# A scale of answers has at most this many values.
_LONGEST_SCALE = 12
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
    if may_guess:
        undo = "to keep such numbers, use missing_values=[] (--missing-values '')"
        for name, values in measured.items():
            _drop(name, values, _fill_values(values), f"since it is a fill value; {undo}", notes)
        nines = {name: _nines(v) for name, v in measured.items() if not _is_scale(v)}
        rows = [np.isin(table[name], codes).sum() for name, codes in nines.items() if codes]
        for name in nines if len(rows) > 1 and sum(rows) >= _FEWEST_ROWS else ():
            codes = nines[name] or _only_nines(table[name])
            _drop(name, table[name], codes, f"since several columns have such codes; {undo}", notes)
    for name, values in table.items():
        if codes := codes_for_missing(values):
            notes.append(
                f"{_holding(f'column {quoted(name)}', values, codes)}; if that is a code for a "
                f"missing value or a refused answer, list it in {option('missing_values')}"
            )
    return [name for name, values in measured.items() if np.isnan(values).all()]


def _holding(column: str, values: np.ndarray, codes: Sequence[float]) -> str:
    rows = counted(int(np.isin(values, codes).sum()), "row")
    kept = "which was kept as a number" if len(codes) == 1 else "which were kept as numbers"
    return f"{column} holds {_listed(codes)} in {rows}, {kept}"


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


def _distinct(values: np.ndarray) -> np.ndarray:
    return np.unique(values[np.isfinite(values)])


def _matching(pattern: re.Pattern[str], distinct: np.ndarray) -> list[float]:
    """Return the values that are written like codes, among the few at either end."""
    ends = np.unique(np.r_[distinct[:9], distinct[-9:]]).tolist()
    return [value for value in ends if pattern.fullmatch(f"{value:.10g}")]


def _fill_values(values: np.ndarray) -> list[float]:
    distinct = _distinct(values)
    large = distinct[np.abs(distinct) > 1e19]
    fills = large[np.isclose(np.abs(large)[:, None], _FILL_VALUES, rtol=1e-3).any(axis=1)]
    others = np.abs(np.setdiff1d(distinct, fills))
    return [fill for fill in fills.tolist() if abs(fill) > 1e6 * others.max(initial=0)]


def _nines(values: np.ndarray) -> list[float]:
    """Return the numbers such as -999 or 99.9 that are implausible beside the other values."""
    distinct = np.setdiff1d(_distinct(values), _fill_values(values))
    codes = _matching(_NINES, distinct) + np.intersect1d(distinct, _INTEGER_ENDS).tolist()
    others = np.setdiff1d(distinct, codes)

    def stands_apart(code: float) -> bool:
        if code in _USUAL and code < others.min(initial=0):
            return True
        if len(others) < 2:
            return False
        if code <= -99 and others.min() >= 0:
            return True
        is_far = np.abs(others - code).min() > _FAR * np.ptp(others)
        return is_far or ((values == code).sum() > 1 and abs(code) > 2 * np.abs(others).max())

    return list(filter(stands_apart, codes))


def _only_nines(values: np.ndarray) -> list[float]:
    """Return the code that fills a column, as when an instrument was never fitted."""
    distinct = _distinct(values)
    return _matching(_NINES, distinct) if len(distinct) == 1 else []


def _is_scale(values: np.ndarray) -> bool:
    """Return whether the values are a few small whole numbers, apart from any codes."""
    distinct = _distinct(values)
    answers = np.setdiff1d(distinct, _matching(_ANSWER_CODE, distinct))
    return len(answers) > 0 and bool(np.isin(answers, range(_LONGEST_SCALE)).all())
