"""The extra groups that ArviZ's checks need, and the conversion of any draws for ArviZ."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesvine import limits
from bayesvine.analysis.thinning import simulation_rng
from bayesvine.arguments import Seed
from bayesvine.messages import warn
from bayesvine.model.recording import PRIOR_TERMS
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.arviz_versions import to_idata
from bayesvine.results.posterior import Posterior


def with_predictive(post: Posterior, *, seed: Seed = None) -> Posterior:
    """Add a simulated sample for each draw, for ArviZ's posterior predictive checks.

    Each sample has the size of the data, and each simulated row has the covariates of the observed
    row. Under an ARMA or GARCH margin, a row is a one-step prediction: it has the mean and variance
    that the observed rows before it imply. But if any margin has covariates, an ARMA or GARCH
    margin is simulated as one new path from the end of the data. Changing dependence, and a series'
    dependence on its lags, are always simulated as new paths.

    Parameters
    ----------
    post : Posterior
        The result of `fit`. It is not changed.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    Posterior
        The same draws, with the group `posterior_predictive` in `idata`. Its variable `data` has
        the dimensions `chain`, `draw`, `row` and `variable`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]][:100]
    >>> post = bv.fit(returns, method="sequential", draws=5, seed=1, progressbar=False)
    >>> bv.with_predictive(post).idata["posterior_predictive"]["data"].shape
    (4, 5, 100, 2)
    """
    contents = _checked(post).contents
    if contents.design.is_weighted:
        warn(
            "the simulated rows are the population's, and ArviZ does not weight the observed ones, "
            "so its plots will show a false misfit; `goodness_of_fit` follows the weights",
            UserWarning,
        )
    observed = contents.groups["observed_data"]["data"]
    places = list(np.ndindex(contents.shape))
    limits.check_pointwise(len(places), observed.size, "the posterior predictive")
    streams = simulation_rng(contents, seed).spawn(len(places))
    # The samples replicate the fitted rows, so any rows that `update` has added are left out.
    groups = {name: group for name, group in contents.groups.items() if name != "new_data"}
    before_updates = replace(contents, groups=groups)

    def sample(k: int) -> np.ndarray:
        draw = before_updates.draw(*places[k])
        return draw.as_each_row(draw.replicate(len(observed), streams[k])).T

    values = np.reshape(in_parallel(sample, range(len(places))), contents.shape + observed.shape)
    coords = {"chain": contents.draws["chain"], "draw": contents.draws["draw"], **observed.coords}
    group = xr.Dataset({"data": (("chain", "draw", *observed.dims), values)}, coords)
    return replace(post, _groups={**contents.groups, "posterior_predictive": group})


def with_log_prior(post: Posterior) -> Posterior:
    """Add each draw's log prior density, for ArviZ's prior sensitivity analysis.

    That analysis raises the prior to a power, and measures how far the posterior moves. Each prior
    is taken as a density of the quantity for which it is stated, such as Kendall's tau. So a
    uniform prior shows no sensitivity. Rank margins have no prior to vary. Terms that you added in
    PyMC, and the priors of margins that you wrote in PyMC, are not included.

    Parameters
    ----------
    post : Posterior
        The result of `fit`. It is not changed.

    Returns
    -------
    Posterior
        The same draws, with the group `log_prior` in `idata`. Its variables have the dimensions
        `chain` and `draw`, and are sums over the edges or the columns. They are `family`, `tau`,
        `params` for the families' other parameters, and each parameter of the margins and the
        dynamics.

    Raises
    ------
    ValueError
        For a bootstrap, a `Rival`, dynamics with hidden states, or a file of format 1.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]][:100]
    >>> post = bv.fit(returns, method="sequential", draws=5, seed=1, progressbar=False)
    >>> list(bv.with_log_prior(post).idata["log_prior"].data_vars)
    ['family', 'tau', 'params']

    References
    ----------
    Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. (2024). Detecting and diagnosing
    prior and likelihood sensitivity with power-scaling. Statistics and Computing 34, 57.
    """
    contents = _checked(post).contents
    contents.check("log prior")
    return replace(post, _groups={**contents.groups, "log_prior": contents.groups[PRIOR_TERMS]})


def to_arviz(draws: Any) -> Any:
    """Convert draws of any quantity to the form that all of ArviZ's functions accept.

    Parameters
    ----------
    draws : DataArray, Dataset, mapping of DataArrays, or Posterior
        Draws with the dimensions `chain` and `draw`, as `value_at_risk` and the other analyses
        return them. Several arrays must have been computed from the same posterior draws.

    Returns
    -------
    DataTree or InferenceData
        With the draws in the group `posterior`. A dimension `variable` is renamed to `margin`,
        since ArviZ reserves the name `variable`.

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
    if not (is_mapping and all(_has_draws(array) for array in draws.values())):
        raise TypeError(
            "expected draws by chain and draw: a DataArray, a Dataset, a mapping of DataArrays, or "
            f"a Posterior. This is a {type(draws).__name__}, or holds something else"
        )
    arrays = {
        name: array.reset_coords(drop=True).transpose("chain", "draw", ...)
        for name, array in draws.items()
    }
    if len({tuple(array["draw"].values) for array in arrays.values()}) > 1:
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
