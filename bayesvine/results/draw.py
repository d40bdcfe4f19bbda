"""`Draw`: the whole model under one draw of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.data import DataError, as_table
from bayesvine.data.messages import counted, listed
from bayesvine.data.series import as_series
from bayesvine.margins.base import MarginBlock
from bayesvine.margins.table_forecast import TableForecast
from bayesvine.model.states import CopulaState
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.streams import Streams
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.vines.conditioning import Given, parse_given


@dataclass(frozen=True, eq=False, repr=False)
class Draw:
    """The margins and the copula under one draw of their parameters, at the end of the sample.

    It is the law of the rows that come next, and it works alike for every kind of model. Get one
    from `Posterior.draw` or `Estimate.draw`.

    Attributes
    ----------
    variables : tuple of str
        The data's columns.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]]
    >>> draw = bv.estimate(returns[:-5], margins="garch", families="student").draw()
    >>> draw.logpdf(returns[-5:]).shape
    (5,)
    >>> draw.update(returns[-5:]).simulate(1000, given={"DEM": (None, -1)}, seed=1).shape
    (1000, 2)
    """

    variables: tuple[str, ...]
    _blocks: Sequence[MarginBlock]
    _params: Sequence[Mapping[str, float]]
    _sample_state: CopulaState
    _streams: Streams
    _new_rows: np.ndarray  # those since the sample, by variable and row

    def logpdf(self, rows: Any) -> np.ndarray:
        """Return the log-density of each of the next rows, given those before it.

        Parameters
        ----------
        rows : table
            With the fit's columns, or its one series, in the data's units and oldest first.

        Returns
        -------
        ndarray
            One value a row. It is the density of the data if every margin has one, and otherwise
            that of the copula alone; the attribute `scale` says which.
        """
        margins = self._margins_for_scoring
        scores, of_margins = margins.after(self._new_rows).score(self._columns_of(rows))
        of_copula = self._state_under(margins).log_density(scores)
        return of_copula if of_margins is None else of_copula + of_margins

    @property
    def scale(self) -> str:
        """What `logpdf` is a density of: "data" or "copula"."""
        no_rows = np.empty((len(self.variables), 0))
        return "copula" if self._margins_for_scoring.score(no_rows)[1] is None else "data"

    def simulate(
        self,
        n: int,
        horizon: int = 1,
        given: Mapping[str, Any] | None = None,
        *,
        scale: str = "data",
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Return random rows for the days that come next.

        Parameters
        ----------
        n : int
            How many rows.
        horizon : int
            Each row is the sum over so many days.
        given : mapping, optional
            A value or a `(low, high)` interval for any of the variables, on the first day. None
            leaves an end open.
        scale : {"data", "quantile"}
            Whether `given` is in the data's units, or holds probabilities.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            In the data's units. `attrs["exact"]` is False if the rows had to be resampled to meet
            `given`, and `attrs["effective_sample_size"]` says how many independent rows they are
            worth.
        """
        if scale not in ("data", "quantile"):
            raise ValueError(f"scale must be 'data' or 'quantile', not {scale!r}")
        bounds = {} if given is None else parse_given(given, self.variables, scale == "quantile")
        rng = np.random.default_rng(seed)
        shape = len(self.variables), count(horizon, "horizon"), count(n, "n")
        scores = self.scores(rng.standard_normal(shape))
        attrs: dict[Any, Any] = {"exact": True, "effective_sample_size": n}
        if bounds:
            sampler = self._state.given(self._as_scores(bounds, scale))
            scores[:, 0], attrs["effective_sample_size"] = sampler.sample(n, rng)
            attrs["exact"] = sampler.exact
        totals = self.margins.values(scores).sum(axis=1)
        for j, ends in bounds.items() if scale == "data" and horizon == 1 else ():
            totals[j] = np.clip(totals[j], *ends)  # only rounding is at stake
        table = pd.DataFrame(totals.T, columns=list(self.variables))
        table.attrs = attrs
        return table

    def update(self, rows: Any) -> Draw:
        """Return the same draw, moved on past some new rows.

        The parameters stay as they are. Filters, hidden states and lags take in the rows.

        Parameters
        ----------
        rows : table
            As in `logpdf`.

        Returns
        -------
        Draw
            One whose next row is the one after these.
        """
        return replace(self, _new_rows=np.hstack([self._new_rows, self._columns_of(rows)]))

    # The analyses work on the normal scale, with arrays that have the variable as their first axis.

    @cached_property
    def margins(self) -> TableForecast:
        """The law of each column's coming values."""
        return self._margins_at_sample_end.after(self._new_rows)

    @property
    def copula(self) -> CopulaAtParameters:
        """The copula of the next row, on the variables of the fit's `structure`."""
        return self._state.copula

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' normal scores, from noise by variable, day and path."""
        return self._state.simulate(noise)

    def totals(self, noise: np.ndarray) -> np.ndarray:
        """Return each variable's sum over the coming days, by path, from the same noise."""
        return self.margins.values(self.scores(noise)).sum(axis=1)

    def rolling(self, weights: np.ndarray, noise: np.ndarray, rows: Any = None) -> np.ndarray:
        """Return a weighted sum's simulated values for each next row, given those before it.

        Without `rows`, they are for the sample's own. Noise goes by variable, row and path, and if
        no edge moves, one row of it can stand for all. The result goes by row and path.
        """
        if rows is None:
            each = zip(self._blocks, self._params, strict=True)
            location, scale = np.stack([block.rolling(params) for block, params in each], axis=1)
            scores = self._sample_state.rolling(noise, None)
        else:
            columns = self._columns_of(rows)
            location, scale = self.margins.rolling(columns)
            scores = self._state.rolling(noise, self.margins.score(columns)[0])
        total = (weights @ location)[:, None]
        for j, law in enumerate(self.margins.columns):
            innovations = law.innovations(scores[j].ravel()).reshape(scores[j].shape)
            total = total + weights[j] * scale[j, :, None] * innovations
        return total

    def replicate(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Return the normal scores of a sample like the data, with any outliers among them."""
        noise = rng.standard_normal((len(self.variables), rows))
        scores = self._sample_state.replicate(noise)
        share = self._sample_state.outlier_share
        return np.where(rng.random(rows) < share, noise, scores) if share else scores

    @cached_property
    def _margins_at_sample_end(self) -> TableForecast:
        """They depend on the fit and the draw alone, so that all results agree on them."""
        if not any(block.needs_replicate for block in self._blocks):
            return self._margins_for_scoring
        shape = len(self._blocks), len(self._blocks[0].values)
        noise = self._streams.generator("replicate").standard_normal(shape)
        return self._forecasts(self._sample_state.rank_replicate(noise))

    @cached_property
    def _margins_for_scoring(self) -> TableForecast:
        """Ranks have their expected scores here, as they have in the pointwise log-likelihood."""
        return self._forecasts([None] * len(self._blocks))

    def _forecasts(self, replicates: Any) -> TableForecast:
        each = zip(self._blocks, self._params, replicates, strict=True)
        return TableForecast([block.forecast(params, own) for block, params, own in each])

    @cached_property
    def _state(self) -> CopulaState:
        if not self._new_rows.size:
            return self._sample_state
        return self._state_under(self._margins_at_sample_end)

    def _state_under(self, margins: TableForecast) -> CopulaState:
        if not self._new_rows.size:
            return self._sample_state
        return self._sample_state.after(margins.score(self._new_rows)[0])

    def _columns_of(self, rows: Any) -> np.ndarray:
        is_plain = isinstance(rows, np.ndarray) and rows.shape[1:] == (len(self.variables),)
        values = np.array(rows if is_plain else matched(rows, self.variables), dtype=float).T.copy()
        if incomplete := int((~np.isfinite(values)).any(axis=0).sum()):
            raise DataError(f"{counted(incomplete, 'row')} has missing values; drop or fill them")
        return values

    def _as_scores(self, bounds: Given, scale: str) -> Given:
        def score(j: int, value: float) -> float:
            if scale == "quantile":
                return special.ndtri(value)
            if not np.isfinite(value):
                return value
            found = self.margins.columns[j].score(np.array([value]))[0][0]
            return np.clip(found, -MAX_SCORE, MAX_SCORE)

        scores = {j: (score(j, low), score(j, high)) for j, (low, high) in bounds.items()}
        for j, (low, high) in scores.items():
            if low >= MAX_SCORE or high <= -MAX_SCORE:
                raise ValueError(
                    f"the model gives {self.variables[j]!r} no chance of reaching "
                    f"{bounds[j][0] if low > 0 else bounds[j][1]:g}; check its units"
                )
        return scores

    def __repr__(self) -> str:
        return f"Draw of a model of {listed(self.variables)}"


def matched(data: Any, variables: Sequence[str]) -> pd.DataFrame:
    """Return new rows as a table of these variables. One series may have any name."""
    if len(variables) == 1:
        return as_series(data, gaps=True).to_frame()
    if isinstance(data, pd.Series):  # one row
        data = data.to_frame().T
    if not hasattr(data, "columns"):
        data = np.atleast_2d(data)
        if data.shape[1] != len(variables):
            raise DataError(
                f"the fit has {len(variables)} columns, but new_data has {data.shape[1]}"
            )
        data = pd.DataFrame(data, columns=list(variables))
    table = as_table(data)
    if missing := [name for name in variables if name not in table.columns]:
        raise DataError(f"new_data has no column {missing[0]!r}; the fit is on {list(variables)}")
    return table[list(variables)]
