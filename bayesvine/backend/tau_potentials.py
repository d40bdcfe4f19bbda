"""A check of a user's potentials on Kendall's tau, where an edge may be independent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesvine.backend.terms import Evaluator
from bayesvine.backend.trial_points import trial_points
from bayesvine.messages import listed, quoted, warn


def check_potentials(graph: Any, family_of_tau: Mapping[str, str]) -> None:
    """Warn of a potential that puts a density with unknown parameters on a tau of exactly 0.

    Such a density grows without bound as it shrinks to 0, and draws every edge to independence.
    `family_of_tau` maps the name of each tau that may be exactly 0 to that of its indicators. A
    potential that reads those indicators is trusted to allow for them.
    """
    taus = [graph[name] for name in family_of_tau]
    inputs = [*taus, *graph.basic_RVs]
    suspects = {}
    for potential in graph.potentials:
        reads = {each.name for each in ancestors([potential], blockers=inputs) if each in inputs}
        if reads & {*family_of_tau} and not reads & {*family_of_tau.values()}:
            suspects[potential.name] = Evaluator([potential.sum()], inputs)
    if not suspects:
        return
    zeros = {tau.name: np.zeros(tau.type.shape) for tau in taus}
    points = [point | zeros for point in trial_points(graph)]
    names = [name for name, at in suspects.items() if len({float(at(p)[0]) for p in points}) > 1]
    if names:
        warn(
            f"in {listed(map(quoted, names), 3)}, a potential gives a density with unknown "
            "parameters to a tau of exactly 0, which every independent edge has. As that density "
            "narrows it grows without bound, so the posterior may be improper, with every tau at "
            "0. Leave 'independence' out of `families`, or apply the potential only where tau is "
            "not 0, as the manual's page on PyMC shows",
            UserWarning,
        )
