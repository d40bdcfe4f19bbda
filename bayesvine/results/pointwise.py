"""The log-likelihood of each row under each draw, for `arviz.loo`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesvine.model import limits
from bayesvine.results.posterior import Posterior


def with_log_likelihood(post: Posterior) -> Posterior:
    """Add each row's log-likelihood to a posterior, as ArviZ's leave-one-out needs it.

    It is the copula's log-density, plus that of the margins that have one.

    Parameters
    ----------
    post : Posterior
        The result of `fit`, which is left as it is.

    Returns
    -------
    Posterior
        The same draws, with the group `log_likelihood` by `chain`, `draw` and `row`.
    """
    rows = post.groups["observed_data"]["row"]
    limits.check_pointwise(post.shape[0] * post.shape[1], len(rows))
    values = np.empty((*post.shape, len(rows)))
    for place in np.ndindex(post.shape):
        values[place] = post.pointwise(*place).log_density
    coords = {"chain": post.draws["chain"], "draw": post.draws["draw"], "row": rows}
    group = xr.Dataset({"data": (("chain", "draw", "row"), values)}, coords)
    return replace(post, _groups={**post.groups, "log_likelihood": group})
