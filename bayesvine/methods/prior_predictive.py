"""Draws from a model's prior, and data simulated from them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesvine.model.blocks import Groups
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import with_margins
from bayesvine.numerics.normal import to_uniforms
from bayesvine.results.fitted import Fitted


def prior_groups(
    model: JointModel, as_result: Callable[[Groups], Fitted], draws: int, rng: np.random.Generator
) -> Groups:
    """Return ArviZ's groups `prior` and `prior_predictive`, beside the data's.

    The prior's draws are put in the form of a result, and then simulate as a posterior's do.
    """
    groups = model.copula.prior_draws(draws, rng)
    of_margins = model.margins.prior_parameters(draws, rng.spawn(1)[0])
    prior = as_result(groups | {"posterior": with_margins(groups["posterior"], of_margins or {})})

    simulated: dict[str, list] = {"u": []} if of_margins is None else {"u": [], "data": []}
    for number in range(draws):
        draw = prior.draw(0, number)
        scores = draw.replicate(len(prior.data), rng)
        simulated["u"].append(to_uniforms(scores.T))
        if of_margins is not None:
            simulated["data"].append(draw.as_sample(scores).T)

    dims = "chain", "draw", "row", "variable"
    coords = {dim: prior.draws[dim] for dim in ("chain", "draw", "variable")}
    predictive = xr.Dataset({name: (dims, [own]) for name, own in simulated.items()}, coords)
    others = {name: group for name, group in prior.groups.items() if name != "posterior"}
    if of_margins is None:  # `u` is then all that a check can compare
        observed = others["observed_data"]
        ranks = prior.data.rank()
        others["observed_data"] = observed.assign(
            u=(dims[2:], (ranks / (ranks.count() + 1)).values)
        )
    return {"prior": prior.draws, "prior_predictive": predictive} | others
