"""`imputed`: the posterior of a table's missing values."""

import numpy as np
import xarray as xr

from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.model.recording import labels
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit

_RESAMPLED = "Each row's missing values are drawn by importance resampling, from a few points."


def imputed(post: Fitted, *, draws: int = DRAWS, seed: Seed = None) -> xr.DataArray:
    """Return posterior draws of every missing value, given the rest of its row.

    The values within one draw are drawn jointly, so each draw completes the table once, as multiple
    imputation requires. If a margin has an ARMA or GARCH filter, a missing value has the mean and
    volatility that the earlier rows imply.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate` with `missing="impute"`.
    draws : int, default 400
        How many posterior draws to use in all. An estimate gives one completed table.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw` and `cell`, in the data's units. There is one cell for each
        missing value, ordered by row and then by column, and the coordinates `row` and `variable`
        identify it. A category is given by its position among the column's levels, from 0.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-300:]
    >>> returns.iloc[[5, 9], 1] = None
    >>> fitted = bv.estimate(returns, margins="normal", families="gaussian", missing="impute")
    >>> bv.imputed(fitted).sizes["cell"]
    2

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.
    """
    contents = checked_table_fit(post).contents
    contents.check("imputation")
    thinned = Thinned.of(post, draws)
    rows, columns = np.nonzero(contents.data.isna().to_numpy())
    streams = simulation_rng(contents, seed).spawn(len(thinned))

    def cells(k: int) -> np.ndarray:
        return thinned[k].imputed(streams[k])[columns, rows] if len(rows) else np.empty(0)

    values = np.array(in_parallel(cells, range(len(thinned))))
    dims = {"cell": range(len(rows))}
    return thinned.labelled(values, "imputed", dims, approximations=_RESAMPLED).assign_coords(
        row=("cell", contents.data.index[rows]),
        variable=("cell", labels(contents.data.columns[columns])),
    )
