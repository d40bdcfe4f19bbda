"""Margins under known parameters: the distribution of new values, in one column and in all."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayesvine.margins.grid import Grid
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.vines.cells.intervals import among_gaps, as_ends, stacked


class SimulatedPaths(NamedTuple):
    """The values of one column by day and path, and those of the whole table by column too."""

    column: np.ndarray
    table: np.ndarray

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and the variance of the column's sum over the days."""
        totals = self.column.sum(axis=0)
        return totals.mean(), totals.var()


class MarginAtParameters(ABC):
    """The distribution of one column's future values, under known parameters.

    A margin whose rows are independent and continuous needs only `values` and `score`.
    """

    @abstractmethod
    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values on the coming days, from normal scores of shape (days, paths)."""

    @abstractmethod
    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the normal scores of the next values, and their log-density if there is one.

        If the values stand for intervals, the scores have shape (2, rows) and hold the ends.
        """

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value, whatever the parameters."""
        return -np.inf, np.inf

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def grid(self) -> Grid | None:
        """The grid to which events and simulated rows are rounded, if `values` interpolates."""
        return None

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the columns that the distribution depends on."""
        return ()

    @property
    def flags(self) -> tuple[str, ...]:
        """The names of the columns that say whether a value is censored."""
        return ()

    def given(self, values: np.ndarray) -> np.ndarray:
        """Return the cells of values that a prediction is conditioned on, shaped as by `score`."""
        return self.score(values)[0]

    def ends(self, values: np.ndarray) -> np.ndarray:
        """Return the normal scores of P(Y < value) and of P(Y <= value), with shape (2, rows)."""
        return as_ends(self.score(values)[0])

    def uncensored(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `ends` and the log-density of the values, ignoring any censoring flags.

        The log-density may leave out any term that does not depend on the predictors.
        """
        return self.ends(values), np.zeros(len(values))

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        """Return the margin given the table's next rows, which go by column and row.

        A margin reads its covariates, or the market's moves, from those rows. Call this before
        `score`, `rolling` or `after`. A filter uses only the rows before each day.
        """
        return self

    def moments(self, days: int, paths: SimulatedPaths | None = None) -> tuple[float, float]:
        """Return the mean and the variance of the sum over the coming days.

        Where these depend on other columns, they are estimated from the simulated `paths`.
        """
        if paths is not None and self.predictors:
            return paths.moments
        points, weights = normal_grid(4001, 8.0)
        values = self.innovations(points)
        mean = weights @ values
        return days * mean, days * weights @ (values - mean) ** 2

    def with_light_tails(self, days: int) -> MarginAtParameters | None:
        """Return the margin with any heavy extrapolated upper tail made exponential.

        Return None if exp(the sum over these days) is known to have no finite variance even then.
        """
        return self

    # Only a filter needs to override the rest.

    def innovations(self, scores: np.ndarray) -> np.ndarray:
        """Return the values at these scores, before the location and scale of `rolling`."""
        return self.values(scores[None])[0]

    def rolling(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the location and scale on each day of `values`, given only the days before it."""
        return np.zeros(len(values)), np.ones(len(values))

    def after(self, values: np.ndarray) -> MarginAtParameters:
        """Return the margin of the values that follow these observed ones."""
        return self

    def on_next_day(self) -> MarginAtParameters:
        """Return a margin that reads values as alternatives for one day, not as a series."""
        return self

    def walk(self, scores: np.ndarray, table: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the result of `values` one day at a time.

        Before it asks for the next day, the caller writes every column's values into `table`. A
        margin can therefore react to what the other columns did on earlier days.
        """
        return iter(self.values(scores))


@dataclass(frozen=True, eq=False)
class MarginsAtParameters:
    """The distribution of every column's future values, apart from the copula.

    One column's distribution may depend on the others, through covariates or spillover, so this
    class passes new rows to each column. An array of `rows` goes by column and row. It holds the
    variables first and any other columns after them, with NaN for a missing value.

    Attributes
    ----------
    columns : sequence of MarginAtParameters
        The margin of each variable.
    others : ndarray
        The covariates, exposures and flags, by column and row. Simulated rows cycle through them.
    """

    columns: Sequence[MarginAtParameters]
    others: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values from normal scores of shape (variables, days, paths)."""
        values = np.empty(scores.shape)
        # Columns without predictors are simulated first, since they may be predictors of others.
        plain = [j for j, law in enumerate(self.columns) if not law.predictors]
        walks = [self.columns[j].walk(scores[j], values) for j in plain]
        for day in range(scores.shape[1]):
            for j, walk in zip(plain, walks, strict=True):
                values[j, day] = next(walk)
        if len(plain) < len(values):
            in_turn = np.arange(values[0].size) % self.others.shape[1]
            rows = np.vstack([values.reshape(len(values), -1), self.others[:, in_turn]])
            for j in set(range(len(values))) - set(plain):
                values[j] = self.columns[j].with_observed_covariates(rows).values(scores[j])
        return values

    def rescaled(self, scores: np.ndarray, location: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return `values` for the case where each day's location and scale are already known."""
        each = zip(self.columns, scores, strict=True)
        innovations = np.reshape([law.innovations(z.ravel()) for law, z in each], scores.shape)
        return location[..., None] + scale[..., None] * innovations

    def score(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the next rows' cells, and their log-density if every margin has one."""
        cells = []
        total: np.ndarray | None = np.zeros(rows.shape[1])
        for law, values, is_observed in self._observed_columns(rows):
            scores, log_density = law.score(values)
            cells.append(among_gaps(scores, is_observed))
            if total is None or log_density is None:
                total = None
            else:
                total[is_observed] += log_density
        return stacked(cells), total

    def given(self, rows: np.ndarray) -> np.ndarray:
        """Return the cells of rows that predictions are conditioned on."""
        each = self._observed_columns(rows)
        return stacked([among_gaps(law.given(values), is_known) for law, values, is_known in each])

    def rolling(self, rows: np.ndarray) -> np.ndarray:
        """Return the locations and the scales of complete rows, each given the rows before it.

        The result has shape (2, variables, rows).
        """
        return np.stack(
            [law.rolling(values) for law, values, _ in self._observed_columns(rows)], axis=1
        )

    def after(self, rows: np.ndarray) -> MarginsAtParameters:
        """Return the margins of the rows that follow these observed ones."""
        if not rows.size:
            return self
        return replace(
            self, columns=[law.after(values) for law, values, _ in self._observed_columns(rows)]
        )

    def moments(self, paths: np.ndarray) -> np.ndarray:
        """Return the mean and the variance of each variable's sum over the days.

        The result has shape (2, variables). `paths` holds simulated values, which are used for the
        moments that depend on other columns.
        """
        each = zip(self.columns, paths, strict=True)
        days = paths.shape[1]
        return np.transpose([law.moments(days, SimulatedPaths(one, paths)) for law, one in each])

    def _observed_columns(
        self, rows: np.ndarray
    ) -> Iterator[tuple[MarginAtParameters, np.ndarray, np.ndarray]]:
        """Yield each variable's margin given the rows, its observed values, and their mask."""
        for law, column in zip(self.columns, rows, strict=False):
            is_observed = ~np.isnan(column)
            seen = rows if is_observed.all() else rows[:, is_observed]
            yield law.with_observed_covariates(seen), column[is_observed], is_observed
