"""The log-likelihood of each row under each draw, for `arviz.loo`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesvine.inference import limits
from bayesvine.inference.contamination import mixed
from bayesvine.inference.posterior import Posterior


def log_densities(post: Posterior, chain: int, draw: int) -> tuple[np.ndarray, np.ndarray | int]:
    """By row, under one draw: the copula's, and the sum over the margins that have one."""
    margins = zip(post._margins, post._margin_params(chain, draw), strict=True)
    scores, densities = zip(*(margin.observed(params) for margin, params in margins), strict=True)
    own = sum(density for density in densities if density is not None)
    return post._log_density(chain, draw, np.stack(scores)), own


def with_log_likelihood(post: Posterior) -> Posterior:
    """The same posterior, with the group `log_likelihood` of shape (chain, draw, row).

    It is the copula's log-density, plus that of the margins that have one.
    """
    rows = post._groups["observed_data"]["row"]
    shape = (*post._shape, len(rows))
    limits.check_pointwise(shape[0] * shape[1], len(rows))
    values = np.empty(shape)
    for index in np.ndindex(post._shape):
        copula, margins = log_densities(post, *index)
        values[index] = mixed(copula, post._outlier_share(*index)) + margins
    coords = {"chain": post._draws["chain"], "draw": post._draws["draw"], "row": rows}
    group = xr.Dataset({"data": (("chain", "draw", "row"), values)}, coords)
    return replace(post, _groups={**post._groups, "log_likelihood": group})
