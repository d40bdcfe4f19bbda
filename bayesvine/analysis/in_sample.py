"""The data as a fit sees them, and samples like them from the posterior predictive."""

import numpy as np

from bayesvine.analysis.scenarios import Thinned, simulation_rng
from bayesvine.inference.dynamic.posterior import DynamicPosterior
from bayesvine.inference.fitted import Fitted, checked_table_fit
from bayesvine.inference.serial.posterior import SerialPosterior
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.arguments import Seed
from bayesvine.vines.dependence import Wired
from bayesvine.vines.edges import Edge
from bayesvine.vines.serial import windows
from bayesvine.vines.transitions import Stationary


def typical_margins(post: Fitted) -> list[dict[str, float]]:
    """Each margin's parameters at their posterior medians."""
    medians = {name: np.median(post._arrays[name], axis=(0, 1)) for name in post._margin_names}
    columns = range(len(post._margins))
    return [{name: float(values[j]) for name, values in medians.items()} for j in columns]


def observed_scores(post: Fitted) -> np.ndarray:
    """The data's normal scores under the typical margins, as (variables, rows)."""
    pairs = zip(post._margins, typical_margins(post), strict=True)
    scores = np.stack([margin.observed(params)[0] for margin, params in pairs])
    return windows(scores[0], post._lags) if len(scores) == 1 else scores


def _typical_vine(post: Fitted) -> Wired:
    """The likeliest families at their median parameters."""
    columns = post._main_columns
    family, params = (
        np.concatenate(post._arrays[name])[:, columns] for name in ("family", "params")
    )
    codes = np.array([np.bincount(visits[visits >= 0]).argmax() for visits in family.T])
    medians = [np.median(params[family[:, e] == code, e], axis=0) for e, code in enumerate(codes)]
    return Wired(post._network(columns)[0], codes, np.array(medians))


def edge_scores(post: Fitted, edge: Edge) -> np.ndarray:
    """An edge's two arguments, under the typical vine; or, if that moves, under one draw's path."""
    column, scores = post._edges.index(edge), observed_scores(post)
    if post._rival:
        return scores[list(post._pairs[column][:2])]
    if isinstance(post, DynamicPosterior):
        return post._in_sample(0, 0, scores.shape[1]).arguments(scores)[column]
    return _typical_vine(post).arguments(scores)[post._main_columns == column][0]


def replicated_scores(
    post: Fitted, draws: int, rows: int, columns: list[int], seed: Seed = None
) -> np.ndarray:
    """So many samples of scores from the posterior predictive, as (draws, columns, rows)."""
    thinned, shape = Thinned.of(checked_table_fit(post), draws), (len(post.structure.names), rows)
    streams = simulation_rng(post, seed).spawn(draws)

    def sample(k: int) -> np.ndarray:
        scenario, noise = thinned[k * len(thinned) // draws], streams[k].standard_normal(shape)
        outlying = streams[k].random(rows) < post._outlier_share(scenario.chain, scenario.draw)
        return np.where(outlying, noise, scenario.replicate(noise))[columns]

    return np.array(in_parallel(sample, range(draws)))


def residuals(post: Fitted) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """By margin: what should be independent from row to row, and scores that should be normal.

    For a series, both are what its vine leaves unexplained, under the median parameters.
    """
    if isinstance(post, SerialPosterior):
        series = post._margins[0].observed(typical_margins(post)[0])[0]
        innovations = Stationary(_typical_vine(post)).innovations(series)
        return [(innovations, innovations)]
    pairs = zip(post._margins, typical_margins(post), strict=True)
    return [margin.residuals(params) for margin, params in pairs]
