"""A wrapper that lets any margin have missing values.

The wrapped margin sees only the observed values. A missing value becomes an interval that spans the
whole line, so the copula integrates it out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import Gradient, MarginBlock
from bayesvine.margins.traits import MarginTraits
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
    return _WithGaps(values, inner.adapted_to("gaps"))


def _of_inner(name: str) -> Any:
    """Return a property that reads the attribute `name` of the wrapped margin."""
    return property(lambda self: getattr(self.inner, name))


@dataclass(frozen=True, eq=False)
class _WithGaps(MarginBlock):
    """The margin of a column with NaNs. `inner` is the margin of its observed values."""

    inner: MarginBlock

    # These concern only the observed values.
    spec = _of_inner("spec")
    size = _of_inner("size")
    likelihood = _of_inner("likelihood")
    parameters = _of_inner("parameters")
    residuals = _of_inner("residuals")
    cautions = _of_inner("cautions")

    @cached_property
    def _is_observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def _spread(self, observed: np.ndarray) -> np.ndarray:
        """Expand the last axis from the observed rows to all rows, with zeros in the gaps."""
        whole = np.zeros((*observed.shape[:-1], len(self.values)))
        whole[..., self._is_observed] = observed
        return whole

    @cached_property
    def weights(self) -> np.ndarray:
        return self._spread(self.inner.weights)

    def _ends(self, scores: np.ndarray) -> np.ndarray:
        return among_gaps(scores, self._is_observed)

    @cached_property
    def traits(self) -> MarginTraits:
        traits = self.inner.traits
        skips_days = traits.has_filter and not np.trim_zeros(self._is_observed, "f").all()
        return replace(traits, has_gaps=True, notes=traits.notes + (_ADJACENT,) * skips_days)

    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        cells, log_density, inner_gradient = self.inner.evaluate(eta)

        def gradient(by_end: np.ndarray) -> np.ndarray:
            by_end = by_end[:, self._is_observed]
            return inner_gradient(by_end if cells.ndim == 2 else by_end.sum(axis=0))

        return self._ends(cells), log_density, gradient

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray | None]:
        cells, slopes = self.inner.linearisation
        if slopes is not None:
            slopes = self._spread(slopes if cells.ndim == 2 else np.stack([slopes, slopes], axis=1))
        return self._ends(cells), slopes

    def row_terms(self, eta: np.ndarray) -> np.ndarray:
        return self._spread(self.inner.row_terms(eta))

    @property
    def influence(self) -> np.ndarray:
        return self._spread(self.inner.influence)

    def weighted(self, weights: np.ndarray) -> MarginBlock:
        return with_gaps(self.inner.weighted(weights[self._is_observed]), self._is_observed)

    def held_fixed(self) -> MarginBlock:
        return with_gaps(self.inner.held_fixed(), self._is_observed)

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        inner = self.inner.with_table(table[:, self._is_observed], variables)
        return with_gaps(inner, self._is_observed)

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        observed = None if replicate is None else replicate[self._is_observed]
        return self.inner.at_parameters(params, observed)

    def replicate_under(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        replicate = self.inner.replicate_under(factors[self._is_observed], rng)
        return None if replicate is None else self._spread(replicate)

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        scores, log_density = self.inner.observed(params)
        return self._ends(scores), None if log_density is None else self._spread(log_density)

    def rolling(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's location and scale. A gap takes those of the next observed row."""
        following = np.cumsum(self._is_observed) - self._is_observed
        after_last = self.inner.at_parameters(params).rolling(self.inner.values[-1:])
        location, scale = np.hstack([self.inner.rolling(params), after_last])[:, following]
        return location, scale
