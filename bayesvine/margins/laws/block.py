"""The margin block of a `Law`, and its forecast of new rows."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.base import MarginAtParameters, MarginBlock, NonlinearMargin
from bayesvine.margins.filters.parametric import HeldAtEstimate
from bayesvine.margins.laws.checks import check_table, check_values
from bayesvine.margins.laws.likelihood import LawLikelihood, Linearised
from bayesvine.margins.laws.regression import Cases, LawOnRows
from bayesvine.margins.laws.specification import Law
from bayesvine.messages import listed
from bayesvine.numerics.differences import slopes_of
from bayesvine.vines.cells.truncation import quantile_and_log_mass


@dataclass(frozen=True, eq=False)
class _OfLaw(MarginBlock):
    """What the sampled and the fixed block of a `Law` have in common.

    Attributes
    ----------
    law : Law
        The model.
    name : str
        The name of the margin's own column.
    columns : sequence of str
        The names of the columns of `table`.
    levels : mapping
        The labels of each categorical covariate.
    priors : mapping
        Priors that override the defaults, by parameter.
    table : ndarray
        The sample, by column and row.
    """

    law: Law
    name: str
    columns: Sequence[str]
    levels: Mapping[str, Sequence[str]]
    priors: Mapping[str, Any] = field(default_factory=dict)
    table: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def likelihood_scale(self) -> str:
        """The scale names the values that count by a probability, which is not a density."""
        is_discrete = self.regression.distribution.is_discrete
        kinds = {
            "all values": is_discrete,
            "zeros": self.law.zero_inflated and not is_discrete and not self.values.all(),
            "censored values": self.is_censored,
        }
        as_intervals = [kind for kind, is_so in kinds.items() if is_so]
        if not as_intervals:
            return "the data's"
        return f"the data's, with probabilities for {listed(as_intervals)}"

    @property
    def spec(self) -> dict[str, Any]:
        """The saved description. Columns that the law does not read keep only their position."""
        names = [name if name in self.law._columns else "" for name in self.columns]
        return {
            "treatment": self.treatment,
            "law": asdict(self.law),
            "name": self.name,
            "columns": names if self.law._columns else [],
            "levels": dict(self.levels),
        }

    @property
    def description(self) -> str:
        return str(self.law)

    @property
    def is_censored(self) -> bool:
        return bool((self._cases.is_left_censored | self._cases.is_right_censored).any())

    @cached_property
    def has_intervals(self) -> bool:  # type: ignore[override]
        has_zeros = self.law.zero_inflated and not self.values.all()
        return self.regression.distribution.is_discrete or has_zeros or self.is_censored

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        return replace(self, table=table)

    def held_fixed(self) -> FixedLaw:
        fields = self.law, self.name, self.columns, self.levels, self.priors, self.table
        return FixedLaw(self.values, *fields)

    @cached_property
    def regression(self) -> LawOnRows:
        return LawOnRows(self.law, self.columns, self.levels, self.values)

    @cached_property
    def _cases(self) -> Cases:
        return self.regression.cases(self.values, self.table)

    @cached_property
    def problem(self) -> LawLikelihood:
        return LawLikelihood(self.regression, self._cases, self.priors)

    def _as_scores(self, ends: np.ndarray) -> np.ndarray:
        return ends if self.has_intervals else ends[0]

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        parameters = self.problem.of_rows(params, self._cases)
        ends, log_likelihood = self.regression.cells(self._cases, parameters)
        return self._as_scores(ends), log_likelihood

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the randomised quantile residuals of Dunn and Smyth (1996), twice.

        They serve both as the residuals and as their normal scores.
        """
        scores = self.observed(params)[0]
        if self.has_intervals:
            # The seed comes from the data. With one seed for all, the columns of a table would get
            # the same uniforms, and any chance pattern in them would show in every sample.
            rng = np.random.default_rng(zlib.crc32(self.values.tobytes()))
            uniforms = rng.random(len(self.values))
            scores = np.clip(quantile_and_log_mass(*scores, uniforms)[0], *scores)
        return scores, scores

    def forecast(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> MarginAtParameters:
        return LawAtParameters(self.name, self.problem, params, self.table)


class LawMargin(_OfLaw, NonlinearMargin):
    """A `Law` whose parameters are sampled."""

    treatment = "joint"

    @classmethod
    def of(
        cls, law: Law, name: str, rows: pd.DataFrame, columns: Columns, priors: Mapping[str, Any]
    ) -> LawMargin:
        """Return the margin of the column `name`, after checking the table and its values."""
        categorical = set(law.covariates) & set(columns.categories)
        levels = {
            covariate: list(map(str, columns.categories[covariate].levels))
            for covariate in sorted(categorical)
        }
        values = rows[name].to_numpy(copy=True)
        block = cls(values, law, name, columns.names, levels, priors, rows.to_numpy().T)
        check_table(law, name, rows, columns)
        check_values(block.regression, block._cases, name, rows.index)
        return block

    def _x(self, eta: np.ndarray) -> np.ndarray:
        return self.problem.centre + eta @ self.problem.root.T

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        origin = np.zeros(len(self.problem.coordinates))
        return self.scores_at(origin), slopes_of(self.scores_at, origin, 0.1)

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return self.problem.parameters(self._x(eta))

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict:
        return self.problem.prior_parameters(rng.standard_normal((draws, self.size)))

    def new_tape(self) -> list[Linearised]:
        return []

    def forward(self, eta: np.ndarray, tape: list[Linearised]) -> tuple[np.ndarray, float]:
        x = self._x(eta)
        tape.append(at := self.problem.linearised(x))
        log_density = self.problem.value(at) + at.log_share - x @ x / 2
        return self._as_scores(self.problem.ends(at)), log_density

    def backward(self, eta: np.ndarray, tape: list[Linearised], by_score: np.ndarray) -> np.ndarray:
        by_x = self.problem.gradient(tape[0], np.atleast_2d(by_score))
        return (by_x + tape[0].by_x - self._x(eta)) @ self.problem.root


class FixedLaw(HeldAtEstimate, _OfLaw):
    """A `Law` in a two-stage fit."""


def restored_law(values: np.ndarray, treatment: str, law: dict, **fields: Any) -> MarginBlock:
    """Return the margin of a saved fit, from the entries of its `spec`."""
    kind = LawMargin if treatment == LawMargin.treatment else FixedLaw
    return kind(values, Law(**law), **fields)


@dataclass(frozen=True, eq=False)
class LawAtParameters(MarginAtParameters):
    """The forecast of a `Law`. New values cycle through the rows of `table` for covariates."""

    name: str
    problem: LawLikelihood
    params: Mapping[str, float]
    table: np.ndarray

    @property
    def _regression(self) -> LawOnRows:
        return self.problem.regression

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
        parameters = self.problem.of_rows(self.params, self._cases(scores.ravel()))
        return self._regression.quantiles(scores.ravel(), parameters).reshape(scores.shape)

    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cases = self._cases(values)
        check_values(self._regression, cases, self.name, pd.RangeIndex(len(values)))
        return self._regression.cells(cases, self.problem.of_rows(self.params, cases))

    def ends(self, values: np.ndarray) -> np.ndarray:
        return self.uncensored(values)[0]

    def uncensored(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `ends`, and the log of each value's probability or density."""
        never = np.zeros(len(values), bool)
        cases = self._cases(values)._replace(is_right_censored=never, is_left_censored=never)
        return self._regression.cells(cases, self.problem.of_rows(self.params, cases))

    def has_light_tails(self, days: int) -> bool:
        return not self.predictors and self._regression.law.name != "student"
