"""How dependence follows covariates, for a fit with `Dynamics("regression", ...)`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.dynamics.paths import measure_number
from bayesvine.analysis.summaries import summary
from bayesvine.analysis.thinning import DRAWS, Thinned
from bayesvine.model.copula_parts import TauSlopes
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_fit

_POINTS = 50  # along a curve


def dependence_slopes(post: Fitted, prob: float = 0.95) -> pd.DataFrame:
    """Summarise the slopes of each edge's arctanh(tau) on its covariates.

    A slope is the change in arctanh(tau) for one unit of the covariate, in the data's units. For a
    level of a categorical covariate, it is the difference from the first level. A small change in
    arctanh(tau) moves tau itself by 1 - tau² times as much.

    The simplifying assumption says that an edge's copula does not depend on the values of its
    conditioning variables. So if the covariate is one of those, an interval that excludes 0 is
    evidence against that assumption.

    Parameters
    ----------
    post : Posterior
        The result of `fit` with `dynamics=Dynamics("regression", ...)`.
    prob : float, default 0.95
        The probability of the credible intervals.

    Returns
    -------
    DataFrame
        One row for each `edge` and `covariate`, averaged over the families. The draws themselves
        are in `post.idata.posterior["tau_slope"]`. Beside the columns that `summary` gives for
        draws, the table has:

        - `per_sd`: the mean slope for one standard deviation of the covariate. For a level of a
          category, it equals `mean`.
        - `prob_positive`: the posterior probability that the slope is above 0.
        - `conditioning`: whether the edge is conditional on the covariate.

    See Also
    --------
    dependence_curve : Tau or tail dependence at given values of a covariate.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-300:]
    >>> returns["year"] = [row / 260 for row in range(300)]
    >>> trend = bv.Dynamics("regression", covariates=["year"])
    >>> post = bv.fit(returns, families="gaussian", dynamics=trend, method="sequential", seed=1)
    >>> bv.dependence_slopes(post).index.tolist()
    [('DAX,CAC', 'year')]
    """
    slopes = _slopes(post)
    terms = slopes.terms
    draws = post.contents.draws["tau_slope"].rename(moving_edge="edge")
    draws = draws.assign_attrs(post.contents.attrs())
    table = summary(draws, prob)
    attrs = table.attrs
    table = table.drop(columns="failed", errors="ignore").dropna(subset="mean")
    given = {str(edge): edge.conditioning for edge in slopes.edges}
    place = list(table.columns).index("r_hat")
    is_conditioning = [terms[label][0] in given[edge] for edge, label in table.index]
    table.insert(place, "conditioning", is_conditioning)
    table.insert(place, "prob_positive", (draws > 0).mean(("chain", "draw")).to_series())
    table.insert(place, "per_sd", table["mean"] * [terms[label][1] for _, label in table.index])
    table.attrs = attrs | {"scale": "arctanh(tau), for one unit of the covariate"}
    return table


def dependence_curve(
    post: Fitted,
    covariate: str,
    values: Any = None,
    measure: str = "tau",
    *,
    given: Mapping[str, Any] | None = None,
    draws: int = DRAWS,
) -> xr.DataArray:
    """Return posterior draws of each edge's dependence, as a function of one covariate.

    Parameters
    ----------
    post : Posterior
        The result of `fit` with `dynamics=Dynamics("regression", ...)`.
    covariate : str
        One of that regression's covariates.
    values : sequence, optional
        The covariate's values, in the data's units, or the labels of its levels. The default is 50
        evenly spaced values over the sample's range, or every level.
    measure : str, default "tau"
        Kendall's tau, or a tail dependence coefficient such as "lambda_lower", as in
        `dependence_path`.
    given : mapping, optional
        A value for any of the other covariates. Those left out are held at their means.
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.

    Returns
    -------
    DataArray
        With dimensions `chain`, `draw`, `edge` and `value`. Only the edges that depend on this
        covariate are included.

    See Also
    --------
    plot_dependence_curves : Plot the curves with their credible bands.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]][-300:]
    >>> returns["year"] = [row / 260 for row in range(300)]
    >>> trend = bv.Dynamics("regression", covariates=["year"])
    >>> post = bv.fit(returns, families="gaussian", dynamics=trend, method="sequential", seed=1)
    >>> bv.summary(bv.dependence_curve(post, "year", [0, 1], draws=40)).index.tolist()
    [('DAX,CAC', 0), ('DAX,CAC', 1)]
    """
    covariate = str(covariate)
    slopes = _slopes(post)
    edges = edges_by_covariate(post)
    given = {str(name): value for name, value in (given or {}).items()}
    if unknown := [name for name in (covariate, *given) if name not in edges]:
        raise ValueError(f"{unknown[0]!r} is not among the covariates of tau, {list(edges)}")
    number = measure_number(measure)
    contents = post.contents
    values = _default_values(contents, covariate) if values is None else values
    values = list(values) if np.ndim(values) else [values]
    table = np.full((len(contents.columns.names), len(values)), np.nan)
    table[contents.columns.names.index(covariate)] = _codes(contents, covariate, values)
    for name, value in given.items():
        if name == covariate or np.ndim(value):
            raise ValueError(f"given takes one value each for covariates other than {covariate!r}")
        table[contents.columns.names.index(name)] = _codes(contents, name, [value])

    thinned = Thinned.of(post, draws)
    covariates = enumerate(table[len(contents.variables) :], len(contents.variables))
    thinned[0].warn_of_far_conditions({j: np.array([x, x]) for j, x in covariates})
    curves = in_parallel(
        lambda k: slopes.on_rows(*thinned.place(k), number, table), range(len(thinned))
    )
    dims = {"edge": map(str, slopes.edges), "value": values}
    return thinned.labelled(np.array(curves), measure, dims).sel(edge=edges[covariate])


def edges_by_covariate(post: Fitted) -> dict[str, list[str]]:
    """Return the labels of the edges that have a slope on each covariate."""
    terms = _slopes(post).terms
    slopes = post.contents.draws["tau_slope"].isel(chain=0, draw=0)
    return {
        name: list(slopes.sel(covariate=label).dropna("moving_edge")["moving_edge"].values)
        for label, (name, _) in terms.items()
    }


def _slopes(post: Fitted) -> TauSlopes:
    """Return the fit's regression of tau. Refuse a fit without one."""
    checked_fit(post).contents.check("dependence slopes")
    slopes = post.contents.dependence.slopes
    assert slopes is not None
    return slopes


def _default_values(contents: FitContents, covariate: str) -> Any:
    if covariate in contents.columns.categories:
        return contents.columns.categories[covariate].levels
    return np.linspace(contents.table[covariate].min(), contents.table[covariate].max(), _POINTS)


def _codes(contents: FitContents, covariate: str, values: list) -> np.ndarray:
    """Return a covariate's values as numbers, with a category's labels as their codes."""
    column = pd.Series(values, name=covariate, dtype=object)
    if covariate in contents.columns.categories:
        codes = contents.columns.categories[covariate].codes(column)
    else:
        codes = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not (len(codes) and np.isfinite(codes).all()):
        raise ValueError(f"{covariate!r} needs finite numbers, or its own levels, not {values!r}")
    return codes
