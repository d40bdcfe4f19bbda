"""Turning the columns of variables into a table of numbers, labels and flags of censoring."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.reading.cells import Column
from bayesvine.data.reading.codes_given import GivenCodes
from bayesvine.data.reading.levels import Levels, read_levels
from bayesvine.data.reading.marks import flag_name, without_marks
from bayesvine.data.reading.missing_codes import settle_codes
from bayesvine.data.reading.numbers import choose_decimal, read_numbers
from bayesvine.data.table import require_unique


def read_values(
    variables: Sequence[Column],
    levels: Mapping[str, Levels],
    given: GivenCodes,
    declared_codes: Sequence[float],
    decimal: str | None,
    separator: str | None,
    notes: list[str],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the table, the names of its flags, and those of the columns that held only codes."""
    require_unique(column.name for column in variables)
    unmarked = [
        without_marks(column, notes, has_limit=given.limit_of(column) is not None)
        for column in variables
        if column.name not in levels
    ]
    decimal = decimal or choose_decimal([column for column, _ in unmarked], separator, notes)
    numbers = {}
    for column, censored in unmarked:
        values = numbers[column.name] = read_numbers(column, decimal, notes)
        if "below" in censored and (limit := given.limit_of(column)) is not None:
            values[censored["below"] & np.isnan(values)] = limit
        values[np.isin(values, given.numbers_of(column))] = np.nan
    emptied = settle_codes(numbers, declared_codes, given.may_guess, notes)

    parsed: dict[str, Any] = {
        column.name: read_levels(column, levels[column.name], given.numbers_of(column), notes)
        if column.name in levels
        else numbers[column.name]
        for column in variables
    }
    flags = {
        flag_name(column.name, side): (rows & ~np.isnan(numbers[column.name])).astype(float)
        for column, censored in unmarked
        for side, rows in censored.items()
    }
    require_unique([*parsed, *flags])
    return pd.DataFrame(parsed | flags), list(flags), emptied
