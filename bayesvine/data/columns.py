"""`Columns`: the columns that a model reads, and how to find them in new data."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.categories import Categories, coded_table
from bayesvine.data.series import as_series
from bayesvine.data.table import as_dates, as_frame, column_name
from bayesvine.messages import DataError


@dataclass(frozen=True)
class Columns:
    """The columns that a model reads. In an array, `variables` come before `others`.

    Attributes
    ----------
    variables : tuple of str
        The columns that have a margin.
    others : tuple of str
        Covariates, exposures and censoring flags.
    categories : mapping
        The levels of each column that holds labels or booleans.
    keeps_gaps : bool
        Whether a row still counts when some of its variables are missing.
    required : tuple of str
        The columns that must not be missing even with `keeps_gaps`, because a margin or the
        copula reads them.
    """

    variables: tuple[str, ...]
    others: tuple[str, ...] = ()
    categories: Mapping[str, Categories] = field(default_factory=dict)
    keeps_gaps: bool = False
    required: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.variables + self.others

    @property
    def in_arrays(self) -> tuple[str, ...]:
        """The columns of new rows that come as an array, in order."""
        return self.names

    @property
    def row_pickers(self) -> tuple[str, ...]:
        """The `others` whose given value picks the sample's rows that have it."""
        return ()

    def matched(self, data: Any, optional: Collection[str] = ()) -> pd.DataFrame:
        """Return new data as a table of the model's columns, with labels replaced by codes.

        A model of one series accepts a column of any name. An `optional` column that the data lack
        is filled with NaN.
        """
        if len(self.names) == 1:
            return as_series(data, gaps=True).to_frame()
        if isinstance(data, pd.Series):  # one row
            data = data.to_frame().T
        if not hasattr(data, "columns"):
            data = np.atleast_2d(data)
            if data.shape[1] != len(self.names):
                raise DataError(
                    f"the fit has {len(self.names)} columns, but new_data has {data.shape[1]}"
                )
            data = pd.DataFrame(data, columns=list(self.names))
        frame = as_frame(data)
        is_read = [
            column_name(name) in self.names or as_dates(column) is not None
            for name, column in frame.items()
        ]
        table = coded_table(frame.loc[:, is_read], self.categories)
        absent = [name for name in self.names if name not in table.columns]
        if missing := [name for name in absent if name not in optional]:
            raise DataError(
                f"new_data has no column {missing[0]!r}; the fit is on {list(self.names)}"
            )
        return table.reindex(columns=list(self.names))

    def usable(self, rows: np.ndarray) -> np.ndarray:
        """Return which rows of a (rows, columns) array have every value that the model needs."""
        needed = np.isin(self.names, self.required if self.keeps_gaps else self.names)
        return np.isfinite(rows[:, needed]).all(axis=1)

    def as_json(self) -> dict[str, Any]:
        return {
            "others": list(self.others),
            "categories": {name: levels.as_json() for name, levels in self.categories.items()},
            "keeps_gaps": self.keeps_gaps,
            "required": list(self.required),
        }

    @classmethod
    def from_json(cls, variables: tuple[str, ...], saved: Mapping[str, Any] | None) -> Columns:
        if saved is None:
            return cls(variables)
        categories = {
            name: Categories.from_json(levels) for name, levels in saved["categories"].items()
        }
        required = tuple(saved["required"])
        return cls(variables, tuple(saved["others"]), categories, saved["keeps_gaps"], required)
