"""The fitted data's normal scores and residuals, and replicates of those scores, for checks."""

import numpy as np

from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split, stacked


def typical_margins(post: Fitted) -> list[dict[str, float]]:
    """Return each margin's parameters at their posterior medians."""
    medians = {name: np.median(draws, axis=(0, 1)) for name, draws in post.margin_draws.items()}
    columns = range(len(post.variables))
    return [{name: values[j].tolist() for name, values in medians.items()} for j in columns]


def observed_cells(post: Fitted) -> list[np.ndarray]:
    """Return each column's normal scores, or their intervals' ends with the shape (2, rows)."""
    pairs = zip(post.margins, typical_margins(post), strict=True)
    return [margin.observed(params)[0] for margin, params in pairs]


def _column_scores(post: Fitted) -> np.ndarray:
    """Return the normal scores of the data's columns, with shape (columns, rows)."""
    cells = stacked(observed_cells(post))
    if (intervals := Intervals.of(cells, ANALYSIS_POINTS)) is None:
        return split(cells, None)[0]
    copula = post.dependence.state(0, 0, post.streams).in_sample(cells.shape[2])
    return copula.completed(intervals, np.random.default_rng(0))


def observed_scores(post: Fitted) -> np.ndarray:
    """Return the normal scores of the copula's variables, with shape (variables, rows).

    The margins' parameters are at their posterior medians. A value that is only an interval gets a
    random score, given the rest of its row, under the first draw's copula.
    """
    return post.dependence.structure_scores(_column_scores(post))


def edge_scores(post: Fitted, edge: str) -> np.ndarray:
    """Return the normal scores of an edge's two arguments."""
    return post.dependence.edge_scores(edge, observed_scores(post))


def replicated_scores(
    post: Fitted, draws: int, rows: int, columns: list[int], seed: Seed = None
) -> np.ndarray:
    """Simulate samples of scores from the posterior predictive, as (draws, columns, rows)."""
    thinned = Thinned.of(checked_table_fit(post), draws)
    streams = simulation_rng(post, seed).spawn(draws)

    def sample(k: int) -> np.ndarray:
        return thinned[k * len(thinned) // draws].replicate(rows, streams[k])[columns]

    return np.array(in_parallel(sample, range(draws)))


def residuals(post: Fitted) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """Return two series for each margin, which the checks of that margin use.

    The first should be independent from row to row. The second should be standard normal, and is
    None if the margin has no such check. If the copula models a column's own past, both are the
    innovations that it leaves.
    """
    innovations = post.dependence.innovations(_column_scores(post))
    if innovations is not None:
        return [(series, series) for series in innovations]
    pairs = zip(post.margins, typical_margins(post), strict=True)
    return [margin.residuals(params) for margin, params in pairs]
