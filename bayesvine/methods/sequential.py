"""`method="sequential"`: draws from Laplace approximations, without MCMC for the copula.

Each copula block names its approximation, in `CopulaTags.approximation`.
"""

from typing import NamedTuple

import numpy as np

from bayesvine.methods import laplace, random_trees, tree_by_tree
from bayesvine.methods.method import Method, Run, Sampled, Target
from bayesvine.model.blocks import Groups, as_trace
from bayesvine.model.joint import JointModel

_DRAWS = 1000  # over all chains, by default
_FEW_RANKS = (
    "With the ranks of so few rows, this approximation understates a tau above about 0.8; "
    "method='joint' does not."
)


class Approximation(NamedTuple):
    """A way to draw, and whether it is centred on the posterior mode or on the first guess."""

    sample: Method
    is_at_mode: bool


APPROXIMATIONS = {
    "laplace": Approximation(laplace.sample, is_at_mode=True),
    "tree by tree": Approximation(tree_by_tree.sample, is_at_mode=False),
    "tree by tree from the mode": Approximation(tree_by_tree.sample_from_mode, is_at_mode=True),
    "random trees": Approximation(random_trees.sample, is_at_mode=False),
}


def sample(target: Target, run: Run) -> Sampled:
    """Draw from the approximation that the copula names."""
    run = run._replace(draws=run.draws or -(-_DRAWS // len(run.seeds)))
    found = APPROXIMATIONS[target.first_guess.copula.tags.approximation].sample(target, run)
    has_few_ranks = bool(target.first_guess.margins.has_no_mode.any())
    return found._replace(notes=[*found.notes, *[_FEW_RANKS] * has_few_ranks])


def at_first_guess(model: JointModel) -> Groups:
    """Return a single draw, at the centre of this method's approximation with fixed margins."""
    if APPROXIMATIONS[model.copula.tags.approximation].is_at_mode:
        model = model.at_posterior_mode()
    point = model.recordable(model.mode, np.random.default_rng(0))
    return model.record(as_trace([[point]]), np.random.SeedSequence(0))
