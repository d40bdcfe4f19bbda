"""Heuristics for what a table holds: whether it is financial, which columns are returns, and so on.

They choose the words of a message and the parts of a report, and never change a fit.
"""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesvine.data.table import dates_of

_NORMAL_MEDIAN_ABSOLUTE = 0.6745  # the median of |Z|, for a standard normal Z
_LEAST_SHARE = 0.25  # of the non-zero values must lie on each side of 0
_LEAST_DISTINCT = 12
_MOST_AUTOCORRELATION = 0.5
# Returns are taken to be in percent, or in fractions, if their typical move is past these limits.
_PERCENT_ABOVE = 0.2
_FRACTIONS_BELOW = 0.04

_OF_FINANCE = re.compile(
    "(price|return|stock|asset|bond|fund|portfolio)s?|ret|close|adj|equity|etf|fx|nasdaq|dax|ftse|"
    "btc|eth|bitcoin|usd|eur|gbp|jpy|chf"
)
_OF_MEASUREMENT = re.compile(
    "(level|gauge|gage|station|lake|river|well|flow|wave|tide|score|anomal(y|ie))s?|temp(erature)?|"
    "t(min|max|avg|mean)|rain(fall)?|precip(itation)?|prcp|(ground)?water|discharge|stage|surge|"
    "wind|humidity|pressure|depth|height|weight|age|bmi|dose|sst"
)
_TICKER = re.compile(r"\^?[A-Z]{2,5}([.=-][A-Z]{1,3})*|[A-Z0-9]+\.[A-Z]{1,2}")
_FRACTIONAL_MOVES = 1e-4, 0.1
_FEWEST_DAYS = 15  # to tell whether a table skips two days of each week
_CLOSED_SHARE = 0.02


def typical_move(values: np.ndarray) -> float:
    """Return a robust estimate of the standard deviation of returns.

    It is the median absolute value of the non-zero returns, scaled to be right for a normal
    distribution. So neither jumps nor days without trading have much effect on it.
    """
    moves = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(moves) / _NORMAL_MEDIAN_ABSOLUTE) if len(moves) else 0.0


def looks_like_returns(values: np.ndarray) -> bool:
    """Return whether the values look like returns.

    Returns take many distinct values, fall on both sides of 0, and have signs with little
    autocorrelation.
    """
    moves = values[np.isfinite(values) & (values != 0)]
    distinct, counts = np.unique(moves, return_counts=True)
    # Leave out any value that is very common, such as a stale price's return less a fixed rate.
    moves = moves[np.isin(moves, distinct[counts <= 0.2 * len(moves)])]
    if len(distinct) < _LEAST_DISTINCT or not len(moves):
        return False
    if not _LEAST_SHARE < (moves > 0).mean() < 1 - _LEAST_SHARE:
        return False
    signs = np.sign(moves) - np.sign(moves).mean()
    return bool(signs[1:] @ signs[:-1] < _MOST_AUTOCORRELATION * (signs @ signs))


def columns_like_returns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name, column in table.items() if looks_like_returns(column.to_numpy())]


def are_near_one(values: np.ndarray) -> bool:
    """Return whether the values look like gross returns, which are ratios of prices."""
    return bool(np.nanmin(values) > 0 and abs(np.nanmedian(values) - 1) < 0.06)


def likely_units(values: np.ndarray) -> str | None:
    """Return "percent" or "fraction" for these returns, or None if they could be in either."""
    move = typical_move(values)
    if move > _PERCENT_ABOVE:
        return "percent"
    return "fraction" if 0 < move < _FRACTIONS_BELOW else None


def words_of(name: object, digits: bool = False) -> list[str]:
    """Return the words of a name such as "année_2" or "SubjectID", without case or accents.

    With `digits`, they count as letters, so that "NO2" and "NO3" stay different words.
    """
    decomposed = unicodedata.normalize("NFKD", str(name))
    plain = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return re.findall(r"[^\W_]+" if digits else r"[^\W\d_]+", spaced.lower())


def is_named_like(name: object, words: re.Pattern) -> bool:
    """Return whether any word of a name matches the pattern."""
    return any(map(words.fullmatch, words_of(name)))


def seems_financial(table: pd.DataFrame) -> bool:
    """Return whether the names, the dates or the values suggest prices or returns."""
    return _is_financial(table) is True


def may_be_financial(table: pd.DataFrame) -> bool:
    """Return whether nothing in the table speaks against prices or returns."""
    return _is_financial(table) is not False


def _is_financial(table: pd.DataFrame) -> bool | None:
    """Return what the table's names and dates, and then its values, suggest; or None if nothing."""
    names = list(map(str, table.columns))
    if _are_most([name for name in names if is_named_like(name, _OF_MEASUREMENT)], names):
        return False
    if any(is_named_like(name, _OF_FINANCE) for name in names):
        return True
    if has_weekends_off := _has_weekends_off(table):
        return True
    low, high = _FRACTIONAL_MOVES
    moves = [typical_move(table[name].to_numpy()) for name in columns_like_returns(table)]
    are_fractions = _are_most([move for move in moves if low < move < high], names)
    # Stations and instruments have names in capitals too, so those count only for returns.
    are_tickers = _are_most(list(filter(_TICKER.fullmatch, names)), names) and _are_most(
        moves, names
    )
    if has_weekends_off is False:  # only cryptocurrencies trade on every day
        return are_fractions and are_tickers
    return (are_fractions or are_tickers) or None


def _are_most(some: Collection, among: Collection) -> bool:
    return 2 * len(some) >= len(among)


def _has_weekends_off(table: pd.DataFrame) -> bool | None:
    """Return whether nothing moves on two days of the week, or None unless most days have rows."""
    dates = dates_of(table.index)
    if dates is None:
        return None
    times = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else pd.DatetimeIndex(dates)
    days = np.unique(times.dropna().tz_localize(None).to_numpy().astype("datetime64[D]"))
    if len(days) < _FEWEST_DAYS or np.median(np.diff(days).astype(float)) > 1:
        return None
    moves = (table.fillna(0) != 0) & (table.diff() != 0)
    weekdays = times[moves.any(axis=1).to_numpy()].dropna().day_of_week
    return bool(np.sort(np.bincount(weekdays, minlength=7))[1] < _CLOSED_SHARE * len(weekdays))
