"""Whether a few outlying rows drive a fit."""

import numpy as np
import pandas as pd

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.results.estimate import Estimate
from bayesvine.results.posterior import Posterior


def outlier_probabilities(post: Posterior, *, draws: int = DRAWS) -> pd.Series:
    """Return each row's posterior probability of being an outlier.

    A fit with `outliers=True` lets each row come either from the vine or from the independence
    copula. A row gets a high probability if it goes against the dependence of the others. Extreme
    values that agree with that dependence do not make it an outlier.

    Parameters
    ----------
    post : Posterior
        The result of `fit` with `outliers`.
    draws : int, default 400
        How many posterior draws to average over.

    Returns
    -------
    Series
        The probabilities, indexed by the data's row labels.

    See Also
    --------
    robustness : The classical counterpart, which compares two point estimates.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("gaussian", 0.9).sample(200, seed=1)
    >>> u[7] = [0.02, 0.98]
    >>> post = bv.fit(u, margins="uniform", families="gaussian", outliers=True, cores=1, seed=1)
    >>> int(bv.outlier_probabilities(post, draws=40).idxmax())
    7
    """
    thinned = Thinned.of(post, draws)
    contents = post.contents
    contents.check("outlier probabilities")
    chances = [contents.pointwise(*thinned.place(k)).outlier_chance for k in range(len(thinned))]
    return pd.Series(np.mean(chances, axis=0), contents.data.index, name="outlier_probability")


def robustness(classical: Estimate, robust: Estimate) -> pd.DataFrame:
    """Set a classical and a robust estimate side by side, with the rows that were rejected.

    Where the two differ much, a few outlying rows drive the classical estimate.

    Parameters
    ----------
    classical : Estimate
        The result of `estimate` with the method "sequential", "mle" or "itau".
    robust : Estimate
        An estimate of the same data and structure by "wmle" or "wmde", such as `estimate(u,
        structure=classical.structure, method="wmle")`.

    Returns
    -------
    DataFrame
        One row for each edge, and columns on two levels. "classical" and "robust" each have
        `family`, `tau`, `lambda_lower` and `lambda_upper`. "rejected" has the `count` of the rows
        that the robust method rejected on that edge, and their labels as `rows`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("gaussian", 0.9).sample(200, seed=1)
    >>> u[:5] = [0.02, 0.98]
    >>> classical = bv.estimate(u, families="gaussian")
    >>> robust = bv.estimate(u, families="gaussian", method="wmle")
    >>> edge = bv.robustness(classical, robust).iloc[0]
    >>> bool(edge["robust", "tau"] > edge["classical", "tau"] + 0.1)
    True
    >>> edge["rejected", "rows"][:5]
    [0, 1, 2, 3, 4]
    """
    if not (isinstance(classical, Estimate) and isinstance(robust, Estimate)):
        raise TypeError("robustness takes two results of `estimate`")
    first, second = classical.contents, robust.contents
    if first.rule.robust or not second.rule.robust:
        raise ValueError("give a classical estimate first, and then one by 'wmle' or 'wmde'")
    if not first.groups["observed_data"].equals(second.groups["observed_data"]):
        raise ValueError("the estimates are not of the same data")
    if set(first.dependence.edges) != set(second.dependence.edges):
        raise ValueError("the estimates have different edges; give both the same `structure`")
    sides = {}
    for name, fit in [("classical", first), ("robust", second)]:
        measures = fit.draws[["tau", "lambda_lower", "lambda_upper"]].isel(
            chain=0, draw=0, drop=True
        )
        sides[name] = measures.to_dataframe()
        families = np.array(fit.dependence.candidates.labels)[fit.draws["family"].values[0, 0]]
        sides[name].insert(0, "family", families)
    table = pd.concat(sides, axis=1)
    rejected = robust.rejected
    table["rejected", "count"] = rejected.sum()
    table["rejected", "rows"] = pd.Series(
        {edge: list(rejected.index[rejected[edge]]) for edge in rejected}
    )
    return table
