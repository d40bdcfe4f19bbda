"""A margin that was fitted in a user's own model, and is kept as one of SciPy's distributions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayesvine.margins.base import Forecast, MarginBlock
from bayesvine.margins.nonparametric import Pseudo
from bayesvine.numerics.normal import to_scores, to_uniforms

ROW_NUMBER = "row_number"
"""The covariate that stands for all that differs between the sample's rows. It comes last."""


def parameter_names(law: str) -> list[str]:
    """Return those of a SciPy distribution, in its own order."""
    return [*(getattr(stats, law).shapes or "").replace(",", " ").split(), "loc", "scale"]


@dataclass(frozen=True, eq=False)
class External(MarginBlock):
    """`law` names the distribution. With `by_row`, a draw has parameters for each row."""

    law: str
    by_row: bool

    treatment = "joint, in PyMC"
    likelihood_scale = "the data's"

    @property
    def spec(self) -> dict[str, Any]:
        return {"scipy": self.law, "by_row": self.by_row}

    @property
    def description(self) -> str:
        return self.law + ", by row" * self.by_row

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return Pseudo(self.values).linearisation

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Forecast:
        own = [np.atleast_1d(params[name]) for name in parameter_names(self.law)]
        rows = np.arange(len(self.values)) if self.by_row else None
        return _ExternalForecast(
            getattr(stats, self.law), np.array(np.broadcast_arrays(*own)), rows
        )

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        return self.forecast(params, None).score(self.values)

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        scores = self.observed(params)[0]
        return scores, scores


@dataclass(frozen=True, eq=False)
class _ExternalForecast(Forecast):
    """`parameters` go by name and by row of the sample. Values take those of `rows`, in turn."""

    law: Any
    parameters: np.ndarray
    rows: np.ndarray | None

    def _for(self, values: np.ndarray) -> np.ndarray:
        if self.rows is None:
            return self.parameters[:, 0]
        return self.parameters[:, np.resize(self.rows, values.shape)]

    @property
    def predictors(self) -> tuple[str, ...]:
        return () if self.rows is None else (ROW_NUMBER,)

    def beside(self, rows: np.ndarray) -> Forecast:
        if self.rows is None:
            return self
        count = self.parameters.shape[1]
        if not np.isin(rows[-1], np.arange(count)).all():
            raise ValueError(f"{ROW_NUMBER} must be a row of the sample, from 0 to {count - 1}")
        return replace(self, rows=rows[-1].astype(int))

    def values(self, scores: np.ndarray) -> np.ndarray:
        return self.law.ppf(to_uniforms(scores), *self._for(scores))

    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = self._for(values)
        below, above = self.law.cdf(values, *own), self.law.sf(values, *own)
        scores = np.where(below < above, to_scores(below), -to_scores(above))
        return scores, self.law.logpdf(values, *own)

    def uncensored(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.ends(values), self.score(values)[1]

    def moments_among(self, own: np.ndarray, table: np.ndarray) -> tuple[float, float]:
        totals = own.sum(axis=0)
        return (totals.mean(), totals.var()) if self.predictors else self.moments(len(own))

    def has_light_tails(self, days: int) -> bool:
        return self.rows is None and self.law.name not in ("t", "cauchy")
