"""Quantiles of the posterior predictive distribution, which is a mixture over the draws."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesvine.analysis.prediction.conditional import TargetMargin, levels_of
from bayesvine.numerics.mixtures import bracket_quantiles
from bayesvine.numerics.tabulated import interpolate_rows
from bayesvine.numerics.threads import in_parallel

_HALVINGS = 12  # steps of the bisection
_INSIDE = 1e-7  # a step down from the top of a point mass's interval of scores, to get inside it


def mixture_quantiles(
    laws: Sequence[tuple[TargetMargin, np.ndarray]], chances: np.ndarray
) -> np.ndarray:
    """Return the mixture's quantiles, with shape (rows, probabilities).

    `laws` has each draw's margin, and its conditional quantiles of the normal score.
    """
    levels = special.ndtri(chances)
    grid = levels_of(laws[0][1])
    by_draw = [margin.values(interpolate_rows(levels, grid, scores)) for margin, scores in laws]

    def cdf(values: np.ndarray) -> np.ndarray:
        return np.mean(in_parallel(lambda law: law[0].cdf(law[1], values), laws), axis=0)

    low, high = bracket_quantiles(cdf, chances, by_draw, _HALVINGS)

    # If there is a point mass at the quantile, the bisection stops just above it.
    margin = laws[0][0]
    at_or_below = margin.values(margin.scores(high) - _INSIDE)
    if margin.law.is_discrete:
        return at_or_below
    least = np.min(by_draw, axis=0)
    is_inside = (low <= at_or_below) & (at_or_below <= high)
    return np.select([low == least, is_inside], [least, at_or_below], high)
