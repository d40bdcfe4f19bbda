"""A `Law` under known parameters: the distribution of new rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.laws.checks import check_values
from bayesvine.margins.laws.likelihood import LawLikelihood
from bayesvine.margins.laws.regression import Cases, LawOnRows


@dataclass(frozen=True, eq=False)
class LawAtParameters(MarginAtParameters):
    """A `Law` under one draw. New values cycle through the rows of `table` for covariates."""

    name: str
    likelihood: LawLikelihood
    params: Mapping[str, float]
    table: np.ndarray

    @property
    def _regression(self) -> LawOnRows:
        return self.likelihood.regression

    @property
    def predictors(self) -> tuple[str, ...]:
        return self._regression.law._predictors

    @property
    def flags(self) -> tuple[str, ...]:
        return self._regression.law._flags

    @property
    def is_discrete(self) -> bool:
        return self._regression.distribution.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        return self._regression.distribution.support[:2]

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        return replace(self, table=rows)

    def _cases(self, values: np.ndarray) -> Cases:
        if not self._regression.law._columns:
            return self._regression.cases(values, self.table)
        in_turn = np.arange(len(values)) % self.table.shape[1]
        return self._regression.cases(values, self.table[:, in_turn])

    def values(self, scores: np.ndarray) -> np.ndarray:
        parameters = self.likelihood.of_rows(self.params, self._cases(scores.ravel()))
        return self._regression.quantiles(scores.ravel(), parameters).reshape(scores.shape)

    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cases = self._cases(values)
        check_values(self._regression, cases, self.name, pd.RangeIndex(len(values)))
        return self._regression.cells(cases, self.likelihood.of_rows(self.params, cases))

    def ends(self, values: np.ndarray) -> np.ndarray:
        return self.uncensored(values)[0]

    def uncensored(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `ends`, and the log of each value's probability or density."""
        never = np.zeros(len(values), bool)
        cases = self._cases(values)._replace(is_right_censored=never, is_left_censored=never)
        return self._regression.cells(cases, self.likelihood.of_rows(self.params, cases))

    def with_light_tails(self, days: int) -> MarginAtParameters | None:
        return None if self.predictors or self._regression.law.name == "student" else self
