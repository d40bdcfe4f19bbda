"""Values of a PyMC model's variables, at which its parts can be checked before it is sampled."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesvine.backend.terms import Evaluator
from bayesvine.backend.versions import import_pymc

pm = import_pymc()

_POINTS = 3


def trial_points(graph: Any) -> list[dict[str, np.ndarray]]:
    """Return PyMC's initial point and then a few near it, by the variables' names.

    Those are jittered, because a wrong formula is often right where a parameter is 0 or 1.
    """
    continuous = {variable for variable in graph.free_RVs if variable.dtype.startswith("float")}
    initial, jittered = (
        pm.initial_point.make_initial_point_fn(
            model=graph, jitter_rvs=variables, return_transformed=False
        )
        for variables in (set(), continuous)
    )
    observed = observed_values(graph, graph.named_vars)
    with np.errstate(all="ignore"):
        return [point | observed for point in (initial(0), *map(jittered, range(_POINTS)))]


def observed_values(graph: Any, names: Collection[str]) -> dict[str, np.ndarray]:
    """Return the data of each observed variable that has one of these names."""
    variables = [each for each in graph.observed_RVs if each.name in names]
    return {each.name: Evaluator([graph.rvs_to_values[each] + 0], ())({})[0] for each in variables}
