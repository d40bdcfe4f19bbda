"""`method="sequential"`: draws from Laplace approximations, with no chains for the copula."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import linalg

from bayesvine.classical.sequential import fit_trees
from bayesvine.copulas.dynamics.block import DynamicVine
from bayesvine.copulas.learnt.block import GreedyVine
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.execution.progress import Report
from bayesvine.methods import random_trees, tree_by_tree
from bayesvine.model.blocks import Groups, as_trace
from bayesvine.model.joint import JointModel
from bayesvine.model.specification import Specification

DRAWS = 1000  # over all chains, by default
_NORMAL = "The draws come from a normal approximation of the posterior, in its prior's coordinates."


def sample(
    model: JointModel,
    spec: Specification,
    seeds: Sequence[np.random.SeedSequence],
    draws: int,
    report: Report,
) -> tuple[Groups, list[str]]:
    """Return the draws, and what they must say about being approximate.

    A vine is drawn tree by tree. Any other copula is drawn from a normal law around its mode.
    """
    vine = model.copula
    if not isinstance(vine, VineBlock):
        return _normal_draws(model.located(), seeds, draws), [_NORMAL]

    if isinstance(vine, DynamicVine):
        model = model.located()
        vine = cast(VineBlock, model.copula)
    else:
        model = vine.with_margins_at_mode(model)
        linker = spec.linker(model.rows(model.mode), remember=isinstance(vine, GreedyVine))
        if model.margins.size:  # they have moved since the trees were fitted
            vine = vine.refitted(fit_trees(linker, vine.structure, vine.structure.truncation)[1])
            model = model.joined(vine).at(eta=model.mode["eta"])
        if isinstance(vine, GreedyVine):
            return random_trees.sample(vine, model, linker, seeds, draws, report)
    root = tree_by_tree.shared_root(model)
    trace = tree_by_tree.sample(vine, model, root, seeds, draws, report)
    return model.record(trace, seeds[0]), [tree_by_tree.APPROXIMATION]


def _normal_draws(model: JointModel, seeds: Sequence[np.random.SeedSequence], draws: int) -> Groups:
    if indicators := [n for n, own in model.variables.items() if own.probabilities is not None]:
        raise ValueError(f"a copula with the indicator {min(indicators)!r} needs method='joint'")
    dense, precision = model.precision
    root = linalg.inv(linalg.cholesky(precision, lower=True))
    mode = model.position(model.mode)
    chains = []
    for rng in map(np.random.default_rng, seeds):
        noise = rng.standard_normal((draws, len(mode)))
        noise[:, dense] = noise[:, dense] @ root
        points = (
            model.carried(model.mode | model.continuous(mode + own), given)
            for own, given in zip(noise, model.given_draws(rng), strict=False)
        )
        chains.append([model.recordable(point, rng) for point in points])
    return model.record(as_trace(chains), seeds[0])


def at_first_guess(model: JointModel) -> Groups:
    """Return a single draw, at the centre of this method's approximation under fixed margins."""
    is_constant_vine = isinstance(model.copula, VineBlock) and "zeta" not in model.variables
    model = model if is_constant_vine else model.located()
    point = model.recordable(model.mode, np.random.default_rng(0))
    return model.record(as_trace([[point]]), np.random.SeedSequence(0))
