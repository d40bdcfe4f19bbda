"""A wrapper that lets any margin have missing values.

The wrapped margin sees only the observed values. A missing value becomes an interval that spans the
whole line, so the copula integrates it out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.margins.base import MarginAtParameters, MarginBlock, NonlinearMargin
from bayesvine.vines.cells.intervals import among_gaps

_ADJACENT = (
    "A time-series margin skips its column's missing values, and takes the values on either side "
    "of a gap as adjacent."
)


def with_gaps(inner: MarginBlock, is_observed: np.ndarray) -> MarginBlock:
    """Return the margin of a whole column, from that of its observed values."""
    if is_observed.all():
        return inner
    values = np.full(len(is_observed), np.nan)
    values[is_observed] = inner.values
    kind = _NonlinearWithGaps if isinstance(inner, NonlinearMargin) else _WithGaps
    return kind(values, inner.beside_gaps())


def _of_inner(name: str) -> Any:
    """Return a property that reads the attribute `name` of the wrapped margin."""
    return property(lambda self: getattr(self.inner, name))


@dataclass(frozen=True, eq=False)
class _WithGaps(MarginBlock):
    """The margin of a column with NaNs. `inner` is the margin of its observed values."""

    inner: MarginBlock

    has_intervals = True

    @cached_property
    def _is_observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def _spread(self, observed: np.ndarray) -> np.ndarray:
        """Expand the last axis from the observed rows to all rows, with zeros in the gaps."""
        whole = np.zeros((*observed.shape[:-1], len(self.values)))
        whole[..., self._is_observed] = observed
        return whole

    def _ends(self, scores: np.ndarray) -> np.ndarray:
        return among_gaps(scores, self._is_observed)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        scores, slopes = self.inner.linearisation
        slopes = slopes if scores.ndim == 2 else np.stack([slopes, slopes], axis=1)
        return self._ends(scores), self._spread(slopes)

    def scores_at(self, eta: np.ndarray) -> np.ndarray:
        return self._ends(self.inner.scores_at(eta))

    @property
    def influence(self) -> np.ndarray:
        return self._spread(self.inner.influence)

    @property
    def notes(self) -> list[str]:
        has_inner_gaps = not np.trim_zeros(self._is_observed, "f").all()
        return self.inner.notes + [_ADJACENT] * (self.has_filter and has_inner_gaps)

    def on(self, values: np.ndarray) -> MarginBlock:
        return with_gaps(self.inner.on(values[self._is_observed]), self._is_observed)

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        inner = self.inner.with_table(table[:, self._is_observed], variables)
        return with_gaps(inner, self._is_observed)

    def forecast(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> MarginAtParameters:
        own = None if replicate is None else replicate[self._is_observed]
        return self.inner.forecast(params, own)

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        scores, log_density = self.inner.observed(params)
        return self._ends(scores), None if log_density is None else self._spread(log_density)

    def rolling(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's location and scale. A gap takes those of the next observed row."""
        following = np.cumsum(self._is_observed) - self._is_observed
        after_last = self.inner.forecast(params, None).rolling(self.inner.values[-1:])
        location, scale = np.hstack([self.inner.rolling(params), after_last])[:, following]
        return location, scale

    # Everything else is delegated to the wrapped margin.

    spec = _of_inner("spec")
    treatment = _of_inner("treatment")
    description = _of_inner("description")
    likelihood_scale = _of_inner("likelihood_scale")
    needs_replicate = _of_inner("needs_replicate")
    has_filter = _of_inner("has_filter")
    has_volatility_filter = _of_inner("has_volatility_filter")
    is_ranked = _of_inner("is_ranked")
    is_censored = _of_inner("is_censored")
    stands_alone = _of_inner("stands_alone")
    stretches = _of_inner("stretches")
    problem = _of_inner("problem")
    cautions = _of_inner("cautions")
    alone = _of_inner("alone")
    parameters = _of_inner("parameters")
    prior_parameters = _of_inner("prior_parameters")
    residuals = _of_inner("residuals")


class _NonlinearWithGaps(_WithGaps, NonlinearMargin):
    inner: NonlinearMargin

    new_tape = _of_inner("new_tape")

    def forward(self, eta: np.ndarray, tape: Any) -> tuple[np.ndarray, float]:
        scores, log_density = self.inner.forward(eta, tape)
        return self._ends(scores), log_density

    def backward(self, eta: np.ndarray, tape: Any, by_score: np.ndarray) -> np.ndarray:
        own = by_score[:, self._is_observed]
        return self.inner.backward(eta, tape, own if self.inner.has_intervals else own.sum(axis=0))
