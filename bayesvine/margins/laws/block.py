"""The margin block of a `Law`, with its parameters sampled or fixed."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import Gradient, MarginBlock
from bayesvine.margins.laws.at_parameters import LawAtParameters
from bayesvine.margins.laws.checks import check_table, check_values
from bayesvine.margins.laws.likelihood import LawLikelihood
from bayesvine.margins.laws.regression import Cases, LawOnRows
from bayesvine.margins.laws.specification import Law
from bayesvine.margins.traits import MarginTraits
from bayesvine.margins.two_stage import HeldAtEstimate
from bayesvine.messages import listed
from bayesvine.numerics.truncated_normal import quantile_and_log_mass


@dataclass(frozen=True, eq=False)
class _LawBlock(MarginBlock):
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

    # The traits in which the two blocks differ.
    treatment: ClassVar[str]
    notes: ClassVar[tuple[str, ...]] = ()
    stands_alone: ClassVar[bool] = False

    @cached_property
    def traits(self) -> MarginTraits:
        is_discrete = self.regression.distribution.is_discrete
        has_zeros = self.law.zero_inflated and not is_discrete and not self.values.all()
        is_censored = bool((self._cases.is_left_censored | self._cases.is_right_censored).any())
        # The scale names the values that count by a probability, which is not a density.
        kinds = {"all values": is_discrete, "zeros": has_zeros, "censored values": is_censored}
        as_intervals = [kind for kind, is_so in kinds.items() if is_so]
        probabilities = f", with probabilities for {listed(as_intervals)}" if as_intervals else ""
        return MarginTraits(
            str(self.law),
            self.treatment,
            "the data's" + probabilities,
            notes=self.notes,
            stands_alone=self.stands_alone,
            has_covariates=bool(self.law._predictors),
            has_atoms=is_discrete or has_zeros,
            is_censored=is_censored,
        )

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

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        return replace(self, table=table)

    def held_fixed(self) -> FixedLaw:
        return FixedLaw(**self._fields)

    @cached_property
    def regression(self) -> LawOnRows:
        return LawOnRows(self.law, self.columns, self.levels, self.values)

    @cached_property
    def _cases(self) -> Cases:
        return self.regression.cases(self.values, self.table)

    @cached_property
    def likelihood(self) -> LawLikelihood:
        return LawLikelihood(self.regression, self._cases, self.priors, self.weights)

    def _as_cells(self, ends: np.ndarray) -> np.ndarray:
        return ends if self.traits.has_intervals else ends[0]

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        parameters = self.likelihood.of_rows(params, self._cases)
        ends, log_likelihood = self.regression.cells(self._cases, parameters)
        return self._as_cells(ends), log_likelihood

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the randomised quantile residuals of Dunn and Smyth (1996), twice.

        They serve both as the residuals and as their normal scores.
        """
        scores = self.observed(params)[0]
        if self.traits.has_intervals:
            # The seed comes from the data. With one seed for all, the columns of a table would get
            # the same uniforms, and any chance pattern in them would show in every sample.
            rng = np.random.default_rng(zlib.crc32(self.values.tobytes()))
            uniforms = rng.random(len(self.values))
            scores = np.clip(quantile_and_log_mass(*scores, uniforms)[0], *scores)
        return scores, scores

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        return LawAtParameters(self.name, self.likelihood, params, self.table)


class LawMargin(_LawBlock):
    """A `Law` whose parameters are sampled."""

    treatment = "joint"
    stands_alone = True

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

    @property
    def size(self) -> int:
        return len(self.likelihood.coordinates)

    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        ends, log_density, gradient = self.likelihood.evaluate(eta)
        return self._as_cells(ends), log_density, gradient

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        return self.likelihood.parameters(self.likelihood.x_at(eta))


class FixedLaw(HeldAtEstimate, _LawBlock):
    """A `Law` in a two-stage fit."""


def restored_law(values: np.ndarray, treatment: str, law: dict, **fields: Any) -> MarginBlock:
    """Return the margin of a saved fit, from the entries of its `spec`."""
    kind = LawMargin if treatment == LawMargin.treatment else FixedLaw
    return kind(values, Law(**law), **fields)
