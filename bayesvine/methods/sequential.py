"""`method="sequential"`: independent draws from Laplace approximations, with no chains."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesvine.classical.sequential import fit_trees
from bayesvine.copulas.learnt.block import GreedyVine
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.execution.progress import Report
from bayesvine.methods import random_trees, tree_by_tree
from bayesvine.model.blocks import Groups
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

    model = vine.with_margins_at_mode(model)
    is_learnt = isinstance(vine, GreedyVine)
    linker = spec.linker(model.rows(model.mode), remember=is_learnt)
    if model.margins.size:  # they have moved since the trees were fitted
        vine = vine.refitted(fit_trees(linker, vine.structure, vine.structure.truncation)[1])
        model = JointModel.of(model.margins, vine).at(eta=model.mode["eta"])
    if isinstance(vine, GreedyVine):
        return random_trees.sample(vine, model, linker, seeds, draws, report)
    root = tree_by_tree.margins_root(model)
    trace = tree_by_tree.sample(vine, model, root, seeds, draws, report)
    return model.record(trace, seeds[0]), [tree_by_tree.APPROXIMATION]


def _normal_draws(model: JointModel, seeds: Sequence[np.random.SeedSequence], draws: int) -> Groups:
    if indicators := model.variables.keys() - model.slices.keys():
        raise ValueError(f"a copula with the indicator {min(indicators)!r} needs method='joint'")
    dense, precision = model.precision
    mode = model.position(model.mode)
    noise = np.array([np.random.default_rng(s).standard_normal((draws, len(mode))) for s in seeds])
    noise[..., dense] = noise[..., dense] @ linalg.inv(linalg.cholesky(precision, lower=True))
    return model.record(model.continuous(mode + noise), seeds[0])


def at_first_guess(model: JointModel) -> Groups:
    """Return a single draw, at the centre of this method's approximation under fixed margins."""
    model = model if isinstance(model.copula, VineBlock) else model.located()
    trace = {name: value[None, None] for name, value in model.mode.items()}
    return model.record(trace, np.random.SeedSequence(0))
