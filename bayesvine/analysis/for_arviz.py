"""The further groups that ArviZ's checks need, and any draws in the form that it takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.analysis.thinning import simulation_rng
from bayesvine.model import limits
from bayesvine.model.recording import PRIOR_TERMS
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.arviz_versions import to_idata
from bayesvine.results.posterior import Posterior
from bayesvine.vines.arguments import Seed


def with_predictive(post: Posterior, *, seed: Seed = None) -> Posterior:
    """Add a sample like the data for each draw, as ArviZ's posterior predictive checks need.

    Each simulated row has the covariates of the observed one. Under an ARMA or GARCH margin it is a
    one-step prediction, with the mean and variance that the observed rows before it imply. But if
    any margin has covariates, such a margin is simulated as one new path from the end of the data.
    Changing dependence, and a series' dependence on its lags, are always simulated as new paths.

    Parameters
    ----------
    post : Posterior
        It is left as it is.
    seed : int or numpy.random.Generator, optional
        By default it follows from the fit's own.

    Returns
    -------
    Posterior
        The same draws, with the group `posterior_predictive`. Its `data` go by `chain`, `draw`,
        `row` and the column, as those of `observed_data` do.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]][:100]
    >>> post = bv.fit(returns, method="sequential", draws=5, seed=1, progressbar=False)
    >>> bv.with_predictive(post).idata["posterior_predictive"]["data"].shape
    (4, 5, 100, 2)
    """
    observed = _checked(post).groups["observed_data"]["data"]
    places = list(np.ndindex(post.shape))
    limits.check_pointwise(len(places), observed.size, "the posterior predictive")
    streams = simulation_rng(post, seed).spawn(len(places))
    of_sample = replace(post, _groups={k: own for k, own in post.groups.items() if k != "new_data"})

    def sample(k: int) -> np.ndarray:
        draw = of_sample.draw(*places[k])
        return draw.as_each_row(draw.replicate(len(observed), streams[k])).T

    values = np.reshape(in_parallel(sample, range(len(places))), post.shape + observed.shape)
    coords = {"chain": post.draws["chain"], "draw": post.draws["draw"], **observed.coords}
    group = xr.Dataset({"data": (("chain", "draw", *observed.dims), values)}, coords)
    return replace(post, _groups={**post.groups, "posterior_predictive": group})


def with_log_prior(post: Posterior) -> Posterior:
    """Add each draw's log prior density, as ArviZ's prior sensitivity analysis needs.

    Each prior is a density of the quantity that it is stated for, such as Kendall's tau. So raising
    a uniform prior to a power changes nothing. Rank margins have no prior to vary. Terms that you
    added in PyMC, and the priors of PyMC's margins, are not included.

    Parameters
    ----------
    post : Posterior
        It is left as it is.

    Returns
    -------
    Posterior
        The same draws, with the group `log_prior` by `chain` and `draw`. Its variables are sums
        over the edges or the columns: `family`, `tau`, `params` for the families' other
        parameters, and each parameter of the margins and the dynamics.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]][:100]
    >>> post = bv.fit(returns, method="sequential", draws=5, seed=1, progressbar=False)
    >>> list(bv.with_log_prior(post).idata["log_prior"].data_vars)
    ['family', 'tau', 'params']
    """
    if PRIOR_TERMS not in _checked(post).groups:
        raise ValueError(
            "this result has no log prior. A bootstrap has no prior, a Rival's and that of hidden "
            "states are not products of stated laws, and files of format 1 did not keep it"
        )
    return replace(post, _groups={**post.groups, "log_prior": post.groups[PRIOR_TERMS]})


def to_arviz(draws: Any) -> Any:
    """Return any draws in the form that all of ArviZ's functions take.

    Parameters
    ----------
    draws : DataArray, Dataset, mapping of DataArrays, or Posterior
        By `chain` and `draw`, as `value_at_risk` and the other analyses return them.

    Returns
    -------
    DataTree or InferenceData
        With the draws in the group `posterior`. The dimension `variable` is called `margin`,
        since ArviZ keeps that name for itself.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]][:100]
    >>> post = bv.fit(returns, method="sequential", draws=5, seed=1, progressbar=False)
    >>> bv.to_arviz(bv.portfolio_weights(post))["posterior"]["weight"].dims
    ('chain', 'draw', 'margin')
    """
    if isinstance(draws, Posterior):
        return draws.idata
    if isinstance(draws, xr.DataArray):
        draws = {draws.name or "value": draws}
    is_mapping = isinstance(draws, Mapping) and len(draws) > 0
    if not (is_mapping and all(_has_draws(own) for own in draws.values())):
        raise TypeError(
            "expected draws by chain and draw: a DataArray, a Dataset, a mapping of DataArrays, or "
            f"a Posterior. This is a {type(draws).__name__}, or holds something else"
        )
    arrays = {
        name: own.reset_coords(drop=True).transpose("chain", "draw", ...)
        for name, own in draws.items()
    }
    if len({tuple(own["draw"].values) for own in arrays.values()}) > 1:
        raise ValueError("these were computed from different draws; give each the same `draws=`")
    group = xr.Dataset(arrays)
    return to_idata(
        {"posterior": group.rename(variable="margin") if "variable" in group.dims else group}
    )


def _has_draws(array: Any) -> bool:
    return isinstance(array, xr.DataArray) and {"chain", "draw"} <= set(array.dims)


def _checked(post: Any) -> Posterior:
    if not isinstance(post, Posterior):
        raise TypeError(f"expected the Posterior that fit returns, not {type(post).__name__}")
    return post
