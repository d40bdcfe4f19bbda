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
    """Return ArviZ's groups `prior` and `prior_predictive`, with the groups that hold the data.

    `as_result` wraps the prior's draws as a result, so that they can be simulated from in the same
    way as a posterior's.
    """
    groups = model.copula.prior_draws(draws, rng)
    margin_parameters = model.margins.prior_parameters(draws, rng.spawn(1)[0])
    prior = as_result(
        groups | {"posterior": with_margins(groups["posterior"], margin_parameters or {})}
    )

    simulated: dict[str, list] = {"u": []} if margin_parameters is None else {"u": [], "data": []}
    for number in range(draws):
        draw = prior.contents.draw(0, number)
        scores = draw.replicate(len(prior.contents.data), rng)
        simulated["u"].append(to_uniforms(scores.T))
        if margin_parameters is not None:
            simulated["data"].append(draw.as_sample(scores).T)

    dims = "chain", "draw", "row", "variable"
    coords = {dim: prior.contents.draws[dim] for dim in ("chain", "draw", "variable")}
    predictive = xr.Dataset(
        {name: (dims, [samples]) for name, samples in simulated.items()}, coords
    )
    others = {name: group for name, group in prior.contents.groups.items() if name != "posterior"}
    if margin_parameters is None:  # a check can then compare only `u`, so the data need one too
        observed = others["observed_data"]
        ranks = prior.contents.data.rank()
        others["observed_data"] = observed.assign(
            u=(dims[2:], (ranks / (ranks.count() + 1)).values)
        )
    return {"prior": prior.contents.draws, "prior_predictive": predictive} | others
