"""`imputed`: the posterior of a table's missing values."""

import numpy as np
import xarray as xr

from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.model.recording import labels
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.vines.arguments import Seed

_RESAMPLED = "Each row's missing values are resampled from a few weighted points."


def imputed(post: Fitted, *, draws: int = DRAWS, seed: Seed = None) -> xr.DataArray:
    """Draws of every missing value, given the rest of its row.

    The values of one draw go together, so each draw completes the table once, as multiple
    imputation needs. Under a filter, a value has the mean and volatility that earlier days give.

    Parameters
    ----------
    post : Posterior or Estimate
        One that was fitted with `missing="impute"`.
    draws : int
        How many posterior draws to use.
    seed : int or numpy.random.Generator, optional
        By default it follows from the fit's own.

    Returns
    -------
    DataArray
        By `chain`, `draw` and `cell`, in the data's units. Cells are in the order of the rows and
        then the columns, and the coordinates `row` and `variable` name them. A category is given by
        its position among the column's levels, from 0.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-300:]
    >>> returns.iloc[[5, 9], 1] = None
    >>> fitted = bv.estimate(returns, margins="normal", families="gaussian", missing="impute")
    >>> bv.imputed(fitted).sizes["cell"]
    2
    """
    if not checked_table_fit(post).columns.keeps_gaps:
        raise ValueError("this fit dropped any incomplete rows; fit with missing='impute'")
    thinned = Thinned.of(post, draws)
    rows, columns = np.nonzero(post.data.isna().to_numpy())
    streams = simulation_rng(post, seed).spawn(len(thinned))

    def cells(k: int) -> np.ndarray:
        return thinned[k].imputed(streams[k])[columns, rows] if len(rows) else np.empty(0)

    values = np.array(in_parallel(cells, range(len(thinned))))
    dims = {"cell": range(len(rows))}
    return thinned.labelled(values, "imputed", dims, approximations=_RESAMPLED).assign_coords(
        row=("cell", post.data.index[rows]), variable=("cell", labels(post.data.columns[columns]))
    )
