"""The fitted data's normal scores and residuals, and replicates of those scores, for checks.

If the rows have weights, the scores are those of the design's representative rows.
"""

import numpy as np

from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_of_sample import completed_scores
from bayesvine.vines.cells.intervals import stacked


def typical_margins(contents: FitContents) -> list[dict[str, float]]:
    """Return each margin's parameters at their posterior medians."""
    medians = {name: np.median(draws, axis=(0, 1)) for name, draws in contents.margin_draws.items()}
    columns = range(len(contents.variables))
    return [{name: values[j].tolist() for name, values in medians.items()} for j in columns]


def observed_cells(contents: FitContents) -> list[np.ndarray]:
    """Return each column's normal scores, or their intervals' ends with the shape (2, rows)."""
    return [cells[..., contents.design.representative_rows()] for cells in _cells(contents)]


def _cells(contents: FitContents) -> list[np.ndarray]:
    pairs = zip(contents.margins, typical_margins(contents), strict=True)
    return [margin.observed(params)[0] for margin, params in pairs]


def _column_scores(contents: FitContents) -> np.ndarray:
    """Return the normal scores of the data's columns, with shape (columns, rows)."""
    state = contents.dependence.state(0, 0, contents.streams)
    return completed_scores(stacked(_cells(contents)), state, np.random.default_rng(0))


def observed_scores(contents: FitContents) -> np.ndarray:
    """Return the normal scores of the copula's variables, with shape (variables, rows).

    The margins' parameters are at their posterior medians. A value that is only an interval gets a
    random score, given the rest of its row, under the first draw's copula.
    """
    return _represented(contents, _copula_scores(contents))


def _represented(contents: FitContents, scores: np.ndarray) -> np.ndarray:
    design = contents.design
    return scores[:, design.representative_rows()] if design.is_weighted else scores


def _copula_scores(contents: FitContents) -> np.ndarray:
    scores = _column_scores(contents)
    past = contents.dependence.past
    # The variables of a lone column's copula are its lags.
    return past.windows(scores[0]) if past and len(scores) == 1 else scores


def edge_scores(post: Fitted, edge: str) -> np.ndarray:
    """Return the normal scores of an edge's two arguments."""
    contents = post.contents
    return _represented(contents, contents.dependence.edge_scores(edge, _copula_scores(contents)))


def replicated_scores(
    post: Fitted, draws: int, rows: int, columns: list[int], seed: Seed = None
) -> np.ndarray:
    """Simulate samples of scores from the posterior predictive, as (draws, columns, rows)."""
    thinned = Thinned.of(checked_table_fit(post), draws)
    streams = simulation_rng(post.contents, seed).spawn(draws)

    def sample(k: int) -> np.ndarray:
        draw = thinned[k * len(thinned) // draws]
        return draw.replicate_for_checks(rows, streams[k])[columns]

    return np.array(in_parallel(sample, range(draws)))


def residuals(post: Fitted) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """Return two series for each margin, which the checks of that margin use.

    The first should be independent from row to row. The second should be standard normal, and is
    None if the margin has no such check. If the copula models a column's own past, both are the
    innovations that it leaves.
    """
    contents = post.contents
    if (past := contents.dependence.past) and past.innovations:
        innovations = past.innovations(_column_scores(contents)[0])
        return [(innovations, innovations)]
    pairs = zip(contents.margins, typical_margins(contents), strict=True)
    found = []
    for margin, params in pairs:
        values, scores = margin.residuals(params)
        found.append((values, None if scores is None else scores[margin.representative_rows]))
    return found
