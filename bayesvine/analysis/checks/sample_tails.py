"""Which of the sample's rows are in each variable's tails, without ever splitting a tie.

Tied values get random scores under the fitted copula. A tail that ended within a tie would depend
on those, and so would agree with the model whatever the data were.

Tails are numbered: of d variables, tail j is variable j's lower tail, and tail d + j its upper.
"""

import numpy as np

from bayesvine.analysis.in_sample import observed_cells
from bayesvine.margins.block import MarginBlock
from bayesvine.results.contents import FitContents

_ROUNDING = 1e-9  # intervals of scores that overlap by less than this only touch


def rows_in_tails(
    contents: FitContents, scores: np.ndarray, q: float, *, nearest: bool = False
) -> np.ndarray:
    """Return whether each row is in each tail of probability q, by tail and row.

    `scores` are the sample's `observed_scores`. A tail is widened to the end of a tie, unless it
    would then hold every row. With `nearest`, it goes to the tie's nearer end.
    """
    each = zip(
        contents.margins, observed_cells(contents), scores, known_values(contents), strict=True
    )
    lower, upper = [], []
    for margin, cells, completed, is_known in each:
        ends = np.broadcast_to(completed if has_overlaps(margin) else cells, (2, len(completed)))
        lower.append(_lower_tail(ends, completed, is_known, q, nearest))
        upper.append(_lower_tail(-ends[::-1], -completed, is_known, q, nearest))
    return np.array(lower + upper)


def known_values(contents: FitContents) -> np.ndarray:
    """Return whether each of the `observed_scores` is of a value that is not missing."""
    return contents.representative[list(contents.variables)].notna().to_numpy().T


def has_overlaps(margin: MarginBlock) -> bool:
    """Return whether the data leave the order of a column's scores partly unknown."""
    return margin.traits.is_censored or (margin.traits.has_covariates and margin.traits.has_atoms)


def nominal_size(q: float, rows: int) -> int:
    """Return how many of so many rows are in a tail of probability q, if none are tied."""
    return max(int(q * (rows + 1)), 1)


def _lower_tail(
    ends: np.ndarray, scores: np.ndarray, is_known: np.ndarray, q: float, nearest: bool
) -> np.ndarray:
    known = np.flatnonzero(is_known)
    order = known[np.lexsort(ends[::-1, known])]
    low, high = ends[:, order]
    is_apart = np.maximum.accumulate(high)[:-1] <= low[1:] + _ROUNDING
    sizes = 1 + np.flatnonzero(is_apart & (low[:-1] < high[1:]))
    wanted = nominal_size(q, len(order))
    if not len(sizes):
        return scores <= np.sort(scores[known])[wanted - 1]
    wider = sizes[sizes >= wanted]
    size = wider[0] if len(wider) and not nearest else sizes[np.abs(sizes - wanted).argmin()]
    inside = ~is_known & (scores <= high[:size].max())
    inside[order[:size]] = True
    return inside
