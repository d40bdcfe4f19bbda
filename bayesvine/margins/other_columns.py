"""Checks of the other columns that a margin reads, such as its flags of censoring."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.messages import DataError, quoted, row_at

BOTH_SIDES = "which is flagged as censored on both sides"


class TakesFlags:
    """A public margin whose arguments may name columns that flag censored values."""

    left_censored: str | None
    right_censored: str | None

    @property
    def _flags(self) -> tuple[str, ...]:
        """The columns that flag censored values."""
        return tuple(name for name in (self.right_censored, self.left_censored) if name is not None)


def checked_column(column: Any, argument: str) -> str | None:
    """Return the name of a column as text, or None if this argument names none."""
    if isinstance(column, bool) or not isinstance(column, str | int | None):
        raise TypeError(f"{argument} is the name of a column, not {type(column).__name__}")
    return None if column is None else str(column)


def refuse_any(
    is_wrong: np.ndarray, name: str, values: np.ndarray, rows: pd.Index, why: str
) -> None:
    """Raise a `DataError` for the first wrong value, if there is one."""
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise DataError(
            f"column {quoted(name)} holds {values[row]:g} in {row_at(rows, row)}, {why}"
        )


def numbers_in(name: str, rows: pd.DataFrame, columns: Columns) -> np.ndarray:
    """Return a column's values, unless they are the codes of labels."""
    if name in columns.categories and columns.categories[name].kind != "boolean":
        raise DataError(f"column {quoted(name)} must hold numbers or truth values, not labels")
    return rows[name].to_numpy()


def check_flags(name: str, flags: Sequence[str], rows: pd.DataFrame, columns: Columns) -> None:
    """Check the columns that say which values of the column `name` are censored."""
    for flag in flags:
        values = numbers_in(flag, rows, columns)
        why = "but a censoring flag is 0 or 1"
        if set(values) == {1, 2}:
            why += f"; if 2 marks an event, as in R's survival, use a column of 2 - table[{flag!r}]"
        refuse_any(~np.isin(values, [0, 1]), flag, values, rows.index, why)
    sides = rows[list(flags)].to_numpy().sum(axis=1)
    if sides.all():
        raise DataError(
            f"every value of {quoted(name)} is censored; set the flag to 1 in censored rows only"
        )
    refuse_any(sides > 1, name, rows[name].to_numpy(), rows.index, BOTH_SIDES)
