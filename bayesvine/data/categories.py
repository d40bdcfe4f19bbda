"""Columns of labels or booleans.

The model works with integer codes, and results are converted back to the user's labels.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.table import as_dates, as_frame, as_table, column_name
from bayesvine.messages import DataError, listed, quoted, row_at


@dataclass(frozen=True)
class Categories:
    """The levels of a categorical column. Their codes are 0, 1, and so on, in order.

    `kind` is "boolean", "text", "ordered" or "unordered". The last two are pandas categoricals.
    """

    levels: tuple[Any, ...]
    kind: str

    @classmethod
    def of(cls, column: pd.Series) -> Categories | None:
        """Return the levels of a column, or None if it holds numbers or dates."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            if as_dates(levels.to_series()) is not None:
                return None
            return cls(tuple(levels.tolist()), "ordered" if column.cat.ordered else "unordered")
        if column.dtype.kind in "fiu" or column.isna().all():
            return None
        contents = pd.api.types.infer_dtype(column)
        if contents == "boolean":
            return cls((False, True), "boolean")
        if contents == "string" and as_dates(column) is None:
            return cls(tuple(sorted(column.dropna().unique())), "text")
        return None

    @property
    def has_order(self) -> bool:
        return self.kind == "ordered" or len(self.levels) <= 2

    @property
    def are_numbers(self) -> bool:
        return all(type(level) in (int, float) for level in self.levels)

    def codes(self, column: pd.Series) -> np.ndarray:
        """Return the code of each label, with NaN where one is missing."""
        by_label = {label: code for code, label in enumerate(self.levels)}
        by_label = {str(label): code for label, code in by_label.items()} | by_label
        labels = column.astype(object)
        codes = np.array([by_label.get(x, by_label.get(str(x), np.nan)) for x in labels], float)
        if (unknown := np.isnan(codes) & labels.notna().to_numpy()).any():
            row = int(unknown.argmax())
            where = f" in {row_at(column.index, row)}" * (len(column) > 2)
            raise DataError(
                f"{quoted(labels.iloc[row])}{where} is not a level of {quoted(column.name)}; its "
                f"levels are {listed(map(quoted, self.levels), 12)}"
            )
        return codes

    def labels(self, codes: np.ndarray) -> Any:
        """Return a column of the original type, with the nearest level to each code."""
        nearest = np.clip(np.round(codes), 0, len(self.levels) - 1).astype(int)
        if self.kind in ("boolean", "text"):
            return pd.Index(self.levels)[nearest].array
        return pd.Categorical.from_codes(nearest, pd.Index(self.levels), self.kind == "ordered")

    def as_json(self) -> dict[str, Any]:
        """Return a form that JSON can store.

        Numbers, text and the intervals of `pandas.cut` keep their type. Other levels become text.
        """
        return {"levels": list(map(_as_json, self.levels)), "kind": self.kind}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Categories:
        levels = (
            pd.Interval(*level) if isinstance(level, list) else level for level in saved["levels"]
        )
        return cls(tuple(levels), saved["kind"])


def _as_json(level: Any) -> Any:
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    if isinstance(level, pd.Interval) and np.isscalar(level.left):
        return [_as_json(level.left), _as_json(level.right), level.closed]
    return level if isinstance(level, str | int | float) else str(level)


def categories_in(data: Any) -> dict[str, Categories]:
    """Return the levels of each column of labels or booleans, by the column's name."""
    found = {column_name(name): Categories.of(column) for name, column in as_frame(data).items()}
    return {name: levels for name, levels in found.items() if levels is not None}


def coded_table(data: Any, categories: Mapping[str, Categories]) -> pd.DataFrame:
    """Return `as_table(data)`, with the labels of the categorical columns replaced by codes."""
    frame = as_frame(data).copy(deep=False)
    for j, (name, column) in enumerate(list(frame.items())):
        if levels := categories.get(column_name(name)):
            frame.isetitem(j, levels.codes(column))
    return as_table(frame)


def with_labels(table: pd.DataFrame, categories: Mapping[str, Categories]) -> pd.DataFrame:
    """Return a copy of the table, with the codes of the categorical columns replaced by labels."""
    labelled = table.copy()
    for name in table.columns.intersection(list(categories)):
        labelled[name] = categories[name].labels(table[name].to_numpy())
    return labelled
