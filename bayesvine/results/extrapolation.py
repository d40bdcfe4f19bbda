"""Warnings of conditions that lie far beyond the sample, where an answer is an extrapolation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import MarginBlock
from bayesvine.messages import counted, quoted, warn

_RARITY = 100  # a condition is far out if it would take this many samples to meet it once
_FAR_FOR_A_COVARIATE = 0.5  # of its range
_OF_RANKS = (
    "A rank margin can only guess how rare that is, so the answer may be far off; check the units, "
    "and compare with a parametric margin that suits the column"
)
_AFTER_A_FILTER = "That range is for the next row, given the latest ones. "
_OF_A_COVARIATE = "The answer assumes that its slope holds that far out; check the units"


class Reach(NamedTuple):
    """The range that a column's sample covers, and the `limits` past which a value is far out."""

    covered: np.ndarray
    limits: np.ndarray
    consequence: str

    @classmethod
    def of_ranks(
        cls, block: MarginBlock, params: Mapping[str, float], law: MarginAtParameters
    ) -> Reach:
        """Return the reach of a rank margin, for the next row.

        Each tail is taken as exponential, with the mean excess of its outer sqrt(n) levels.
        """
        residuals = block.residuals(params)[0]
        levels = np.unique(residuals[np.isfinite(residuals)])
        if block.traits.has_filter:  # whose next value is linear in its residual
            scores = np.array([-1.0, 1.0])
            z, values = law.innovations(scores), law.values(scores[None])[0]
            levels = values[0] + (levels - z[0]) * np.ptp(values) / np.ptp(z)
        outer = min(int(np.sqrt(len(levels))), len(levels) - 1)
        below = levels[:outer].mean() - levels[outer]
        above = levels[-outer:].mean() - levels[-outer - 1]
        covered = levels[[0, -1]]
        limits = covered + np.log(_RARITY) * np.array([below, above])
        return cls(covered, limits, _AFTER_A_FILTER * block.traits.has_filter + _OF_RANKS)

    @classmethod
    def of_covariate(cls, sample: np.ndarray) -> Reach:
        covered = np.array([np.nanmin(sample), np.nanmax(sample)])
        leeway = _FAR_FOR_A_COVARIATE * np.ptp(covered)
        return cls(covered, covered + leeway * np.array([-1, 1]), _OF_A_COVARIATE)

    def check(self, name: str, bounds: np.ndarray) -> None:
        """Warn if some intervals, of shape (2, rows), lie wholly outside the limits."""
        low, high = bounds
        beyond = np.nan_to_num(np.maximum(low - self.limits[1], self.limits[0] - high), nan=-1.0)
        if not (beyond > 0).any():
            return
        worst = beyond.argmax()
        value = low[worst] if low[worst] > self.limits[1] else high[worst]
        rows = f" in {counted((beyond > 0).sum(), 'row')}" * (len(low) > 1)
        warn(
            f"the condition on {quoted(name)} is far beyond the sample{rows}: it reaches "
            f"{value:.4g}, and the sample covers only {self.covered[0]:.4g} to "
            f"{self.covered[1]:.4g}. {self.consequence}",
            UserWarning,
        )


def warn_if_far_quantile(name: str, bounds: Sequence[float], rows: int) -> None:
    """Warn if an interval of a rank margin's probabilities is far beyond its sample."""
    low, high = bounds
    if (tail := min(high, 1 - low)) * rows * _RARITY < 1:
        warn(
            f"the condition on {quoted(name)} is far beyond the sample: its tail has a probability "
            f"of {tail:.2g}, and there are {rows:,} rows. A rank margin can only guess the values "
            "there; compare with a parametric margin that suits the column",
            UserWarning,
        )
