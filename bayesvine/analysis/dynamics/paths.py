"""Dependence through the sample, for a fit with `dynamics`."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.families.rotation import CORNERS
from bayesvine.limits import MOST_POINTWISE
from bayesvine.model.copula_parts import EdgePaths
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_fit

MEASURES = ("tau", *(f"lambda_{corner}" for corner in CORNERS))


def dependence_path(post: Fitted, measure: str = "tau", *, draws: int = DRAWS) -> xr.DataArray:
    """Return posterior draws of each changing edge's dependence, on every row of the sample.

    With "ar1" or "regimes" dynamics, the path is smoothed: each row's value uses the whole sample,
    including later rows. With "score" dynamics, it follows from the parameters and the earlier
    rows. With a regression, it follows from the row's own covariates.

    Parameters
    ----------
    post : Posterior
        The result of `fit` with `dynamics`.
    measure : str, default "tau"
        "tau" for Kendall's tau, or "lambda_lower" or "lambda_upper" for a tail dependence
        coefficient. Under negative dependence, the tails are "lambda_lower_upper" and
        "lambda_upper_lower".
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `edge` and `row`. Constant edges are left out.

    See Also
    --------
    plot_dependence_path : Plot the paths with their credible bands.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> post = bv.fit(returns, families="gaussian", dynamics="score", method="sequential", seed=1)
    >>> dict(bv.dependence_path(post, draws=40).sizes)
    {'chain': 4, 'draw': 10, 'edge': 1, 'row': 300}
    """
    paths = edge_paths(post)
    number = measure_number(measure)
    thinned = Thinned.of(post, draws)
    size = len(thinned) * len(paths.edges) * len(post.contents.data)
    if size > MOST_POINTWISE:
        raise ValueError(
            f"the paths would hold {size:,} values, over the limit of {MOST_POINTWISE:,}; lower "
            "`draws`"
        )
    by_draw = in_parallel(lambda k: paths.in_sample(*thinned.place(k), number), range(len(thinned)))
    dims = {"edge": map(str, paths.edges), "row": post.contents.data.index}
    return thinned.labelled(np.array(by_draw), measure, dims)


def regime_probabilities(post: Fitted) -> pd.DataFrame:
    """Return each row's posterior probability of each regime, given the whole sample.

    The "strong" regime is the one whose Kendall's taus are larger in absolute value, on average
    over the changing edges. If dependence is in fact constant, the two regimes are alike and these
    probabilities mean nothing. So check first that `post.idata.posterior["tau_by_regime"]` differs
    between the regimes.

    Parameters
    ----------
    post : Posterior
        The result of `fit` with `dynamics="regimes"`.

    Returns
    -------
    DataFrame
        One row for each row of the data, with the columns "weak" and "strong".

    See Also
    --------
    plot_regime_probabilities : Plot the probabilities.
    """
    contents = checked_fit(post).contents
    contents.check("dependence path", "regime probabilities")
    strong = contents.groups["states"]["state"].mean(("chain", "draw", "process")).to_series()
    return pd.concat([1 - strong, strong], axis=1, keys=contents.draws.get_index("regime"))


def measure_number(measure: str) -> int:
    if measure not in MEASURES:
        raise ValueError(f"measure must be one of {MEASURES}, not {measure!r}")
    return MEASURES.index(measure)


def measure_in_words(measure: str) -> str:
    corner = measure.removeprefix("lambda_").replace("_", "-").capitalize()
    return "Kendall's tau" if measure == "tau" else f"{corner} tail dependence"


def edge_paths(post: Fitted) -> EdgePaths:
    """Return the paths of a fit's dependence. Refuse a fit whose dependence is constant."""
    checked_fit(post).contents.check("dependence path")
    paths = post.contents.dependence.paths
    assert paths is not None
    return paths
