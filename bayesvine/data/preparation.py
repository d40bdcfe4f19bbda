"""The one step that reads the user's table. All that follows works with the `PreparedTable`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data import doubts, requirements
from bayesvine.data.categories import categories_in, coded_table
from bayesvine.data.censoring import censoring_in, with_flags_filled
from bayesvine.data.columns import Columns
from bayesvine.data.incomplete import MIN_ROWS, usable_positions
from bayesvine.data.roles import Request, Role
from bayesvine.data.sampling import AT_RANDOM, Sampling
from bayesvine.data.series import as_series, in_time_order, time_order
from bayesvine.data.table import as_frame, dates_of, warn_of_numbered_columns
from bayesvine.data.weights import copula_weights
from bayesvine.design.sample_design import SampleDesign
from bayesvine.messages import DataError, counted, warn_of

_PLAIN = Request()


@dataclass(frozen=True, eq=False)
class PreparedTable:
    """The rows that a model is fitted to, checked and coded as numbers.

    Attributes
    ----------
    rows : DataFrame
        The usable rows with their labels, oldest first if their order matters. The variables come
        before the other columns.
    roles : dict
        The role of each column.
    columns : Columns
        How the table was encoded. A result keeps it, to encode new rows in the same way.
    weights : ndarray
        Each row's weight in the copula alone, as `estimate` takes it. The positive ones average 1.
    design : SampleDesign
        How the rows were sampled, as far as the user has said.
    censoring : dict
        The columns that were taken as flags because of their names, by variable and by argument.
    """

    rows: pd.DataFrame
    roles: dict[str, Role]
    columns: Columns
    weights: np.ndarray
    design: SampleDesign
    censoring: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def variables(self) -> pd.DataFrame:
        """The columns that have a margin."""
        return self.rows[[name for name, role in self.roles.items() if role is Role.VARIABLE]]

    @property
    def has_distinct_dates(self) -> bool:
        dates = dates_of(self.rows.index)
        return dates is not None and dates.is_unique and not dates.hasnans


def prepare_table(
    data: Any, request: Request = _PLAIN, weights: Any = None, sampling: Sampling = AT_RANDOM
) -> PreparedTable:
    """Give each column its role, code it as numbers, and keep the rows that a model can use.

    Parameters
    ----------
    data : table
        Anything that `as_table` takes, of shape (rows, columns). It may also hold categories.
    request : Request, optional
        What the model asks of the table.
    weights : array or Series, optional
        A weight in the copula for each row of `data`.
    sampling : Sampling, optional
        The user's account of how the rows were sampled.

    Returns
    -------
    PreparedTable
        Its uniform columns lie strictly between 0 and 1.

    Raises
    ------
    DataError
        If there are under 2 variables or too few complete rows, a variable is constant or a
        monotone function of another, or a uniform value lies outside [0, 1].

    Warns
    -----
    DataWarning
        If rows were dropped or are few, or the table shows any of the signs in `doubts`. Also if a
        uniform column is far from uniform, or an exact 0 or 1 was moved inside.
    """
    frame, drawn = sampling.taken_from(as_frame(data), request.named_columns)
    categories = request.to_be_coded(categories_in(frame))
    table = coded_table(frame, categories)
    warn_of_numbered_columns(data)
    censoring, request = censoring_in(table, categories, request)
    table = with_flags_filled(table, censoring)
    roles = request.roles_of(list(table.columns))
    columns = request.columns(roles, categories)
    expected = {name: request.expected_of(name) for name in columns.variables}
    uniform = [name for name in expected if expected[name].is_uniform]
    tied = [name for name in expected if expected[name].has_ties or name in censoring]

    request.check_size(len(table), len(columns.variables))
    requirements.require_size(len(table), len(columns.variables))
    requirements.require_unit_interval(table[uniform])
    warn_of(doubts.one_asset(columns.variables))
    table = table[list(columns.names)]
    kept = drawn.with_weight(usable_positions(table, columns), table.index)
    if request.is_in_time_order or any(each.is_in_time_order for each in expected.values()):
        kept = kept[time_order(table.index[kept])]
    _check_values(table.iloc[kept], columns, uniform, tied)
    rows = requirements.with_uniforms_inside(table.iloc[kept], uniform)
    of_copula = copula_weights(weights, table.index, kept)
    design = drawn.design(kept, rows.index)
    return PreparedTable(rows, roles, columns, of_copula, design, censoring)


def _check_values(
    rows: pd.DataFrame, columns: Columns, uniform: list[str], tied: list[str]
) -> None:
    """Refuse variables that have no copula density, and warn of anything doubtful."""
    variables = rows[list(columns.variables)]
    requirements.require_enough_values(variables)
    requirements.require_variation(variables)
    requirements.require_distinct_ranks(variables.dropna())
    without_units = [*uniform, *columns.categories]
    measurements = variables.drop(columns=without_units, errors="ignore")
    warn_of(
        doubts.few_rows(variables),
        doubts.identifiers(measurements),
        doubts.missing_codes(rows.drop(columns=without_units, errors="ignore")),
        doubts.repeated_rows(measurements),
        doubts.prices(measurements),
        doubts.recording_faults(measurements),
        doubts.ties(variables.drop(columns=tied)),
    )


def prepare_series(data: Any, lags: int, request: Request = _PLAIN) -> PreparedTable:
    """Prepare one series as `prepare_table` prepares a table, with its values oldest first.

    The series must be long enough for a model with this many `lags`.
    """
    series = as_series(data)
    name = str(series.name)
    roles = request.roles_of([name])
    request.check_size(len(series), lags + 1)
    table = in_time_order(series).to_frame()
    if len(table) < (least := MIN_ROWS + 2 * lags):
        raise DataError(
            f"a fit with {counted(lags, 'lag')} needs at least {least} values, and the series has "
            f"{len(table)}; give more data, or lower `lags`"
        )
    uniform = [name] if request.expected_of(name).is_uniform else []
    requirements.require_unit_interval(table[uniform])
    requirements.require_variation(table)
    measurements = table.drop(columns=uniform)
    warn_of(
        doubts.missing_codes(measurements),
        doubts.prices(measurements),
        doubts.recording_faults(measurements),
        doubts.ties(table),
    )
    rows = requirements.with_uniforms_inside(table, uniform)
    return PreparedTable(
        rows, roles, Columns((name,)), np.ones(len(rows)), SampleDesign.simple(len(rows))
    )
