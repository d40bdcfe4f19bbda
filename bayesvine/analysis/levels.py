"""Posterior draws of each variable's marginal quantiles, for the report."""

import numpy as np
import xarray as xr
from scipy import special

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted


def marginal_quantiles(post: Fitted, probabilities: list[float]) -> xr.DataArray | None:
    """Return draws of the next row's quantiles, by `variable` and `probability`.

    Uniform margins, categories and variables that depend on covariates are left out. If that leaves
    no variable, the result is None.
    """
    thinned = Thinned.of(post, DRAWS)
    laws = thinned[0].margins.columns
    contents = post.contents
    positions = {
        name: j
        for j, (name, margin) in enumerate(zip(contents.variables, contents.margins, strict=True))
        if not (
            margin.spec == "uniform" or name in contents.columns.categories or laws[j].predictors
        )
    }
    if not positions:
        return None
    scores = special.ndtri([probabilities])

    def quantiles(k: int) -> list[np.ndarray]:
        columns = thinned[k].margins.columns
        return [columns[j].values(scores)[0] for j in positions.values()]

    values = np.array(in_parallel(quantiles, range(len(thinned))))
    return thinned.labelled(
        values,
        "quantile",
        {"variable": positions, "probability": probabilities},
        **contents.forecast_attrs(),
    )
