"""`structure="learn"` with `method="sequential"`: each tree drawn given those below it."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from bayesvine.classical.links import Link, Linker
from bayesvine.classical.sequential import fit_trees
from bayesvine.classical.trees import random_tree
from bayesvine.inference import sequential
from bayesvine.inference.progress import Report
from bayesvine.inference.recording import over_visited_edges
from bayesvine.inference.target import Target
from bayesvine.vines.edges import Pair, ordered, sorted_pairs
from bayesvine.vines.network import Network

APPROXIMATION = (
    "The structure is learnt tree by tree, so that later trees do not inform earlier ones, and "
    "the draws share {} sampled structures."
)
_MOST_STRUCTURES, _EDGES_IN_ALL = 100, 2000


def structures_a_chain(edges: int, chains: int, draws: int) -> int:
    return int(np.clip(min(_EDGES_IN_ALL / edges, _MOST_STRUCTURES) // chains, 1, draws))


def sample(
    linker: Linker,
    log_prior: Callable[[Pair], float],
    trees: int,
    greedy: Target,
    seeds: Sequence[np.random.SeedSequence],
    draws: int,
    report: Report,
) -> xr.Dataset:
    """The margins' law is that under the `greedy` vine, for all."""
    count = structures_a_chain(greedy.chart.shape[0], len(seeds), draws)
    root = sequential.margins_root(greedy)

    def choose(
        rng: np.random.Generator, previous: list[Pair] | int, look: Callable[[Pair], Link]
    ) -> list[Pair]:
        return random_tree(previous, lambda pair: look(pair).fit.evidence + log_prior(pair), rng)

    parts, shapes = [], []
    for k, seed in enumerate(own for chain in seeds for own in chain.spawn(count)):
        report("Drawing structures", k, count * len(seeds))
        structure, fits = fit_trees(linker, partial(choose, np.random.default_rng(seed)), trees)
        network = Network.as_labelled(structure, linker.network.choices)
        target = Target.of(network, fits, greedy.margins, greedy.eta)
        share = len(range(k % count, draws, count))
        part = sequential.sample(
            target, root, fits, structure, seed.spawn(1), share, lambda *_: None, keep=False
        )
        parts.append(part.drop_vars(["chain", "draw", "edge"]))
        shapes += [list(map(ordered, structure._pairs))] * share

    chains = [xr.concat(parts[k : k + count], "draw") for k in range(0, len(parts), count)]
    joined = xr.concat(chains, "chain").assign_coords(chain=range(len(seeds)), draw=range(draws))
    pairs = sorted_pairs({pair for shape in shapes for pair in shape})
    numbers = {pair: row for row, pair in enumerate(pairs)}
    rows = np.reshape(
        [[numbers[pair] for pair in shape] for shape in shapes], (len(seeds), draws, -1)
    )
    return over_visited_edges(joined, rows, pairs)
