"""A margin that was fitted in a user's own PyMC model, kept as a SciPy distribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import LinearMargin
from bayesvine.margins.empirical.pseudo import Pseudo
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.normal import to_scores, to_uniforms

ROW_NUMBER = "row_number"
"""The last column of a table with such margins. It says which sample row's parameters to use."""


def parameter_names(law: str) -> list[str]:
    """Return the names of a SciPy distribution's parameters, in SciPy's order."""
    return [*(getattr(stats, law).shapes or "").replace(",", " ").split(), "loc", "scale"]


@dataclass(frozen=True, eq=False)
class External(LinearMargin):
    """A margin whose parameters were drawn by PyMC.

    Attributes
    ----------
    law : str
        The name of a distribution in `scipy.stats`.
    by_row : bool
        Whether each row has parameters of its own, as in a regression.
    """

    law: str
    by_row: bool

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

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        arguments = [np.atleast_1d(params[name]) for name in parameter_names(self.law)]
        rows = np.arange(len(self.values)) if self.by_row else None
        return _ExternalAtParameters(
            getattr(stats, self.law), np.array(np.broadcast_arrays(*arguments)), rows
        )

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        scores = self.observed(params)[0]
        return scores, scores


@dataclass(frozen=True, eq=False)
class _ExternalAtParameters(MarginAtParameters):
    """A SciPy distribution under one draw's parameters.

    Attributes
    ----------
    parameters : ndarray
        With shape (parameters, sample rows), or (parameters, 1) if all rows share them.
    rows : ndarray or None
        The sample rows whose parameters new values take, in turn. None if all rows share them.
    """

    law: Any
    parameters: np.ndarray
    rows: np.ndarray | None

    def _arguments_for(self, values: np.ndarray) -> np.ndarray:
        if self.rows is None:
            return self.parameters[:, 0]
        return self.parameters[:, np.resize(self.rows, values.shape)]

    @property
    def predictors(self) -> tuple[str, ...]:
        return () if self.rows is None else (ROW_NUMBER,)

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        if self.rows is None:
            return self
        count = self.parameters.shape[1]
        if not np.isin(rows[-1], np.arange(count)).all():
            raise ValueError(f"{ROW_NUMBER} must be a row of the sample, from 0 to {count - 1}")
        return replace(self, rows=rows[-1].astype(int))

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
