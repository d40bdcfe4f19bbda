"""Reading the columns that the option `categories` names as pandas categoricals."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from bayesvine.data.reading.cells import Column, is_missing, tidy_name
from bayesvine.messages import DataError, listed, option, quoted

Levels: TypeAlias = dict[str, Any]
"""A column's levels in order, keyed by their text. It is empty for an unordered column."""


def levels_by_column(categories: Mapping[str, Sequence[Any] | None] | None) -> dict[str, Levels]:
    """Check the option `categories`, and return the levels of each column that it names."""
    if categories is not None and not isinstance(categories, Mapping):
        raise DataError(f"{option('categories')} maps each column to its levels, in order")
    found = {}
    for name, levels in (categories or {}).items():
        given = [] if levels is None else list(levels)
        by_text = {_normalised_level(str(level)): level for level in given}
        if isinstance(levels, str) or len(by_text) < len(given):
            raise DataError(f"the levels of {quoted(name)} must be a list without repeats")
        found[tidy_name(str(name))] = by_text
    return found


def read_levels(
    column: Column, levels: Levels, missing: Collection[float], notes: list[str]
) -> pd.Categorical:
    """Return the column's labels. A cell such as "NA" is missing unless it is among `levels`."""
    gaps = {_normalised_level(str(code)) for code in missing}
    cells = ["" if cell in gaps else cell for cell in map(_normalised_level, column.cells)]
    if not levels:
        return _unordered(column, cells, notes)
    codes = {text: code for code, text in enumerate(levels)}
    for i, cell in enumerate(cells):
        if cell not in codes and not is_missing(cell):
            raise DataError(
                f"{column.cite(i)}, which is none of its levels {listed(map(quoted, levels), 12)}; "
                f"correct the cell, or add it to {option('categories')}"
            )
    found = [codes.get(cell, -1) for cell in cells]
    return pd.Categorical.from_codes(found, pd.Index(list(levels.values())), ordered=True)


def _unordered(column: Column, cells: Sequence[str], notes: list[str]) -> pd.Categorical:
    """Return labels whose levels were not listed. "None" is one of them, as for a control group."""
    doubtful = [cell for cell in dict.fromkeys(cells) if cell and is_missing(cell)]
    kept = [cell for cell in doubtful if cell.lower() in ("none", "nil")]
    gaps = [cell for cell in doubtful if cell not in kept]
    if kept:
        notes.append(
            f"read {listed(map(quoted, kept))} in {column} as a level; if it means missing, "
            f"list it in {option('missing_values')}"
        )
    if gaps:
        notes.append(
            f"read {listed(map(quoted, gaps))} in {column} as missing; if it is a level, "
            f"list all the levels in {option('categories')}"
        )
    return pd.Categorical([cell if cell and cell not in gaps else None for cell in cells])


def _normalised_level(cell: str) -> str:
    """Return the normalised text by which a level is matched. A workbook may store 1 as 1.0."""
    whole = cell.removesuffix(".0")
    return whole if whole.lstrip("-").isdecimal() else tidy_name(cell)
