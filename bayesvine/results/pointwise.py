"""The log-likelihood of each row under each draw, for `arviz.loo`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesvine import limits
from bayesvine.results.posterior import Posterior


def with_log_likelihood(post: Posterior) -> Posterior:
    """Add each row's log-likelihood to a posterior, for ArviZ's leave-one-out cross-validation.

    A row's log-likelihood is the copula's log-density, plus the log-density of each margin that has
    one. Rank margins have none.

    ArviZ takes the draws for those of a joint posterior. So rank a cut or a two-stage fit with
    `compare`, which also leaves each row out of the margins' own stage. ArviZ also takes the rows
    as equal and independent, where `compare` follows their weights, clusters and time order.

    Parameters
    ----------
    post : Posterior
        The result of `fit`. It is not changed.

    Returns
    -------
    Posterior
        The same draws, with the group `log_likelihood` in `idata`. Its variable `data` has the
        dimensions `chain`, `draw` and `row`.

    See Also
    --------
    compare : Rank several fits by leave-one-out cross-validation.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=50, seed=1)
    >>> bv.with_log_likelihood(post).idata["log_likelihood"]["data"].shape
    (4, 50, 300)

    References
    ----------
    Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
    leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432.
    """
    contents = post.contents
    rows = contents.groups["observed_data"]["row"]
    limits.check_pointwise(contents.shape[0] * contents.shape[1], len(rows))
    values = np.empty((*contents.shape, len(rows)))
    for place in np.ndindex(contents.shape):
        values[place] = contents.pointwise(*place).log_density
    coords = {"chain": contents.draws["chain"], "draw": contents.draws["draw"], "row": rows}
    group = xr.Dataset({"data": (("chain", "draw", "row"), values)}, coords)
    return replace(post, _groups={**contents.groups, "log_likelihood": group})
