"""A margin that was fitted in a user's own PyMC model, kept as a SciPy distribution.

A saved fit has no PyMC graph. It has each sample row's parameters, and their slopes in the *linear*
regressors: those in which every parameter, or its logarithm, is linear. A new row starts from one
sample row's parameters, and moves along the slopes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import LinearMargin, MarginBlock
from bayesvine.margins.empirical.pseudo import Pseudo
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.normal import to_scores, to_uniforms

ROW_NUMBER = "row_number"
"""The last column of a table with such margins. It says which sample row's parameters to use."""


def parameter_names(law: str) -> list[str]:
    """Return the names of a SciPy distribution's parameters, in SciPy's order."""
    return [*(getattr(stats, law).shapes or "").replace(",", " ").split(), "loc", "scale"]


def slopes_name(parameter: str, of_logarithm: bool) -> str:
    """Return the name under which a result keeps the slopes of a parameter, or of its logarithm."""
    return f"{'log_' * of_logarithm}{parameter}_slopes"


@dataclass(frozen=True, eq=False)
class External(LinearMargin):
    """A margin whose parameters were drawn by PyMC.

    Attributes
    ----------
    law : str
        The name of a distribution in `scipy.stats`.
    by_row : bool
        Whether each row has parameters of its own, as in a regression.
    regressors : ndarray
        The sample's values of any named regressors, by regressor and row.
    """

    law: str
    by_row: bool
    regressors: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def traits(self) -> MarginTraits:
        description = self.law + ", by row" * self.by_row
        return MarginTraits(description, "joint, in PyMC", has_covariates=self.by_row)

    @property
    def spec(self) -> dict[str, Any]:
        return {"scipy": self.law, "by_row": self.by_row}

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return Pseudo(self.values).linearisation

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        return replace(self, regressors=table[variables:-1]) if self.by_row else self

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        law, names = getattr(stats, self.law), parameter_names(self.law)
        parameters = np.array(np.broadcast_arrays(*(np.atleast_1d(params[n]) for n in names)))
        if not self.by_row:
            return _ExternalAtParameters(law, parameters, None)
        flat = np.zeros(len(self.regressors))
        slopes, log_slopes = (
            np.array([params.get(slopes_name(name, of_logarithm), flat) for name in names])
            for of_logarithm in (False, True)
        )
        by_row = np.broadcast_to(parameters, (len(names), len(self.values)))
        regression = _RowParameters(by_row, self.regressors, slopes, log_slopes)
        return _ExternalAtParameters(law, by_row, regression)

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        scores = self.observed(params)[0]
        return scores, scores


@dataclass(frozen=True, eq=False)
class _RowParameters:
    """The sample rows' parameters under one draw, and how they follow the regressors.

    Attributes
    ----------
    parameters, regressors : ndarray
        Their values, with a column for each row of the sample.
    slopes, log_slopes : ndarray
        Those of the parameters and of their logarithms, by parameter and regressor. A parameter has
        slopes of one kind, and zeros for the other.
    """

    parameters: np.ndarray
    regressors: np.ndarray
    slopes: np.ndarray
    log_slopes: np.ndarray

    def at(self, rows: np.ndarray) -> np.ndarray:
        """Return the parameters of rows whose last columns are the regressors and `ROW_NUMBER`."""
        count = self.parameters.shape[1]
        if not np.isin(rows[-1], np.arange(count)).all():
            raise ValueError(f"{ROW_NUMBER} must be a row of the sample, from 0 to {count - 1}")
        numbers = rows[-1].astype(int)
        start = self.parameters[:, numbers]
        if not len(self.regressors):
            return start
        steps = rows[-1 - len(self.regressors) : -1] - self.regressors[:, numbers]
        return start * np.exp(self.log_slopes @ steps) + self.slopes @ steps


@dataclass(frozen=True, eq=False)
class _ExternalAtParameters(MarginAtParameters):
    """A SciPy distribution under one draw's parameters.

    Attributes
    ----------
    parameters : ndarray
        With a column for each row, which new values take in turn, or one that all rows share.
    by_row : _RowParameters or None
        What gives the parameters of other rows. None if all rows share them.
    """

    law: Any
    parameters: np.ndarray
    by_row: _RowParameters | None

    def _arguments_for(self, values: np.ndarray) -> np.ndarray:
        if self.by_row is None:
            return self.parameters[:, 0]
        return self.parameters[:, np.resize(np.arange(self.parameters.shape[1]), values.shape)]

    @property
    def predictors(self) -> tuple[str, ...]:
        return () if self.by_row is None else (ROW_NUMBER,)

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        if self.by_row is None:
            return self
        parameters = self.by_row.at(rows)
        if np.isnan(self.law.support(*parameters)).any():
            raise ValueError(
                f"these values of the regressors give the margin {self.law.name!r} a parameter "
                "outside its range, such as a negative scale; give values nearer the sample's"
            )
        return replace(self, parameters=parameters)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return self.law.ppf(to_uniforms(scores), *self._arguments_for(scores))

    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arguments = self._arguments_for(values)
        below = self.law.cdf(values, *arguments)
        above = self.law.sf(values, *arguments)
        scores = np.where(below < above, to_scores(below), -to_scores(above))
        return scores, self.law.logpdf(values, *arguments)

    def uncensored(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.ends(values), self.score(values)[1]

    def with_light_tails(self, days: int) -> MarginAtParameters | None:
        return None if self.predictors or self.law.name in ("t", "cauchy") else self
