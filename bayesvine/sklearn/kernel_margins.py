"""A kernel density estimate of one column, which gives `VineDensity` its margins."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesvine.numerics.mixtures import bracket_quantiles

_MOST_KERNELS = 200
_WIDTHS = np.geomspace(0.02, 2, 12)  # the candidate bandwidths, relative to the local spread
_FOLDS = 4
_MOST_HELD_OUT = 500  # the most values of each fold that are scored
_BATCH = 2**13  # values that are evaluated at once, which limits the memory
_REACH = 40  # beyond this many widths from its centre, a kernel has no mass in double precision
_BISECTIONS = 50


@dataclass(frozen=True, eq=False)
class KernelMargin:
    """A mixture of logistic kernels, which are wider where the values are sparse."""

    centres: np.ndarray
    widths: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, rng: np.random.Generator) -> KernelMargin:
        """Return the estimate whose bandwidth has the highest cross-validated likelihood."""
        folds = np.array_split(rng.permutation(values), _FOLDS)
        scores = np.zeros(len(_WIDTHS))
        for k, held_out in enumerate(folds):
            rest = np.concatenate(folds[:k] + folds[k + 1 :])
            laws = (cls._with_width(rest, width) for width in _WIDTHS)
            scores += [law.logpdf(held_out[:_MOST_HELD_OUT]).sum() for law in laws]
        return cls._with_width(values, _WIDTHS[scores.argmax()])

    @classmethod
    def _with_width(cls, values: np.ndarray, width: float) -> KernelMargin:
        """Return the estimate with this relative bandwidth.

        To limit the number of kernels, neighbouring values are grouped, and each group has one. The
        groups are smallest in the tails. A kernel's width is proportional to the range of the fifth
        of the sample that lies around it.
        """
        values = np.sort(values)
        n = len(values)
        shares = (1 - np.cos(np.linspace(0, np.pi, _MOST_KERNELS, endpoint=False))) / 2
        starts = np.unique((shares * n).astype(int))
        counts = np.diff(starts, append=n)
        centres = np.add.reduceat(values, starts) / counts
        reach = max(n // 10, 2)
        middles = starts + counts // 2
        spans = values[np.minimum(middles + reach, n - 1)] - values[np.maximum(middles - reach, 0)]
        return cls(centres, width * np.maximum(spans, 1e-6 * values.std()) / 2, counts / n)

    def logpdf(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(self.weights / self.widths)
        parts = [
            special.logsumexp(logs + 2 * special.log_expit(z) - z, axis=1)
            for z in self._standardised(values)
        ]
        return np.concatenate(parts)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([special.expit(z) @ self.weights for z in self._standardised(values)])

    def quantiles(self, chances: np.ndarray) -> np.ndarray:
        """Return the quantiles at these probabilities, by bisection of the cdf."""
        reach = _REACH * self.widths
        ends = (self.centres - reach).min(), (self.centres + reach).max()
        bounds = [np.full(len(chances), end) for end in ends]
        low, high = bracket_quantiles(self.cdf, chances, bounds, _BISECTIONS)
        return (low + high) / 2

    def _standardised(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each value's distance from each kernel's centre, in widths, a batch at a time."""
        for batch in np.array_split(values, len(values) // _BATCH + 1):
            yield (batch[:, None] - self.centres) / self.widths
