"""The argument `given`: values or intervals of variables and covariates to condition on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.design.sample_design import in_proportion
from bayesvine.margins.at_parameters import MarginAtParameters, MarginsAtParameters
from bayesvine.margins.external import ROW_NUMBER
from bayesvine.model.states import CopulaState
from bayesvine.numerics.normal import MAX_SCORE, to_scores
from bayesvine.results.pymc_regressors import NAME_THE_REGRESSORS
from bayesvine.vines.cells.intervals import UNKNOWN
from bayesvine.vines.conditioning import Given, parse_given
from bayesvine.walk.boxes import Box, collapsed, is_value
from bayesvine.walk.resampling import sample_in_box

_BEFORE_NEXT = 1e-6  # of a step; an upper border itself rounds to the next point of a grid
_NO_WIDTH = 1e-8  # a narrower interval of scores holds no value of a discrete variable


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked `given`: the conditions that the next row must meet.

    Attributes
    ----------
    bounds : dict
        The lower and upper bound of each given variable, by column number. They are probabilities
        if `is_in_quantiles`, and otherwise in the data's units.
    others : ndarray
        The rows of covariates that the scenario allows, with shape (columns, rows). They are the
        sample's rows that lie in any given intervals, with any given values substituted.
    origins : ndarray
        The position in the sample of each of those rows.
    """

    columns: Columns
    bounds: Given
    is_in_quantiles: bool
    others: np.ndarray
    origins: np.ndarray

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any] | None,
        scale: str,
        columns: Columns,
        others: np.ndarray,
        origins: np.ndarray,
    ) -> Scenario:
        """Check the user's `given`.

        `others` has the sample's covariates, as (columns, rows). `origins` are the positions of the
        rows that stand for the population.
        """
        if scale not in ("data", "quantile"):
            raise ValueError(f"scale must be 'data' or 'quantile', not {scale!r}")
        given = {} if given is None else given
        if not hasattr(given, "items"):
            raise TypeError("given maps a name to a value or to a (low, high) interval")
        given_variables: dict[str, Any] = {}
        given_others: dict[str, Any] = {}
        for name, value in given.items():
            if ROW_NUMBER in columns.row_pickers and str(name) not in columns.names:
                raise ValueError(
                    f"given names {name!r}, which is not among {list(columns.names)}. "
                    f"{NAME_THE_REGRESSORS}; or pick a row of the sample by its {ROW_NUMBER!r}"
                )
            is_other = str(name) in columns.others
            in_codes = coded(str(name), value, columns) if is_other or scale == "data" else value
            (given_others if is_other else given_variables)[name] = in_codes
        origins = origins if len(others) else origins[:1]
        others = others[:, origins]
        conditions = parse_given(given_others, columns.others, False)
        for position, (k, (low, high)) in enumerate(conditions.items()):
            picks_rows = columns.others[k] in columns.row_pickers
            others[k] = low if low == high and not picks_rows else others[k]
            is_allowed = (others[k] >= low) & (others[k] <= high)
            others, origins = others[:, is_allowed], origins[is_allowed]
            if not others.size:
                wanted = f"equal to {low:g}" if low == high else f"from {low:g} to {high:g}"
                rows = "row of the sample" + " that meets the other conditions" * bool(position)
                raise ValueError(
                    f"no {rows} has {columns.others[k]!r} {wanted}; "
                    + ("give a value that it has" if picks_rows else "give a value instead")
                )
        names = columns.variables if scale == "quantile" else columns.names
        bounds = parse_given(given_variables, names, scale == "quantile")
        return cls(columns, bounds, scale == "quantile", others, origins)

    def with_rows(self, positions: np.ndarray) -> Scenario:
        """Return the scenario that has only these of its rows of covariates, in this order."""
        return replace(self, others=self.others[:, positions], origins=self.origins[positions])

    def reweighted(self, factors: np.ndarray | None) -> Scenario:
        """Return the scenario whose rows recur in proportion to the sample's rows' factors."""
        return self if factors is None else self.with_rows(in_proportion(factors[self.origins]))

    def sample(
        self, margins: MarginsAtParameters, state: CopulaState, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Simulate n rows that meet the conditions.

        The results are their normal scores, their covariates, and the `attrs` that say how exact
        the simulation is.
        """
        box, log_row_weights = self.box(margins)
        found = sample_in_box(state.given(box), n, rng, log_row_weights)
        others = self.any_others(n, rng) if found.rows is None else self.others[:, found.rows]
        return found.scores, others, {"exact": found.exact, "effective_sample_size": found.worth}

    def any_others(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return n rows of covariates, drawn at random from those that the scenario allows."""
        return rng.choice(self.others, n, axis=1) if len(self.others) else np.empty((0, n))

    def table(self, others: np.ndarray) -> np.ndarray:
        """Return whole rows with these covariates. Variables without a given value are NaN."""
        unknown = np.full((len(self.columns.variables), others.shape[1]), np.nan)
        table = np.vstack([unknown, others])
        for j, (low, high) in self.bounds.items():
            table[j] = low if low == high else np.nan
        return table

    def law_of(self, j: int, law: MarginAtParameters, table: np.ndarray) -> MarginAtParameters:
        """Return variable j's margin for the rows of `table`, which must hold its covariates."""
        for covariate in law.predictors:
            if np.isnan(table[self.columns.names.index(covariate), 0]):
                name = self.columns.variables[j]
                raise ValueError(f"{covariate!r} is a covariate of {name!r}, so give its value too")
        return law.with_observed_covariates(table) if law.predictors else law

    def box(self, margins: MarginsAtParameters) -> tuple[Box, np.ndarray]:
        """Return the conditions as a box of normal scores, and the given values' log-density.

        Both have an entry for each row of covariates, or a single one if the covariates make no
        difference. The density is that of the margins alone.
        """
        if self.is_in_quantiles:
            bounds = self.bounds.items()
            return {j: to_scores(np.array(ends))[:, None] for j, ends in bounds}, np.zeros(1)
        varies = any(margins.columns[j].predictors for j in self.bounds)
        table = self.table(self.others if varies else self.others[:, :1])
        box = {}
        log_weights = np.zeros(table.shape[1])
        for j in self.bounds:
            ends, log_density = self._of_variable(j, margins.columns[j], table)
            box[j] = collapsed(ends)
            log_weights += log_density
        return box, collapsed(log_weights)

    def _of_variable(
        self, j: int, law: MarginAtParameters, table: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """Return the ends of one variable's score, and its log-density if that is a single score.

        For an interval of scores the second result is 0, since the walk finds its probability.
        """
        name = self.columns.variables[j]
        low, high = self.bounds[j]
        law = self.law_of(j, law, table)
        size = table.shape[1] if law.predictors else 1
        ends = np.repeat(UNKNOWN, size, axis=1)
        log_density = np.zeros(size)
        for side, value in enumerate(_before_rounding(law, low, high)):
            if np.isfinite(value):
                both, log_density = law.uncensored(np.full(size, value))
                ends[side] = np.clip(both[side], -MAX_SCORE, MAX_SCORE)
        is_too_high = (ends[0] >= MAX_SCORE).all() or low > law.support[1]
        if is_too_high or (ends[1] <= -MAX_SCORE).all() or high < law.support[0]:
            raise ValueError(
                f"the model gives {name!r} no chance of reaching "
                f"{low if is_too_high else high:g}; check its units"
            )
        if law.is_discrete and (ends[1] - ends[0] < _NO_WIDTH).all():
            place = f"be {low:g}" if low == high else f"lie from {low:g} to {high:g}"
            raise ValueError(
                f"{name!r} is discrete, and cannot {place}; give a value that it takes"
            )
        return ends, log_density if low == high and is_value(ends) else 0.0


def _before_rounding(law: MarginAtParameters, low: float, high: float) -> tuple[float, float]:
    """Return the values that round to those of a given interval, on any grid that the margin has.

    A single value stays one, since conditioning on it is then exact and barely differs.
    """
    if law.grid is None or low == high:
        return low, high
    start, end = law.grid.borders(low, high)
    return (start, end - _BEFORE_NEXT * law.grid.step) if start < end else (low, high)


def coded(name: str, value: Any, columns: Columns) -> Any:
    """Return a value or an interval with a category's labels replaced by their codes."""
    if name not in columns.categories:
        return value
    labels = list(value) if isinstance(value, list | tuple) else [value, value]
    codes = columns.categories[name].codes(pd.Series(labels, name=name, dtype=object))
    return [None if np.isnan(code) else code for code in codes]
