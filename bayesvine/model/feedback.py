"""A diagnostic of how far the copula has pulled each margin away from its own column's fit."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesvine.margins.alone import log_posterior_alone
from bayesvine.margins.checks import FAILED_CHECK
from bayesvine.margins.collection import Margins, consecutive_slices
from bayesvine.messages import listed, quoted

_DRAWS = 32  # the most draws over which the deviance is averaged
_GAPS_LEVEL = 0.05  # the chance that gaps which are completely at random seem not to be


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


def biased_by_gaps(scores: pd.DataFrame, fitted_alone: Collection[str]) -> Iterator[str]:
    """Yield a warning if a margin that the copula does not inform has selective gaps.

    `scores` are the variables' normal scores, so that what a filter explains is not counted.
    """
    selective = scores.columns[has_selective_gaps(scores.to_numpy(), FAILED_CHECK)]
    if biased := [name for name in selective if name in fitted_alone]:
        yield (
            f"the gaps in {listed(map(quoted, biased))} depend on other columns, so the observed "
            "values are not a fair sample, but each margin is fitted to those alone. That can bias "
            "the margin and its dependence badly; use `fit` without two_stage, and with the margin "
            "'ranks' or with a parametric one and feedback=True"
        )


def has_selective_gaps(table: np.ndarray, level: float = _GAPS_LEVEL) -> np.ndarray:
    """Return whether each column's gaps depend on the other columns, of a table by row and column.

    Such a column's observed values are not a fair sample of it. Its fit alone is then biased, and
    the copula is right to pull it away. The other columns' normal scores, and their squares, are
    tested for a correlation with the gaps.
    """
    is_gap = np.isnan(table)
    found = np.zeros(table.shape[1], bool)
    if not is_gap.any():
        return found
    ranks = stats.rankdata(table, axis=0, nan_policy="omit")
    scores = special.ndtri(ranks / (np.sum(~is_gap, axis=0) + 1))
    terms = np.ma.masked_invalid(np.hstack([scores, scores**2]))
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    bound = stats.norm.isf(level / (4 * max(table.shape[1] - 1, 1)))
    for j in np.flatnonzero(is_gap.any(axis=0)):
        in_gaps = terms[is_gap[:, j]]
        count = in_gaps.count(axis=0)
        # This is the variance of a sum of standardised terms that are drawn without replacement.
        variance = count * (1 - count / np.maximum(terms.count(axis=0), 1))
        found[j] = np.ma.filled(
            abs(in_gaps.sum(axis=0)) / np.ma.sqrt(variance) > bound, False
        ).any()
    return found
