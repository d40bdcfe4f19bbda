"""Tail dependence coefficients, which are limits that follow from each edge's family."""

import xarray as xr

from bayesvine.families.rotation import CORNERS
from bayesvine.model.recording import tails_by_corner
from bayesvine.results.fitted import Fitted, checked_fit

UNDER_THE_MODEL = (
    "Tail dependence coefficients are limits that hold under the model: they follow from each "
    "edge's family, and no sample measures them."
)


def tail_dependence(post: Fitted) -> xr.DataArray:
    """Return posterior draws of each edge's tail dependence coefficients, under the model.

    The lower coefficient is the limit of `P(U <= q | V <= q)` as q goes to 0, and the other three
    corners of the unit square are defined in the same way. In the first tree, the coefficients
    describe the two variables themselves. In later trees, they are conditional on the variables
    after the bar in the edge's label.

    No sample shows a limit. It follows from the family, which is chosen mostly by the body of the
    data, and it is never corrected for model error. So a coefficient of 0 means that the model has
    no such tail, and not that the data have none. `joint_extremes` gives what the data can tell.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `edge` and `corner`. The corners are "lower", "upper",
        "lower_upper" (the edge's first variable low and its second high) and "upper_lower". A
        family without a tail in a corner gives 0. An edge is NaN in all its draws if any of them
        has a family of your own without `tails`. The coordinate `conditional` is True for the
        edges of later trees. `attrs["tail_limits"]` says that the figures hold under the model.

    See Also
    --------
    joint_extremes : The same probability at a level that the data reach, with their own count.
    tail_concentration : The same probability at a finite q, for any variables.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 2).sample(1000, seed=1)
    >>> tails = bv.tail_dependence(bv.estimate(u, families="clayton"))
    >>> tails.squeeze().to_series().round(1).to_dict()
    {'lower': 0.7, 'upper': 0.0, 'lower_upper': 0.0, 'upper_lower': 0.0}

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. CRC Press.
    """
    contents = checked_fit(post).contents
    family = contents.draws["family"]
    tails = tails_by_corner(
        contents.dependence.candidates.choices, family.values, contents.dependence.arrays["params"]
    )
    conditional = "edge", [edge.tree > 1 for edge in contents.dependence.edges]
    coords = {**family.coords, "corner": list(CORNERS), "conditional": conditional}
    attrs = contents.attrs() | {"tail_limits": UNDER_THE_MODEL}
    attrs |= contents.forecast_attrs(of_copula=True)
    draws = xr.DataArray(tails, coords, (*family.dims, "corner"), "tail_dependence", attrs)
    return where_known(draws, family)


def where_known(tails: xr.DataArray, family: xr.DataArray) -> xr.DataArray:
    """Return the coefficients, with NaN in all an edge's draws if one family leaves them unknown.

    A summary of the other draws would describe only the other families. An edge that a draw lacks
    has the family -1, and is NaN in that draw alone.
    """
    return tails.where(~(tails.isnull() & (family >= 0)).any(("chain", "draw")))
