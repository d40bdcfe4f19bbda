"""Measures of dependence, as posterior draws."""

import xarray as xr

from bayesvine.families.rotation import CORNERS
from bayesvine.inference.posterior import Posterior, checked_posterior
from bayesvine.inference.recording import tau_and_tails


def tail_dependence(post: Posterior) -> xr.DataArray:
    """Each edge's tail-dependence coefficients, by `chain`, `draw`, `edge` and `corner`.

    The corner "lower_upper" has the edge's first variable low and its second high. Only in the
    first tree are these the coefficients of the two variables themselves; elsewhere they are
    conditional on the variables after the bar, which the coordinate `conditional` marks.
    """
    family = checked_posterior(post)._draws["family"]
    _, tails = tau_and_tails(post._network.choices, family.values, post._arrays["params"])
    conditional = "edge", [edge.tree > 1 for edge in post.structure.edges]
    coords = {**family.coords, "corner": list(CORNERS), "conditional": conditional}
    return xr.DataArray(
        tails, coords, (*family.dims, "corner"), "tail_dependence", {"method": post.method}
    )
