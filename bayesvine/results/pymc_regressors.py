"""Margins from a user's PyMC model, and their new rows, at other values of that model's regressors.

A saved fit has no PyMC graph. It has each sample row's parameters, and their slopes in the *linear*
regressors: those in which every parameter, or its logarithm, is linear. A new row starts from one
sample row's parameters, and moves along the slopes. Any other regressor picks that sample row.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.external import ROW_NUMBER, External, _ExternalAtParameters, parameter_names
from bayesvine.margins.registry import restore_margin
from bayesvine.messages import DataError, listed, quoted, row_at


def slopes_name(parameter: str) -> str:
    """Return the name under which a result keeps a parameter's slopes."""
    return f"{parameter}_slopes"


def restore_any_margin(spec: Any, values: np.ndarray) -> MarginBlock:
    """Return the margin of a finished fit, with its slopes if it has any."""
    if isinstance(spec, dict) and "log_linear" in spec:
        return _WithSlopes(values, spec["scipy"], True, tuple(spec["log_linear"]))
    return restore_margin(spec, values)


@dataclass(frozen=True, eq=False)
class _WithSlopes(External):
    """A margin that follows its regressors.

    Attributes
    ----------
    log_linear : tuple of str
        The parameters whose slopes are those of their logarithm.
    regressors : ndarray
        The sample's values, by regressor and row.
    """

    log_linear: tuple[str, ...]
    regressors: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        return replace(self, regressors=table[variables:-1])

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        names = parameter_names(self.law)
        return _WithSlopesAtParameters(
            **vars(super().at_parameters(params)),
            regressors=self.regressors,
            slopes=np.array([params[slopes_name(name)] for name in names]),
            is_log_linear=np.isin(names, self.log_linear)[:, None],
        )


@dataclass(frozen=True, eq=False)
class _WithSlopesAtParameters(_ExternalAtParameters):
    """`moved` has the coming rows' parameters, by parameter and row, once those rows are known."""

    regressors: np.ndarray
    slopes: np.ndarray
    is_log_linear: np.ndarray
    moved: np.ndarray | None = None

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        super().with_observed_covariates(rows)  # refuses a row number that the sample lacks
        numbers = rows[-1].astype(int)
        shifts = self.slopes @ (rows[-1 - len(self.regressors) : -1] - self.regressors[:, numbers])
        factors = np.exp(shifts * self.is_log_linear)
        moved = self.parameters[:, numbers] * factors + shifts * ~self.is_log_linear
        if np.isnan(self.law.support(*moved)).any():
            raise ValueError(
                f"these values of the regressors give the margin {self.law.name!r} a parameter "
                "outside its range, such as a negative scale; give values nearer the sample's"
            )
        return replace(self, moved=moved)

    def _arguments_for(self, values: np.ndarray) -> np.ndarray:
        if self.moved is None:
            return super()._arguments_for(values)
        return self.moved[:, np.resize(np.arange(self.moved.shape[1]), values.shape)]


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
            table[ROW_NUMBER] = self._numbers_of(table)
        if not table[ROW_NUMBER].dropna().isin(self.sample[ROW_NUMBER]).all():
            raise ValueError(
                f"{ROW_NUMBER} must be a row of the sample, from 0 to {len(self.sample) - 1}"
            )
        numbered = self.sample.set_index(ROW_NUMBER).reindex(table[ROW_NUMBER])
        for name in numbered.columns[table[numbered.columns].isna().all()]:
            table[name] = numbered[name].to_numpy()
        return table

    def _numbers_of(self, table: pd.DataFrame) -> np.ndarray:
        """Return, for each new row, a sample row that differs in linear regressors only."""
        regressors = list(self.others[:-1])
        if not self.are_complete or table[regressors].isna().all().any():
            either = f", or else {listed(map(quoted, regressors))}" * self.are_complete
            raise DataError(
                f"new_data has no column {ROW_NUMBER!r}, which says whose parameters each row "
                f"takes; give it that column{either}"
            )
        if not (keys := [name for name in regressors if name not in self.linear]):
            return np.zeros(len(table))
        first_rows = self.sample.drop_duplicates(keys)
        numbers = table[keys].merge(first_rows, "left", keys)[ROW_NUMBER].to_numpy()
        if (is_new := np.isnan(numbers) & table[keys].notna().all(axis=1).to_numpy()).any():
            raise DataError(
                f"no row of the sample has the {listed(map(quoted, keys))} of "
                f"{row_at(table.index, int(is_new.argmax()))}, and the margins are not linear in "
                "that; predict it with pymc.set_data and PyMC's own predictive sampling"
            )
        return numbers
