"""The data as a fit sees them, and samples like them from the posterior predictive."""

import numpy as np

from bayesvine.analysis.scenarios import Thinned, simulation_rng
from bayesvine.inference.fitted import Fitted
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.arguments import Seed
from bayesvine.vines.edges import Edge


def typical_margins(post: Fitted) -> list[dict[str, float]]:
    """Each margin's parameters at their posterior medians."""
    medians = {name: np.median(post._arrays[name], axis=(0, 1)) for name in post._margin_names}
    columns = range(len(post.structure.names))
    return [{name: float(values[j]) for name, values in medians.items()} for j in columns]


def observed_scores(post: Fitted) -> np.ndarray:
    """The data's normal scores under the typical margins, as (variables, rows)."""
    pairs = zip(post._margins, typical_margins(post), strict=True)
    return np.stack([margin.observed(params)[0] for margin, params in pairs])


def edge_scores(post: Fitted, edge: Edge) -> np.ndarray:
    """An edge's two arguments, under the likeliest families at their median parameters."""
    if post._rival:
        return observed_scores(post)[list(post._pairs[post._edges.index(edge)][:2])]
    columns = np.sort(post._draws.get_index("edge").get_indexer(post.structure.edges))
    family, params = (
        np.concatenate(post._arrays[name])[:, columns] for name in ("family", "params")
    )
    codes = np.array([np.bincount(visits[visits >= 0]).argmax() for visits in family.T])
    medians = [np.median(params[family[:, e] == code, e], axis=0) for e, code in enumerate(codes)]
    network, _ = post._network(columns)
    slots = network.slots(codes, np.array(medians), observed_scores(post))
    return slots[network.wiring[columns == post._edges.index(edge)][0]]


def replicated_scores(
    post: Fitted, draws: int, rows: int, columns: list[int], seed: Seed = None
) -> np.ndarray:
    """So many samples of scores from the posterior predictive, as (draws, columns, rows)."""
    thinned, shape = Thinned.of(post, draws), (len(post.structure.names), rows)
    streams = simulation_rng(post, seed).spawn(draws)

    def sample(k: int) -> np.ndarray:
        scenario, noise = thinned[k * len(thinned) // draws], streams[k].standard_normal(shape)
        outlying = streams[k].random(rows) < post._outlier_share(scenario.chain, scenario.draw)
        return np.where(outlying, noise, scenario.scores(noise))[columns]

    return np.array(in_parallel(sample, range(draws)))
