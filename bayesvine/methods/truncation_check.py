"""A check of whether a truncated vine leaves out dependence that the sample clearly has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.margins.block import MarginBlock
from bayesvine.margins.checks import FAILED_CHECK, median_scores
from bayesvine.messages import counted, kept_warnings, quoted, warn_of
from bayesvine.results.contents import FitContents

_DRAWS = 8
_ROWS_PER_DRAW = 1024
_LEAST_DIFFERENCE = 0.1  # between two rank correlations, for it to matter
_MOST_UNORDERED = 0.03  # the share of pairs of rows whose order censoring may hide
# With these features, the fit is not meant to have the sample's plain rank correlations.
_UNLIKE_THE_SAMPLE = frozenset({"unequal weights", "outliers"})
_FISHER_VARIANCE = 1.06  # n - 3 times the variance of arctanh of Spearman's rho, roughly


def check_truncation(contents: FitContents) -> None:
    """Warn if the fit's truncation drops clear dependence, and add that to the fit's warnings."""
    if contents.description.is_truncated and _UNLIKE_THE_SAMPLE.isdisjoint(contents.features):
        with kept_warnings(contents.warnings) as warnings:
            warn_of(_dropped_dependence(contents))
        contents.settings["warnings"][:] = warnings


def _dropped_dependence(contents: FitContents) -> Iterator[str]:
    """Yield a warning if pairs without an edge have other rank correlations than the fit's."""
    margins = zip(contents.margins, contents.margin_params(0, 0), strict=True)
    cells = [margin.observed(params)[0] for margin, params in margins]
    scores = pd.DataFrame(np.transpose(list(map(median_scores, cells))))
    known = scores.where(contents.data.notna().to_numpy())
    ranks = known.iloc[contents.design.representative_rows()].rank(pct=True)
    observed = ranks.corr().to_numpy()
    implied = _implied_correlations(contents, ranks)

    lacks_edge = np.triu(np.ones(observed.shape, bool), k=1)
    for edge in contents.structure.edges:
        first, second = sorted(map(contents.variables.index, edge.conditioned))
        lacks_edge[first, second] = False
    is_known = ranks.notna().to_numpy(float)
    rows = np.maximum(is_known.T @ is_known / contents.design.effect - 3, 1)
    errors = np.sqrt(_FISHER_VARIANCE * (1 / rows + 1 / (_DRAWS * _ROWS_PER_DRAW)))
    in_sample, in_fit = np.arctanh(np.clip([observed, implied], -0.999, 0.999))
    limit = -special.ndtri(FAILED_CHECK / 2 / lacks_edge.sum())
    differences = np.abs(observed - implied)
    is_missed = lacks_edge & (np.abs(in_sample - in_fit) > limit * errors)
    has_order = list(map(_has_known_order, contents.margins, cells))
    is_missed &= np.outer(has_order, has_order) & (differences > _LEAST_DIFFERENCE)
    if not is_missed.any():
        return
    i, j = np.unravel_index(np.where(is_missed, differences, 0).argmax(), is_missed.shape)
    yield (
        f"the vine is truncated after {counted(contents.structure.truncation, 'tree')}, and misses "
        f"clear dependence in {is_missed.sum():,} of {counted(lacks_edge.sum(), 'pair')} that "
        f"no edge joins. The rank correlation of {quoted(contents.variables[i])} and "
        f"{quoted(contents.variables[j])} is {observed[i, j]:z.2f} in the sample, but "
        f"{implied[i, j]:z.2f} in the fit, and the intervals do not allow for that; fit more "
        "trees, with a larger `truncation` or with none"
    )


def _has_known_order(margin: MarginBlock, cells: np.ndarray) -> bool:
    """Return whether censoring leaves the order of nearly all rows known, as a single limit does.

    Otherwise it weakens the sample's rank correlations, which then say nothing against the fit.
    """
    if not margin.traits.is_censored or cells.ndim == 1:
        return True
    known = cells[:, ~np.isnan(margin.values)]
    ranks = pd.Series(median_scores(known)).rank(pct=True)
    # An interval's probability is its share of the rows, if those are all tied in it.
    unordered = np.ptp(special.ndtr(known), axis=0) - ranks.map(ranks.value_counts(normalize=True))
    return bool(unordered.mean() < _MOST_UNORDERED)


def _implied_correlations(contents: FitContents, ranks: pd.DataFrame) -> np.ndarray:
    """Return the rank correlations of simulated rows, which are given the sample's ties."""
    rng = np.random.default_rng(0)
    chains, length = contents.shape
    draws = [contents.draw(k % chains, k * length // _DRAWS) for k in range(_DRAWS)]
    simulated = np.hstack([draw.replicate(_ROWS_PER_DRAW, rng) for draw in draws])
    tied = [
        np.quantile(ranks[j].dropna(), special.ndtr(scores), method="inverted_cdf")
        for j, scores in enumerate(simulated)
    ]
    return pd.DataFrame(np.transpose(tied)).corr().to_numpy()
