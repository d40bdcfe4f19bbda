"""Whether a few rows drive the fit."""

import numpy as np
import pandas as pd

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.results.estimate import Estimate
from bayesvine.results.posterior import Posterior


def outlier_probabilities(post: Posterior, *, draws: int = DRAWS) -> pd.Series:
    """Each row's probability of not coming from the copula.

    Parameters
    ----------
    post : Posterior
        From a fit with `outliers=True`.
    draws : int
        How many posterior draws to average over.

    Returns
    -------
    Series
        By the data's row labels.
    """
    thinned = Thinned.of(post, draws)
    if "outlier_share" not in post.draws:
        raise ValueError("this fit has no outlying component; fit with outliers=True")
    chances = [post.pointwise(*thinned.place(k)).outlier_chance for k in range(len(thinned))]
    return pd.Series(np.mean(chances, axis=0), post.data.index, name="outlier_probability")


def robustness(classical: Estimate, robust: Estimate) -> pd.DataFrame:
    """Two estimates of one structure side by side, with the rows that the robust one rejected.

    A row an edge: each estimate's family, tau and tail coefficients, and the labels of the rows
    that were rejected there. Get the second from
    `estimate(u, structure=classical.structure, method="wmle")`.
    """
    if not (isinstance(classical, Estimate) and isinstance(robust, Estimate)):
        raise TypeError("robustness takes two results of `estimate`")
    if classical.rule.robust or not robust.rule.robust:
        raise ValueError("give a classical estimate first, and then one by 'wmle' or 'wmde'")
    if not classical.groups["observed_data"].equals(robust.groups["observed_data"]):
        raise ValueError("the estimates are not of the same data")
    if set(classical.dependence.edges) != set(robust.dependence.edges):
        raise ValueError("the estimates have different edges; give both the same `structure`")
    sides = {}
    for name, fit in [("classical", classical), ("robust", robust)]:
        own = fit.draws[["tau", "lambda_lower", "lambda_upper"]].isel(chain=0, draw=0, drop=True)
        sides[name] = own.to_dataframe()
        families = np.array(fit.dependence.families)[fit.draws["family"].values[0, 0]]
        sides[name].insert(0, "family", families)
    table, out = pd.concat(sides, axis=1), robust.rejected
    table["rejected", "count"] = out.sum()
    table["rejected", "rows"] = pd.Series({edge: list(out.index[out[edge]]) for edge in out})
    return table
