"""`method="sequential"`: draws from Laplace approximations, without MCMC for the copula."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from bayesvine.copulas.dynamics.block import DynamicVine
from bayesvine.copulas.learnt.block import GreedyVine
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.execution.progress import Report
from bayesvine.methods import integration, laplace, random_trees, tree_by_tree
from bayesvine.model.blocks import Groups, as_trace
from bayesvine.model.joint import JointModel
from bayesvine.model.specification import Specification
from bayesvine.selection.sequential import fit_trees

DRAWS = 1000  # over all chains, by default
_EDGES_APART = (
    "The draws come from the sequential approximation: each edge is a Laplace approximation given "
    "the earlier trees at their modes, so it leaves out the uncertainty of those trees."
)


def sample(
    model: JointModel,
    spec: Specification,
    seeds: Sequence[np.random.SeedSequence],
    draws: int,
    report: Report,
) -> tuple[Groups, list[str]]:
    """Return the draws, and a sentence for each approximation.

    A vine is usually drawn tree by tree, and each edge is updated for the draws of the earlier
    trees. That update is impossible if some data are intervals, since the later trees' arguments
    are then unknown. It is too slow if a spline is among the families. Such a vine is drawn from a
    normal approximation at the joint mode instead, as is any copula that is not a vine.

    Two kinds of such vines skip the search for the joint mode: a learnt structure, and a
    `Regression` whose margins have no free parameters. Their edges are drawn independently, from
    the approximations by which they were selected.
    """
    vine = model.copula
    cannot_update = isinstance(vine, VineBlock) and (model.has_intervals or vine.has_spline)
    keeps_fits = "regression" in spec.features and not model.margins.size
    if not isinstance(vine, VineBlock) or (
        cannot_update and not keeps_fits and "learn" not in spec.features
    ):
        model = integration.refined(model.at_posterior_mode())
        return model.record(laplace.sample(model, seeds, draws), seeds[0]), [laplace.APPROXIMATION]

    if isinstance(vine, DynamicVine):
        model = model.at_posterior_mode()
        vine = cast(VineBlock, model.copula)
    else:
        model = vine.with_margins_at_mode(model)
        linker = spec.linker(model.rows(model.mode), remember=isinstance(vine, GreedyVine))
        if model.margins.size:  # the margins have moved since the trees were fitted
            vine = vine.refitted(fit_trees(linker, vine.structure, vine.structure.truncation)[1])
            model = model.joined(vine).at(eta=model.mode["eta"])
        if isinstance(vine, GreedyVine):
            return random_trees.sample(vine, model, linker, seeds, draws, report)
    root = tree_by_tree.shared_root(model)
    trace = tree_by_tree.sample(vine, model, root, seeds, draws, report)
    note = _EDGES_APART if cannot_update else tree_by_tree.APPROXIMATION
    return model.record(trace, seeds[0]), [note]


def at_first_guess(model: JointModel) -> Groups:
    """Return a single draw, at the centre of this method's approximation with fixed margins."""
    is_constant_vine = isinstance(model.copula, VineBlock) and "zeta" not in model.variables
    model = model if is_constant_vine else model.at_posterior_mode()
    point = model.recordable(model.mode, np.random.default_rng(0))
    return model.record(as_trace([[point]]), np.random.SeedSequence(0))
