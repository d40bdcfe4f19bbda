"""The whole model under one draw of its parameters, as the analyses use it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvine import limits
from bayesvine.arguments import Seed, count
from bayesvine.data.categories import with_labels
from bayesvine.data.columns import Columns
from bayesvine.margins.at_parameters import MarginsAtParameters
from bayesvine.messages import DataError, counted, warn
from bayesvine.model.combinations import check_combination
from bayesvine.model.states import CopulaState, CovariateSource
from bayesvine.results.extrapolation import Reach, warn_if_far_quantile
from bayesvine.results.model_of_sample import ModelOfSample
from bayesvine.results.scenarios import Scenario
from bayesvine.vines.at_parameters import CopulaAtParameters


class SimulatedDays(NamedTuple):
    """Simulated paths, before the margins turn them into values.

    Attributes
    ----------
    scores : ndarray
        The normal scores, by variable, day and path.
    others : ndarray
        The covariates, by column and row. The rows go day after day.
    attrs : dict
        Whether the first day was drawn exactly, and the effective sample size.
    """

    scores: np.ndarray
    others: np.ndarray
    attrs: dict[Any, Any]


@dataclass(frozen=True, eq=False, repr=False)
class ModelAtParameters(ModelOfSample):
    """The distribution of the rows after the sample, under one draw of the parameters.

    `Draw` is its public face, and documents `logpdf`, `scale`, `simulate` and `update`.
    """

    _new_rows: np.ndarray  # the rows that have come since the sample, of shape (columns, rows)
    _columns: Columns

    def logpdf(self, rows: Any) -> np.ndarray:
        """Return the log-density of each of the next rows, given the rows before it."""
        margins = self._margins_for_scoring
        columns = self._columns_of(rows)
        cells, margins_term = margins.after(self._new_rows).score(columns)
        seed = int(self.streams.generator("replicate").integers(2**32))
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
        """Simulate the row that comes next, or sums over several coming rows."""
        scenario = self.scenario(given, scale)
        days, rng = count(horizon, "horizon"), np.random.default_rng(seed)
        limits.check_simulation(count(n, "n"), days * len(self.variables), "`n` or `horizon`")
        return self.as_table(scenario, self.simulated(scenario, int(n), days, rng))

    def scenario(self, given: Mapping[str, Any] | None, scale: str) -> Scenario:
        """Return the user's `given`, checked against this model's columns and its sample."""
        scenario = self._scenario(given, scale)
        if scenario.others.size:
            self._warn_of_given_flags(list(map(str, given or ())))
        bounds = {j: np.reshape(ends, (2, 1)) for j, ends in scenario.bounds.items()}
        for j in bounds if scenario.is_in_quantiles else ():
            if self._blocks[j].traits.is_ranked:
                rows = len(self._blocks[j].values)
                warn_if_far_quantile(self.variables[j], scenario.bounds[j], rows)
        bounds = {} if scenario.is_in_quantiles else bounds
        for j, values in enumerate(scenario.others, len(self.variables)):
            bounds[j] = np.array([[values.min()], [values.max()]])
        self.warn_of_far_conditions(bounds)
        return scenario

    def _scenario(self, given: Mapping[str, Any] | None, scale: str) -> Scenario:
        origins = self._design.representative_rows()
        return Scenario.of(given, scale, self._columns, self._others, origins)

    def _warn_of_given_flags(self, given: list[str]) -> None:
        laws = self.margins.columns
        predictors = {name for law in laws for name in law.predictors}
        for variable, law in zip(self.variables, laws, strict=True):
            for flag in (name for name in law.flags if name in given and name not in predictors):
                warn(
                    f"given names the censoring flag {flag!r}, which has no effect, since answers "
                    f"are about the true values. To say that {variable!r} is beyond a limit, give "
                    f"an interval, as in {{{variable!r}: (None, limit)}}",
                    UserWarning,
                )

    def warn_of_far_conditions(self, bounds: Mapping[int, np.ndarray]) -> None:
        """Warn of rank margins and covariates that are conditioned on far beyond their sample.

        `bounds` has the lower and upper ends, of shape (2, rows), by the number of their column.
        """
        for j, ends in bounds.items():
            name = self._columns.names[j]
            if j >= len(self.variables):
                if name not in self._exposures_and_flags:
                    Reach.of_covariate(self._others[j - len(self.variables)]).check(name, ends)
            elif (block := self._blocks[j]).traits.is_ranked:
                Reach.of_ranks(block, self._params[j], self.margins.columns[j]).check(name, ends)

    @property
    def _exposures_and_flags(self) -> set[str]:
        """The columns whose effect is known, so that any value of theirs is safe."""
        laws = [block.spec.get("law", {}) for block in self._blocks if isinstance(block.spec, dict)]
        flags = {name for law in self.margins.columns for name in law.flags}
        return flags | {law["exposure"] for law in laws if law.get("exposure")}

    def simulated(
        self, scenario: Scenario, n: int, days: int, rng: np.random.Generator
    ) -> SimulatedDays:
        """Simulate the normal scores of n paths, whose first day meets the scenario."""
        noise = rng.standard_normal((len(self.variables), days, n))
        attrs: dict[Any, Any] = {"exact": True, "effective_sample_size": n}
        others = scenario.any_others(days * n, rng)
        if not scenario.bounds:
            return SimulatedDays(self._state_simulating(others).simulate(noise), others, attrs)
        state = self._state_simulating(scenario.others)
        first, others[:, :n], attrs = scenario.sample(self.margins, state, n, rng)
        scores = self._state_simulating(others).simulate_from(first, noise)
        return SimulatedDays(scores, others, attrs)

    def as_table(self, scenario: Scenario, paths: SimulatedDays) -> pd.DataFrame:
        """Return each path's sums over its days, in the data's units."""
        is_one_day = paths.scores.shape[1] == 1
        values = self._values(paths.scores, paths.others)
        for of_variable, law in zip(values, self.margins.columns, strict=True):
            if law.grid is not None:
                of_variable[:] = np.clip(law.grid.nearest(of_variable), *law.support)
        totals = values.sum(axis=1)
        if is_one_day and not scenario.is_in_quantiles:
            for j, ends in scenario.bounds.items():  # rounding can leave a value just outside them
                totals[j] = np.clip(totals[j], *ends)
        table = pd.DataFrame(totals.T, columns=list(self.variables))
        table = with_labels(table, self._columns.categories if is_one_day else {})
        table.attrs = paths.attrs
        return table

    def update(self, rows: Any) -> ModelAtParameters:
        """Return the same model, advanced past some new rows."""
        return replace(self, _new_rows=np.hstack([self._new_rows, self._columns_of(rows)]))

    def at_covariates(self, given: Mapping[str, Any]) -> ModelAtParameters:
        """Return the draw whose coming rows have these values or intervals of the covariates."""
        scenario = self._scenario(given, "data").reweighted(self.covariate_factors)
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
        return self._blocks[j].traits.has_intervals or self.margins.columns[j].is_discrete

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' normal scores, from noise of shape (variables, days, paths)."""
        return self._state.simulate(noise)

    def scores_from(self, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' normal scores, given that the first day's are `first`."""
        return self._state.simulate_from(first, noise) if noise.shape[1] > 1 else first[:, None]

    def totals(self, noise: np.ndarray) -> np.ndarray:
        """Return each variable's sum over the coming days, with shape (variables, paths)."""
        return self.margins.values(self.scores(noise)).sum(axis=1)

    def rolling(
        self, weights: np.ndarray, noise: np.ndarray, rows: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate a weighted sum of the variables on each row, given the rows before it.

        `rows` follow the sample. Without them, the result is for the sample's own rows. `noise` has
        shape (variables, rows, paths). If the copula is constant, one row of noise can serve for
        all rows. The sums have shape (rows, paths), and the normal scores that of `noise`.
        """
        features = {"covariates" for law in self.margins.columns if law.predictors}
        check_combination({"rolling VaR", *features})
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
        return total, scores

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

    def _columns_of(self, rows: Any) -> np.ndarray:
        """Return the user's rows as numbers, with shape (columns, rows)."""
        is_plain = isinstance(rows, np.ndarray) and rows.shape[1:] == (len(self._columns.names),)
        values = np.array(rows if is_plain else self._columns.matched(rows), dtype=float)
        if incomplete := int((~self._columns.usable(values)).sum()):
            raise DataError(
                f"values are missing in {counted(incomplete, 'row')}; drop or fill them"
            )
        return values.T.copy()
