"""New rows for a fit from `from_pymc` whose margins' parameters differ by row.

Each new row takes the parameters of one row of the sample, which `margins.external` then moves
along the slopes of any linear regressors. Any other regressor picks that row of the sample.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.external import ROW_NUMBER
from bayesvine.messages import DataError, listed, quoted, row_at, warn

NAME_THE_REGRESSORS = (
    "A regressor that is a plain array in your PyMC model has no name. To give its value, wrap it "
    "as in pymc.Data('age', values), and sample again"
)
_IN_PYMC = "for other values, use pymc.set_data and PyMC's own predictive sampling"


@dataclass(frozen=True, kw_only=True)
class RegressorColumns(Columns):
    """The columns of a fit whose `others` are regressors from PyMC, and then the row's number.

    Attributes
    ----------
    sample : DataFrame
        The fitted rows' `others`.
    linear : list of str
        The regressors that may take any value.
    are_complete : bool
        Whether the regressors alone determine a row's parameters, so that it needs no number.
    """

    sample: pd.DataFrame = field(compare=False)
    linear: list[str]
    are_complete: bool

    @property
    def in_arrays(self) -> tuple[str, ...]:
        return (*self.variables, ROW_NUMBER)

    @property
    def row_pickers(self) -> tuple[str, ...]:
        return tuple(name for name in self.others if name not in self.linear)

    def matched(self, data: Any, optional: Collection[str] = ()) -> pd.DataFrame:
        """Return the new rows. Their numbers stand in for their regressors, or the reverse."""
        if not hasattr(data, "columns") and not isinstance(data, pd.Series):
            data = Columns(self.in_arrays).matched(data)
        table = super().matched(data, [*optional, *self.others])
        if table[ROW_NUMBER].isna().all():
            table[ROW_NUMBER] = self._required_numbers(table)
        if not table[ROW_NUMBER].dropna().isin(self.sample[ROW_NUMBER]).all():
            raise ValueError(
                f"{ROW_NUMBER} must be a row of the sample, from 0 to {len(self.sample) - 1}"
            )
        by_number = self.sample.set_index(ROW_NUMBER)
        for name in by_number.columns[table[by_number.columns].isna().all()]:
            table[name] = table[ROW_NUMBER].map(by_number[name])
        if self.are_complete and self._nonlinear:  # the regressors then say more than the number
            numbers = self._first_matches(table)
            table[ROW_NUMBER] = np.where(np.isnan(numbers), table[ROW_NUMBER], numbers)
        for name in self._nonlinear:
            differences = table[name].to_numpy() - table[ROW_NUMBER].map(by_number[name]).to_numpy()
            if (is_ignored := abs(differences) > 0).any():
                warn(
                    f"the {name!r} of {row_at(table.index, int(is_ignored.argmax()))} has no "
                    f"effect: the margins are not linear in it, so its {ROW_NUMBER!r} decides; "
                    f"{_IN_PYMC}",
                    UserWarning,
                )
        return table

    @property
    def _nonlinear(self) -> list[str]:
        return [name for name in self.row_pickers if name != ROW_NUMBER]

    def _first_matches(self, table: pd.DataFrame) -> np.ndarray:
        """Return, for each new row, a sample row that differs in linear regressors only, or NaN."""
        if not (keys := self._nonlinear):
            return np.zeros(len(table))
        first_rows = self.sample.drop_duplicates(keys)
        return table[keys].merge(first_rows, "left", keys)[ROW_NUMBER].to_numpy()

    def _required_numbers(self, table: pd.DataFrame) -> np.ndarray:
        """Return `_first_matches` for new rows that have no numbers, or raise an error."""
        regressors = list(self.others[:-1])
        if not self.are_complete or table[regressors].isna().all().any():
            otherwise = f". {NAME_THE_REGRESSORS}"
            if self.are_complete:
                otherwise = f", or else {listed(map(quoted, regressors))}"
            raise DataError(
                f"new_data has no column {ROW_NUMBER!r}, which says whose parameters each row "
                f"takes; give it that column{otherwise}"
            )
        numbers = self._first_matches(table)
        if (is_new := np.isnan(numbers) & table[self._nonlinear].notna().all(axis=1).values).any():
            raise DataError(
                f"no row of the sample has the {listed(map(quoted, self._nonlinear))} of "
                f"{row_at(table.index, int(is_new.argmax()))}, and the margins are not linear in "
                f"that; {_IN_PYMC}"
            )
        return numbers
