"""Whether a few rows drive the fit."""

import numpy as np
import pandas as pd

from bayesvine.analysis.scenarios import DRAWS, Thinned
from bayesvine.inference.contamination import chance_of_outlier
from bayesvine.inference.estimates import Estimate
from bayesvine.inference.pointwise import log_densities
from bayesvine.inference.posterior import Posterior


def outlier_probabilities(post: Posterior, *, draws: int = DRAWS) -> pd.Series:
    """Each row's probability of not coming from the vine, for a fit with `outliers=True`."""
    thinned = Thinned.of(post, draws)
    if "outlier_share" not in post._arrays:
        raise ValueError("this fit has no outlying component; fit with outliers=True")
    places = [(thinned[k].chain, thinned[k].draw) for k in range(len(thinned))]
    chances = [
        chance_of_outlier(log_densities(post, *at)[0], post._outlier_share(*at)) for at in places
    ]
    rows = post._groups["observed_data"].get_index("row")
    return pd.Series(np.mean(chances, axis=0), rows, name="outlier_probability")


def robustness(classical: Estimate, robust: Estimate) -> pd.DataFrame:
    """Two estimates of one structure side by side, with the rows that the robust one rejected.

    A row an edge: each estimate's family, tau and tail coefficients, and the labels of the rows
    that were rejected there. Get the second from
    `estimate(u, structure=classical.structure, method="wmle")`.
    """
    if not (isinstance(classical, Estimate) and isinstance(robust, Estimate)):
        raise TypeError("robustness takes two results of `estimate`")
    if classical._solution.rule.robust or not robust._solution.rule.robust:
        raise ValueError("give a classical estimate first, and then one by 'wmle' or 'wmde'")
    if not classical._groups["observed_data"].equals(robust._groups["observed_data"]):
        raise ValueError("the estimates are not of the same data")
    if set(classical._edges) != set(robust._edges):
        raise ValueError("the estimates have different edges; give both the same `structure`")
    sides = {}
    for name, fit in [("classical", classical), ("robust", robust)]:
        own = fit._draws[["tau", "lambda_lower", "lambda_upper"]].isel(chain=0, draw=0, drop=True)
        sides[name] = own.to_dataframe()
        sides[name].insert(0, "family", np.array(fit._labels)[fit._arrays["family"][0, 0]])
    table, out = pd.concat(sides, axis=1), robust.rejected
    table["rejected", "count"] = out.sum()
    table["rejected", "rows"] = pd.Series({edge: list(out.index[out[edge]]) for edge in out})
    return table
