"""`Draw`: the whole model under one draw of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.arguments import Seed, count
from bayesvine.data import DataError
from bayesvine.data.categories import with_labels
from bayesvine.data.columns import Columns
from bayesvine.margins.at_parameters import MarginsAtParameters
from bayesvine.margins.base import MarginBlock
from bayesvine.messages import counted, listed
from bayesvine.model.states import CopulaState, CovariateSource
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.results.scenarios import Scenario
from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, stacked
from bayesvine.vines.mixture import chance_of_outlier


@dataclass(frozen=True, eq=False, repr=False)
class Draw:
    """The margins and the copula under one draw of their parameters.

    A draw is a fully specified distribution of the rows that come after the sample. It has the same
    methods for every kind of model, so you can use it to compute the posterior of a quantity of
    your own. Get one from `Posterior.draw` or `Estimate.draw`.

    Attributes
    ----------
    variables : tuple of str
        The names of the columns that the copula joins.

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
    _new_rows: np.ndarray  # the rows that have come since the sample, of shape (columns, rows)
    _columns: Columns
    _others: np.ndarray  # the sample's covariates, exposures and censoring flags, in that layout
    _supposed: np.ndarray | None = None  # the coming rows' covariates, if not the sample's

    def logpdf(self, rows: Any) -> np.ndarray:
        """Return the log-density of each of the next rows, given the rows before it.

        Parameters
        ----------
        rows : DataFrame or array
            New rows with the fit's columns, or new values of its one series. They are in the data's
            units, oldest first.

        Returns
        -------
        ndarray
            One value for each row. If every margin has a density, it is the log-density of the
            data. Otherwise it is that of the copula alone, and the attribute `scale` says which. A
            discrete or censored value contributes its probability in place of a density. On the
            copula's scale, that probability is divided by the value's marginal probability.
        """
        margins = self._margins_for_scoring
        columns = self._columns_of(rows)
        cells, margins_term = margins.after(self._new_rows).score(columns)
        seed = int(self._streams.generator("replicate").integers(2**32))
        copula_term = (
            self._state_under(margins).with_observed_covariates(columns).log_likelihood(cells, seed)
        )
        return copula_term if margins_term is None else copula_term + margins_term

    @property
    def scale(self) -> str:
        """The scale on which `logpdf` is a density: "data" or "copula"."""
        no_rows = np.empty((len(self._columns.names), 0))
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
        """Simulate the row that comes next, or sums over several coming rows.

        Parameters
        ----------
        n : int
            The number of simulations.
        horizon : int, default 1
            The number of coming rows, such as days, that each simulation adds up.
        given : mapping, optional
            A value or a `(low, high)` interval to condition on, for any of the variables. None
            leaves an end open. The condition applies to the first of the coming rows. Covariates
            are given in the same way, always in the data's units. Those that are left out are drawn
            from the sample's rows, anew for each coming row.
        scale : {"data", "quantile"}, default "data"
            Whether `given` is in the data's units, or holds probabilities of the margins.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Without one, each call gives a different result.

        Returns
        -------
        DataFrame
            `n` rows in the data's units, with a column for each variable. `attrs["exact"]` is False
            if importance resampling was needed to meet `given`. `attrs["effective_sample_size"]` is
            the number of independent rows that would be as informative.
        """
        scenario = Scenario.of(given, scale, self._columns, self._others)
        rng = np.random.default_rng(seed)
        shape = len(self.variables), count(horizon, "horizon"), count(n, "n")
        noise = rng.standard_normal(shape)
        attrs: dict[Any, Any] = {"exact": True, "effective_sample_size": n}
        others = scenario.any_others(horizon * n, rng)
        if scenario.bounds:
            state = self._state_simulating(scenario.others)
            first, others[:, :n], attrs = scenario.sample(self.margins, state, n, rng)
            scores = self._state_simulating(others).simulate_from(first, noise)
        else:
            scores = self._state_simulating(others).simulate(noise)
        totals = self._values(scores, others).sum(axis=1)
        if scale == "data" and horizon == 1:  # rounding can leave a value just outside its bounds
            for j, ends in scenario.bounds.items():
                totals[j] = np.clip(totals[j], *ends)
        table = pd.DataFrame(totals.T, columns=list(self.variables))
        table = with_labels(table, self._columns.categories if horizon == 1 else {})
        table.attrs = attrs
        return table

    def update(self, rows: Any) -> Draw:
        """Return the same draw, advanced past some new rows.

        The parameters stay as they are. Volatility filters, hidden states and lags are updated with
        the rows.

        Parameters
        ----------
        rows : DataFrame or array
            The new rows, as in `logpdf`.

        Returns
        -------
        Draw
            The distribution of the rows that come after these.
        """
        return replace(self, _new_rows=np.hstack([self._new_rows, self._columns_of(rows)]))

    # The rest serves the analyses, and is not part of the public interface. It works with normal
    # scores, in arrays whose first axis is the variable. "Noise" is independent standard normal.

    def at_covariates(self, given: Mapping[str, Any]) -> Draw:
        """Return the draw whose coming rows have these values or intervals of the covariates."""
        scenario = Scenario.of(given, "data", self._columns, self._others)
        return replace(self, _supposed=scenario.others)

    @cached_property
    def margins(self) -> MarginsAtParameters:
        """The marginal distribution of each column's coming values."""
        return self._margins_at_sample_end.after(self._new_rows)

    @property
    def copula(self) -> CopulaAtParameters:
        """The copula of the next row, on the variables of the fit's `structure`."""
        return self._state.copula

    def copula_simulating(self, others: np.ndarray) -> CopulaAtParameters:
        """Return the next row's copula, for simulated rows that cycle through these covariates."""
        return self._state_simulating(others).copula

    def has_intervals(self, j: int) -> bool:
        """Return whether a value of variable j can correspond to an interval of scores."""
        return self._blocks[j].has_intervals or self.margins.columns[j].is_discrete

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' normal scores, from noise of shape (variables, days, paths)."""
        return self._state.simulate(noise)

    def scores_from(self, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' normal scores, given that the first day's are `first`."""
        return self._state.simulate_from(first, noise) if noise.shape[1] > 1 else first[:, None]

    def totals(self, noise: np.ndarray) -> np.ndarray:
        """Return each variable's sum over the coming days, with shape (variables, paths)."""
        return self.margins.values(self.scores(noise)).sum(axis=1)

    def rolling(self, weights: np.ndarray, noise: np.ndarray, rows: Any = None) -> np.ndarray:
        """Simulate a weighted sum of the variables on each row, given the rows before it.

        `rows` follow the sample. Without them, the result is for the sample's own rows. `noise` has
        shape (variables, rows, paths). If the copula is constant, one row of noise can serve for
        all rows. The result has shape (rows, paths).
        """
        if any(law.predictors for law in self.margins.columns):
            raise ValueError(
                "a VaR from day to day needs margins without covariates; fit without them"
            )
        if rows is None:
            location, scale = self._rolling_in_sample
            state = self._sample_state
            others = self._others
            observed_scores = None
        else:
            columns = self._columns_of(rows)
            location, scale = self.margins.rolling(columns)
            state = self._state
            others = columns[len(self.variables) :]
            observed_scores = state.with_observed_covariates(columns).scores_in(
                self.margins.score(columns)[0]
            )
        each_row = CovariateSource(
            np.repeat(others, noise.shape[2], axis=1),
            lambda scores, _: self.margins.rescaled(scores, location, scale),
        )
        scores = state.with_simulated_covariates(each_row).rolling(noise, observed_scores)
        total = (weights @ location)[:, None]
        for j, law in enumerate(self.margins.columns):
            innovations = law.innovations(scores[j].ravel()).reshape(scores[j].shape)
            total = total + weights[j] * scale[j, :, None] * innovations
        return total

    def replicate(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate the normal scores of a sample like the data, including any outliers."""
        noise = rng.standard_normal((len(self.variables), rows))
        scores = self._state_like_sample(rows).replicate(noise)
        share = self._sample_state.outlier_share
        return np.where(rng.random(rows) < share, noise, scores) if share else scores

    def as_sample(self, scores: np.ndarray) -> np.ndarray:
        """Return the data for these scores, as one path in time with the sample's covariates."""
        return replace(self.margins, others=self._others).values(scores[..., None])[..., 0]

    def as_each_row(self, scores: np.ndarray) -> np.ndarray:
        """Return the data for these scores, as one-step predictions of the sample's rows.

        A filter gives each row the mean and variance that the observed rows before it imply.
        """
        margins = self._margins_at_sample_end
        if any(law.predictors for law in margins.columns):
            return self.as_sample(scores)
        return margins.rescaled(scores[..., None], *self._rolling_in_sample)[..., 0]

    def imputed(self, rng: np.random.Generator) -> np.ndarray:
        """Return the sample with each missing value drawn given the rest of its row."""
        table = np.vstack([*(block.values for block in self._blocks), *self._others])
        margins = list(zip(self._blocks, self._params, strict=True))
        is_gap = np.isnan(table[: len(margins)])
        cells = stacked([block.observed(params)[0] for block, params in margins])
        cells = cells * is_gap.any(axis=0)  # complete rows become zeros, which need no integration
        intervals = Intervals.of(cells, ANALYSIS_POINTS, int(rng.integers(2**32)))
        assert intervals is not None
        copula = self._sample_state.in_sample(table.shape[1])
        scores = copula.completed(intervals, rng)
        if share := self._sample_state.outlier_share:
            chances = chance_of_outlier(copula.log_probability(intervals), share)
            is_outlier = rng.random(len(chances)) < chances
            scores = np.where(is_outlier, rng.standard_normal(scores.shape), scores)
        for j in np.flatnonzero(is_gap.any(axis=1)).tolist():
            gaps = is_gap[j]
            law = self._margins_at_sample_end.columns[j]
            law = law.with_observed_covariates(table[:, gaps]) if law.predictors else law
            location, scale = self._blocks[j].rolling(self._params[j])
            table[j, gaps] = location[gaps] + scale[gaps] * law.innovations(scores[j, gaps])
        return table[: len(margins)]

    @cached_property
    def _margins_at_sample_end(self) -> MarginsAtParameters:
        """The margins from which the row after the sample is simulated.

        Rank margins need random numbers to express their uncertainty. Those depend only on the fit
        and the draw, so that all analyses use the same margins.
        """
        if not any(block.needs_replicate for block in self._blocks):
            return self._margins_for_scoring
        shape = len(self._blocks), len(self._blocks[0].values)
        noise = self._streams.generator("replicate").standard_normal(shape)
        return self._forecasts(self._state_like_sample(shape[1]).rank_replicate(noise))

    @cached_property
    def _margins_for_scoring(self) -> MarginsAtParameters:
        """The margins for densities, in which each rank has its expected normal score.

        The pointwise log-likelihood uses the same scores.
        """
        return self._forecasts([None] * len(self._blocks))

    def _forecasts(self, replicates: Any) -> MarginsAtParameters:
        each = zip(self._blocks, self._params, replicates, strict=True)
        laws = [block.forecast(params, own) for block, params, own in each]
        return MarginsAtParameters(laws, self._coming_others)

    @cached_property
    def _coming_others(self) -> np.ndarray:
        """The covariates that simulated rows cycle through.

        They are shuffled, so that the first few are a random sample of them.
        """
        others = self._others if self._supposed is None else self._supposed
        if not len(others):
            return np.empty((0, 1))
        return np.random.default_rng(0).permutation(others, axis=1)

    @cached_property
    def _rolling_in_sample(self) -> np.ndarray:
        """The margins' locations and scales in the sample, with shape (2, variables, rows)."""
        each = zip(self._blocks, self._params, strict=True)
        return np.stack([block.rolling(params) for block, params in each], axis=1)

    def _values(self, scores: np.ndarray, others: np.ndarray) -> np.ndarray:
        return replace(self.margins, others=others).values(scores)

    @cached_property
    def _state(self) -> CopulaState:
        return self._state_simulating(self._coming_others)

    def _state_simulating(self, others: np.ndarray) -> CopulaState:
        """Return the copula's state for coming rows that cycle through these covariates."""
        return self.latest_state.with_simulated_covariates(CovariateSource(others, self._values))

    @cached_property
    def latest_state(self) -> CopulaState:
        """The copula's state after the sample and any new rows."""
        if not self._new_rows.size:
            return self._sample_state
        return self._state_under(self._margins_at_sample_end)

    def _state_under(self, margins: MarginsAtParameters) -> CopulaState:
        """Return the copula's state after any new rows, which these margins turn into scores."""
        if not self._new_rows.size:
            return self._sample_state
        cells = margins.score(self._new_rows)[0]
        return self._sample_state.after(
            self._sample_state.with_observed_covariates(self._new_rows).scores_in(cells)
        )

    def _state_like_sample(self, rows: int) -> CopulaState:
        """Return the copula's state for simulating `rows` evenly spaced rows of the sample."""
        picks = np.arange(rows) * len(self._blocks[0].values) // rows

        def values(scores: np.ndarray, others: np.ndarray) -> np.ndarray:
            # A draw from the prior has margins only if all of them are parametric.
            # Otherwise the sample's quantiles are used.
            if not any(self._params) and any(own.spec != "uniform" for own in self._blocks):
                each = zip(self._blocks, special.ndtr(scores), strict=True)
                return np.array(
                    [np.nanquantile(own.values, u, method="nearest") for own, u in each]
                )
            margins = replace(self._margins_for_scoring, others=others)
            if any(law.predictors for law in margins.columns):
                return margins.values(scores)
            return margins.rescaled(scores, *self._rolling_in_sample[..., picks])

        return self._sample_state.with_simulated_covariates(
            CovariateSource(self._others[:, picks], values)
        )

    def _columns_of(self, rows: Any) -> np.ndarray:
        """Return the user's rows as numbers, with shape (columns, rows)."""
        is_plain = isinstance(rows, np.ndarray) and rows.shape[1:] == (len(self._columns.names),)
        values = np.array(rows if is_plain else self._columns.matched(rows), dtype=float)
        if incomplete := int((~self._columns.usable(values)).sum()):
            raise DataError(
                f"values are missing in {counted(incomplete, 'row')}; drop or fill them"
            )
        return values.T.copy()

    def __repr__(self) -> str:
        return f"Draw of a model of {listed(self.variables)}"
