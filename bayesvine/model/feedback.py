"""How far the copula has pulled each margin from what its own column says."""

import numpy as np
from scipy import special

from bayesvine.margins.collection import Margins, consecutive_slices

_DRAWS = 32


def agreement_with_columns(margins: Margins, eta: np.ndarray) -> np.ndarray:
    """Return a p-value for each margin of a joint posterior, or NaN for one that has no likelihood.

    The statistic is the draws' mean deviance from the mode of the margin's own posterior. If the
    model is right, its mean is the number of coordinates, and it varies less than a chi-square.
    """
    draws = eta[:: -(-len(eta) // _DRAWS)]
    places = consecutive_slices(block.size for block in margins.blocks)
    p_values = np.full(len(places), np.nan)
    for j, (block, place) in enumerate(zip(margins.blocks, places, strict=True)):
        if block.stands_alone:
            at_mode = block.alone(np.zeros(block.size))[0]
            deviance = 2 * np.mean([at_mode - block.alone(own[place])[0] for own in draws])
            p_values[j] = special.chdtrc(block.size, max(deviance, 0))
    return p_values
