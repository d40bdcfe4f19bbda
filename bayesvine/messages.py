"""`DataError`, `DataWarning`, and functions that format parts of their messages."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from typing import Any

import pandas as pd

# Warnings skip these modules' stack frames. contextlib's appear when it decorates a function.
_INTERNAL_MODULES = __name__.partition(".")[0], "contextlib"
_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


class DataError(ValueError):
    """A file or table cannot be used as it is.

    The message names the column, row or value at fault, and says how to correct it. This is a
    subclass of `ValueError`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> try:
    ...     bv.log_returns({"oil": [18.3, -37.6, 10.0]})
    ... except bv.DataError as error:
    ...     print(str(error).split(";")[0])
    column 'oil' holds -37.6 in row 1, but prices must be positive
    """


class DataWarning(UserWarning):
    """The data were changed before use, or look unlike what the model expects.

    For instance, rows were sorted or dropped, or a column looks like prices rather than returns.
    A fit keeps the text of these warnings in its attribute `warnings`, even if they were silenced.
    This is a subclass of `UserWarning`.

    Examples
    --------
    >>> import warnings
    >>> import bayesvine as bv
    >>> newest_first = bv.datasets.fx_rates().iloc[::-1]
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     returns = bv.log_returns(newest_first)
    >>> [str(warning.message) for warning in caught if warning.category is bv.DataWarning]
    ['the rows were sorted by date, oldest first, because their order matters here']
    """


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the nearest caller outside this package."""
    if category is DataWarning and (kept := _kept.get()) is not None:
        if message in kept:
            return
        kept.append(message)
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INTERNAL_MODULES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(*messages: Iterable[str]) -> None:
    """Issue a `DataWarning` for each message that the checks yield."""
    for message in chain(*messages):
        warn(message)


@contextmanager
def kept_warnings(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """Collect the text of each `DataWarning` in a list, even if a filter silences it.

    The list starts with `earlier`. A message that is already in it is not issued again.
    """
    kept = list(dict.fromkeys(earlier))
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def was_said(beginning: str) -> bool:
    """Return whether a warning that is being kept, such as a file's note, starts in this way."""
    return any(message.startswith(beginning) for message in _kept.get() or ())


def notes_of(table: Any) -> list[str]:
    """Return what `read_table` and `log_returns` have noted on a table."""
    notes = table.attrs.get("notes") if isinstance(table, pd.DataFrame | pd.Series) else None
    return [note for note in notes if isinstance(note, str)] if isinstance(notes, list) else []


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, such as '1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Return the items as 'a, b and c', or as 'a, b and 7 more' if there are over `most`."""
    words = [str(item) for item in items]
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(value: object, width: int = 50) -> str:
    """Return a value from the user's data in quotes, on one line, and shortened to `width`."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def row_at(index: pd.Index, position: int) -> str:
    """Return a phrase such as 'row 17' or 'row 2020-03-16', from the row's label in the index."""
    return f"row {label_at(index, position)}"


def label_at(index: pd.Index, position: int) -> str:
    """Return a row's label as text, without a time of midnight."""
    return " ".join(re.sub(r" 00:00:00(?:[-+][\d:]+)?$", "", str(index[position])).split())


def option(name: str, value: object = ...) -> str:
    """Return an option as it is written in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"the option {name} ({flag})"
    return f"{name}={value!r} ({flag}{'' if value is True else f' {value}'})"
