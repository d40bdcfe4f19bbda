"""The exact rank likelihood, for a column that has few rows.

The modes of a `RankMargin` do not keep the scores in order. With few rows they are enough to put
every row on the copula's diagonal, whatever its ranks are, and tau then slides toward 1. So here
every gap between two sorted scores has a coordinate of its own, and no gap can be negative.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.margins.block import Gradient
from bayesvine.margins.empirical.order_statistics import middle_ranks
from bayesvine.margins.empirical.ranks import RankMargin
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.normal import MAX_SCORE

MOST_ROWS = 30
"""The most rows for which the rank likelihood is exact."""
_WEIGHTED = "The rank likelihood of weighted rows is approximated."
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class ExactRankMargin(RankMargin):
    """A rank margin whose coordinates are the normal scores of n + 1 exponential spacings.

    The spacings' partial sums, divided by their total, are n sorted uniform values. So the
    coordinates are exactly standard normal, given this column alone. A fit records only the weights
    of the leading modes, as for any other rank margin.

    With unequal weights, each spacing is multiplied by the distance between its two ranks. That is
    an approximation.
    """

    treatment = "exact latent ranks"

    @cached_property
    def traits(self) -> MarginTraits:
        notes = (_WEIGHTED,) if np.ptp(self.weights) else ()
        return replace(super().traits, notes=notes, has_no_mode=True)

    @property
    def size(self) -> int:
        return len(self.values) + 1

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, None]:  # type: ignore[override]
        return self.evaluate(np.zeros(self.size))[0], None

    @cached_property
    def _from_sorted_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The intercepts of the cells, and their slopes in each of the sorted scores."""
        n = len(self.values)
        return self._cells_and_slopes(np.zeros(n), np.eye(n))

    @cached_property
    def _distances(self) -> np.ndarray:
        """The n + 1 distances between neighbouring ranks, from 0 to n + 1."""
        return np.diff(middle_ranks(self._expected.shares), prepend=0, append=self.size)

    def row_terms(self, eta: np.ndarray) -> np.ndarray:
        return np.zeros(len(self.values))

    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        spacings, uniforms, scores = _order_statistics(eta, self._distances)
        intercepts, slopes = self._from_sorted_scores
        slopes = slopes.reshape(len(scores), -1)

        def gradient(by_cell: np.ndarray) -> np.ndarray:
            by_uniform = slopes @ by_cell.ravel() * np.exp(scores**2 / 2 + _LOG_ROOT_TWO_PI)
            through_sums = np.append(by_uniform[::-1].cumsum()[::-1], 0)
            by_sum = (through_sums - by_uniform @ uniforms) / (spacings * self._distances).sum()
            by_spacing = by_sum * self._distances
            return by_spacing * np.exp(spacings - eta**2 / 2 - _LOG_ROOT_TWO_PI) - eta

        return intercepts + (scores @ slopes).reshape(intercepts.shape), -eta @ eta / 2, gradient

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        scores = _order_statistics(eta, self._distances)[2]
        return super().parameters(self._expected.weights_of_modes(scores), errors)


def _order_statistics(
    eta: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the exponential spacings, the sorted uniform values, and their normal scores."""
    spacings = -special.log_ndtr(-eta)
    sums = (spacings * distances).cumsum(axis=-1)
    uniforms = sums[..., :-1] / sums[..., -1:]
    return spacings, uniforms, np.clip(special.ndtri(uniforms), -MAX_SCORE, MAX_SCORE)
