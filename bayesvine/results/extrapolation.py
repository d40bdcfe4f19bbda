"""Warnings of conditions that lie far beyond the sample, where an answer is an extrapolation."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import MarginBlock
from bayesvine.messages import counted, quoted, warn

_RARITY = 100  # a condition is far out if it would take this many samples to meet it once
_FAR_FOR_A_COVARIATE = 0.5  # of its range


def reach_of_ranks(
    block: MarginBlock, params: Mapping[str, float], law: MarginAtParameters
) -> np.ndarray:
    """Return the next row's values past which a rank margin is far beyond its sample.

    Each tail is taken as exponential, with the mean excess of the outer sqrt(n) distinct values.
    """
    residuals = block.residuals(params)[0]
    levels = np.unique(residuals[np.isfinite(residuals)])
    outer = min(int(np.sqrt(len(levels))), len(levels) - 1)
    excesses = [levels[:outer].mean() - levels[outer], levels[-outer:].mean() - levels[-outer - 1]]
    reach = levels[[0, -1]] + np.log(_RARITY) * np.array(excesses)
    if not block.traits.has_filter:
        return reach
    # A filter's next value is linear in its residual, so two points determine the map.
    scores = np.array([-1.0, 1.0])
    z, values = law.innovations(scores), law.values(scores[None])[0]
    return values[0] + (reach - z[0]) * np.ptp(values) / np.ptp(z)


def reach_of_covariate(sample: np.ndarray) -> np.ndarray:
    """Return the values past which a covariate's slope is used far beyond its sample."""
    ends = np.array([np.nanmin(sample), np.nanmax(sample)])
    return ends + _FAR_FOR_A_COVARIATE * np.ptp(ends) * np.array([-1, 1])


def warn_if_far(
    name: str, bounds: np.ndarray, reach: np.ndarray, sample: np.ndarray, is_ranked: bool
) -> None:
    """Warn if some intervals, of shape (2, rows), lie wholly outside the reach."""
    low, high = bounds
    beyond = np.nan_to_num(np.maximum(low - reach[1], reach[0] - high), nan=-1.0)
    if not (beyond > 0).any():
        return
    worst = beyond.argmax()
    value = low[worst] if low[worst] > reach[1] else high[worst]
    rows = f" in {counted((beyond > 0).sum(), 'row')}" * (len(low) > 1)
    consequence = (
        "A rank margin can only guess how rare that is, so the answer may be far off; check the "
        "units, and compare with a parametric margin that suits the column"
        if is_ranked
        else "The answer assumes that its slope holds that far out; check the units"
    )
    warn(
        f"the condition on {quoted(name)} is far beyond the sample{rows}: it reaches {value:.4g}, "
        f"and the sample runs from {np.nanmin(sample):.4g} to {np.nanmax(sample):.4g}. "
        f"{consequence}",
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
