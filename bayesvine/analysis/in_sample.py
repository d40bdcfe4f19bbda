"""The data as a fit sees them, and samples like them from the posterior predictive."""

import numpy as np

from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.vines.arguments import Seed
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split, stacked


def typical_margins(post: Fitted) -> list[dict[str, float]]:
    """Return each margin's parameters at their posterior medians."""
    medians = {name: np.median(own, axis=(0, 1)) for name, own in post.margin_draws.items()}
    columns = range(len(post.variables))
    return [{name: values[j].tolist() for name, values in medians.items()} for j in columns]


def _column_scores(post: Fitted) -> np.ndarray:
    pairs = zip(post.margins, typical_margins(post), strict=True)
    cells = stacked([margin.observed(params)[0] for margin, params in pairs])
    if (intervals := Intervals.of(cells, ANALYSIS_POINTS)) is None:
        return split(cells, None)[0]
    copula = post.dependence.state(0, 0, post.streams).in_sample(cells.shape[2])
    return copula.completed(intervals, np.random.default_rng(0))


def observed_scores(post: Fitted) -> np.ndarray:
    """Return the normal scores of the copula's variables, by row, under the typical margins.

    A cell that is an interval gets a score that is drawn given its row, under one draw's copula.
    """
    return post.dependence.structure_scores(_column_scores(post))


def edge_scores(post: Fitted, edge: str) -> np.ndarray:
    """Return the two columns of scores that an edge reads."""
    return post.dependence.edge_scores(edge, observed_scores(post))


def replicated_scores(
    post: Fitted, draws: int, rows: int, columns: list[int], seed: Seed = None
) -> np.ndarray:
    """Return so many samples of scores from the posterior predictive, as (draws, columns, rows)."""
    thinned = Thinned.of(checked_table_fit(post), draws)
    streams = simulation_rng(post, seed).spawn(draws)

    def sample(k: int) -> np.ndarray:
        return thinned[k * len(thinned) // draws].replicate(rows, streams[k])[columns]

    return np.array(in_parallel(sample, range(draws)))


def residuals(post: Fitted) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """By margin: what should be independent from row to row, and scores that should be normal.

    Where the copula models a column's own past, both are what it leaves unexplained.
    """
    innovations = post.dependence.innovations(_column_scores(post))
    if innovations is not None:
        return [(own, own) for own in innovations]
    pairs = zip(post.margins, typical_margins(post), strict=True)
    return [margin.residuals(params) for margin, params in pairs]
