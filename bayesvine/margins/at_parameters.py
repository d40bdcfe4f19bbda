"""The forecasts of all the columns of a table, under known parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesvine.margins.base import MarginAtParameters
from bayesvine.vines.cells.intervals import among_gaps, stacked


@dataclass(frozen=True, eq=False)
class MarginsAtParameters:
    """The distribution of every column's future values, apart from the copula.

    One column's distribution may depend on the others, through covariates or spillover, so this
    class passes new rows to each column. An array of `rows` goes by column and row. It holds the
    variables first and any other columns after them, with NaN for a missing value.

    Attributes
    ----------
    columns : sequence of MarginAtParameters
        The forecast of each variable.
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
        innovations = np.reshape([law.innovations(own.ravel()) for law, own in each], scores.shape)
        return location[..., None] + scale[..., None] * innovations

    def score(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the next rows' cells, and their log-density if every margin has one."""
        cells = []
        total: np.ndarray | None = np.zeros(rows.shape[1])
        for law, own, is_observed in self._beside(rows):
            scores, log_density = law.score(own)
            cells.append(among_gaps(scores, is_observed))
            if total is None or log_density is None:
                total = None
            else:
                total[is_observed] += log_density
        return stacked(cells), total

    def given(self, rows: np.ndarray) -> np.ndarray:
        """Return the cells of rows that predictions are conditioned on."""
        each = self._beside(rows)
        return stacked([among_gaps(law.given(own), is_known) for law, own, is_known in each])

    def rolling(self, rows: np.ndarray) -> np.ndarray:
        """Return the locations and the scales of complete rows, each given the rows before it.

        The result has shape (2, variables, rows).
        """
        return np.stack([law.rolling(own) for law, own, _ in self._beside(rows)], axis=1)

    def after(self, rows: np.ndarray) -> MarginsAtParameters:
        """Return the forecast for the rows that follow these observed ones."""
        if not rows.size:
            return self
        return replace(self, columns=[law.after(own) for law, own, _ in self._beside(rows)])

    def moments(self, paths: np.ndarray) -> np.ndarray:
        """Return the mean and the variance of each variable's sum over the days.

        The result has shape (2, variables). `paths` holds simulated values, which are used for the
        moments that depend on other columns.
        """
        each = zip(self.columns, paths, strict=True)
        return np.transpose([law.moments_among(own, paths) for law, own in each])

    def _beside(
        self, rows: np.ndarray
    ) -> Iterator[tuple[MarginAtParameters, np.ndarray, np.ndarray]]:
        """Yield each variable's forecast given the rows, its observed values, and their mask."""
        for law, own in zip(self.columns, rows, strict=False):
            is_observed = ~np.isnan(own)
            seen = rows if is_observed.all() else rows[:, is_observed]
            yield law.with_observed_covariates(seen), own[is_observed], is_observed
