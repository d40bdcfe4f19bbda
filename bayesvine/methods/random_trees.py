"""`structure="learn"` with `method="sequential"`: draw each tree given the earlier ones.

A tree is a random spanning tree, in which each edge is weighted by its marginal likelihood and its
prior. Fitting a structure is costly, so a limited number are drawn, and each serves for several
draws of the parameters.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from bayesvine.copulas.learnt.draws import over_visited_edges
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.edge_fits.links import Link
from bayesvine.methods import tree_by_tree
from bayesvine.methods.method import Run, Sampled, Target
from bayesvine.model.edge_priors import structure_prior
from bayesvine.model.recording import numbered
from bayesvine.selection.sequential import fit_trees
from bayesvine.selection.trees import random_tree
from bayesvine.vines.edges import Pair, ordered, sorted_pairs
from bayesvine.vines.wiring import VineWiring

_APPROXIMATION = (
    "The structure is learnt tree by tree, so that later trees do not inform earlier ones, and "
    "the draws share {} sampled structures."
)
_MOST_STRUCTURES = 100
_EDGES_IN_ALL = 2000  # over all the structures, which limits their number for a large vine


def sample(target: Target, run: Run) -> Sampled:
    """Return one chain of draws for each seed.

    Every structure uses the margins' approximate posterior under the greedily selected vine.
    """
    seeds, draws = run.seeds, run.draws
    assert draws is not None
    model, linker = tree_by_tree.with_margins_at_mode(target, remember=True)
    greedy = model.copula.structure
    affordable = min(_EDGES_IN_ALL / len(greedy.edges), _MOST_STRUCTURES)
    per_chain = int(np.clip(affordable // len(seeds), 1, draws))
    root = tree_by_tree.shared_root(model)
    log_prior = structure_prior(target.spec.priors, linker.names)

    def choose(
        rng: np.random.Generator, previous: list[Pair] | int, link_of: Callable[[Pair], Link]
    ) -> list[Pair]:
        return random_tree(previous, lambda pair: link_of(pair).fit.evidence + log_prior(pair), rng)

    parts = []
    structures = []
    for k, seed in enumerate(child for chain in seeds for child in chain.spawn(per_chain)):
        run.report("Drawing structures", k, per_chain * len(seeds))
        chooser = partial(choose, np.random.default_rng(seed))
        structure, fits = fit_trees(linker, chooser, greedy.truncation)
        vine = VineBlock(structure, VineWiring.as_labelled(structure, target.spec.choices), fits)
        with_vine = model.joined(vine).at(eta=model.mode["eta"])
        count = len(range(k % per_chain, draws, per_chain))
        one_seed = seed.spawn(1)
        trace = tree_by_tree.drawn_trace(
            with_vine, root, one_seed, count, lambda *_: None, keep_if_interrupted=False
        )
        groups = with_vine.record(trace, one_seed[0])
        parts.append(groups["posterior"].drop_vars(["chain", "draw", "edge"]))
        structures += [list(map(ordered, structure._pairs))] * count

    chains = [xr.concat(parts[k : k + per_chain], "draw") for k in range(0, len(parts), per_chain)]
    pairs = sorted_pairs({pair for structure in structures for pair in structure})
    number_of = {pair: number for number, pair in enumerate(pairs)}
    numbers = np.reshape([[number_of[p] for p in s] for s in structures], (len(seeds), draws, -1))
    posterior = over_visited_edges(
        numbered(xr.concat(chains, "chain")), numbers, pairs, linker.names
    )
    notes = [tree_by_tree.APPROXIMATION, _APPROXIMATION.format(per_chain * len(seeds))]
    return Sampled(groups | {"posterior": posterior}, notes)
