"""A rough forecast of a fit's time, from that of one gradient of its log posterior."""

import numpy as np

from bayesvine.execution import durations
from bayesvine.methods.method import Target

# What each part of a fit costs, in gradients, as measured on vines of 10 to 250 edges.
_MODE = 3000  # the search for the mode, and the curvature there
_ITERATION = 7
_JUMP_WITH_INTERVALS = 0.8  # each edge's jump between families then integrates the rows again
_FEW_TREES = 2


def announce_if_long(target: Target, iterations: float = 0) -> None:
    """Tell the user if the mode, and so many iterations on each core, will take long."""
    model = target.first_guess
    jumps = len(model.copula.edges) * (model.has_intervals and len(target.spec.choices) > 1)
    gradients = _MODE + iterations * (_ITERATION + _JUMP_WITH_INTERVALS * jumps)
    with np.errstate(all="ignore"):
        seconds = durations.extrapolated(lambda: model.log_posterior(model.mode, True), gradients)
    rows, edges = len(target.spec.table), len(model.copula.edges)
    causes = ", with values that are tied, censored or missing" * model.has_intervals
    causes += ", with splines" * ("spline" in target.spec.features)
    task = f"This fit ({rows:,} rows and {edges:,} pair copulas{causes})"
    durations.announce(task, seconds, f"For a quicker one, {_cheaper(target, iterations > 0)}.")


def _cheaper(target: Target, has_chains: bool) -> str:
    """Return the cheaper options that this model has."""
    features = target.spec.features
    options = []
    if has_chains and _allows_sequential(target):
        options.append("use the approximate method='sequential'")
    if target.first_guess.copula.structure.truncation > _FEW_TREES and "series" not in features:
        options.append(f"leave out the later trees' dependence, as with truncation={_FEW_TREES}")
    return ", or ".join(options) or "use fewer rows, columns or covariates"


def _allows_sequential(target: Target) -> bool:
    try:
        target.spec.check_with("sequential")
    except ValueError:
        return False
    return True
