"""The error and the warning that tables give rise to, and the phrases they share."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from typing import Any

import pandas as pd

_INSIDE = __name__.partition(".")[0], "contextlib"  # the latter runs decorated functions
_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


class DataError(ValueError):
    """A table or file that cannot be used as it is. The message says where, and what to do."""


class DataWarning(UserWarning):
    """A table was changed on its way in, or looks unlike what the model expects."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning against the nearest caller outside this package."""
    if category is DataWarning and (kept := _kept.get()) is not None:
        if message in kept:
            return
        kept.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(*messages: Iterable[str]) -> None:
    for message in chain(*messages):
        warn(message)


@contextmanager
def kept_warnings(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """Collect each `DataWarning` in a list, whatever the filters. None is issued twice."""
    kept = list(dict.fromkeys(earlier))
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def notes_of(table: Any) -> list[str]:
    """Return what `read_table` and `log_returns` have noted on a table."""
    notes = table.attrs.get("notes") if isinstance(table, pd.DataFrame | pd.Series) else None
    return [note for note in notes if isinstance(note, str)] if isinstance(notes, list) else []


def counted(number: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', cut short to 'a, b and 7 more' when there are many."""
    words = [str(item) for item in items]
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(value: object, width: int = 50) -> str:
    """A value from the user's data, in quotes, short, and on one line."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def row_at(index: pd.Index, position: int) -> str:
    """'row 17' or 'row 2020-03-16': a row by the label the user sees."""
    return f"row {label_at(index, position)}"


def label_at(index: pd.Index, position: int) -> str:
    return " ".join(re.sub(r" 00:00:00(?:[-+][\d:]+)?$", "", str(index[position])).split())


def option(name: str, value: object = ...) -> str:
    """An option of `read_table`, spelt for both Python and the command line."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"the option {name} ({flag})"
    return f"{name}={value!r} ({flag} {value})"
