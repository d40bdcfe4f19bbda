"""A diagnostic of how far the copula has pulled each margin away from its own column's fit."""

import numpy as np
from scipy import special

from bayesvine.margins.alone import log_posterior_alone
from bayesvine.margins.collection import Margins, consecutive_slices

_DRAWS = 32  # the most draws over which the deviance is averaged


def agreement_with_columns(margins: Margins, eta: np.ndarray) -> np.ndarray:
    """Return a p-value for each margin of a joint posterior, or NaN if it has no likelihood.

    `eta` has the margins' coordinates, in a row for each draw. The statistic is the draws' mean
    deviance from the mode that the margin has when it is fitted alone. If the model is right, the
    statistic's mean is the number of the margin's coordinates, and it varies less than a chi-square
    variable. So the p-value from the chi-square distribution is conservative.
    """
    draws = eta[:: -(-len(eta) // _DRAWS)]
    places = consecutive_slices(block.size for block in margins.blocks)
    p_values = np.full(len(places), np.nan)
    for j, (block, place) in enumerate(zip(margins.blocks, places, strict=True)):
        if block.traits.stands_alone:
            at_mode = log_posterior_alone(block, np.zeros(block.size))[0]
            deviance = 2 * np.mean(
                [at_mode - log_posterior_alone(block, draw[place])[0] for draw in draws]
            )
            p_values[j] = special.chdtrc(block.size, max(deviance, 0))
    return p_values
