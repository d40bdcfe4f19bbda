"""The efficient frontier under each posterior draw, beside the classical one and its bootstrap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, spatial

from bayesvine.analysis.thinning import BY_QUANTITY, DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed, count, interval_ends
from bayesvine.messages import warn_of
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk import optimisers
from bayesvine.risk.constraints import LONG_ONLY, Constraints
from bayesvine.risk.moments import Moments
from bayesvine.risk.portfolios import count_failures
from bayesvine.risk.signs import doubts_about_gains

_PLANE = ("risk", "expected_return")
_PATHS = 4096


def efficient_frontier(
    post: Fitted,
    points: int = 20,
    *,
    prob: float = 0.95,
    bounds: Any = LONG_ONLY,
    groups: Mapping | None = None,
    inputs: str = "covariance",
    horizon: int = 1,
    draws: int = DRAWS,
    replications: int = 200,
    seed: Seed = None,
) -> xr.Dataset:
    """Return posterior draws of the mean-variance efficient frontier.

    A frontier consists of `points` portfolios whose mean returns are evenly spaced. It runs from
    the portfolio with the least variance to the one with the greatest mean that the limits allow.
    Each posterior draw has its own frontier, so each point has a credible region in the plane of
    risk and return.

    For comparison, the result also has the classical frontier, which uses the sample's mean and
    covariance, and bootstrap replications of it. If the margins have filters, the posterior's
    frontier is for the days after the sample, while the classical one is for an average day. The
    two can then differ for good reason.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    points : int, default 20
        The number of portfolios on each frontier.
    prob : float, default 0.95
        The share of the draws, or of the replications, that each region holds.
    bounds : pair of float or mapping, default (0.0, None)
        The `(low, high)` limits on each weight, as in `portfolio_weights`.
    groups : mapping, optional
        The `(low, high)` limits on the total weight of each tuple of names.
    inputs : {"covariance", "rank_correlation"}, default "covariance"
        Whether to use the model's covariance matrix, or to build one from the margins' standard
        deviations and Spearman's rank correlations.
    horizon : int, default 1
        The number of days (rows) after the sample for which the portfolio is held.
    draws : int, default 400
        How many posterior draws to use.
    replications : int, default 200
        The number of bootstrap replications of the classical frontier. Each resamples the rows.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation and the bootstrap. By default it is derived from the fit's seed.

    Returns
    -------
    Dataset
        Every variable has the dimension `point`, which counts from 1 at the least variance.

        - `weight`, `risk` and `expected_return` are posterior draws, by `chain` and `draw`. The
          risk is a standard deviation, and the weights also go by `variable`.
        - The same names with the prefix `sample_` hold the classical frontier.
        - The same names with the prefix `bootstrap_` hold its replications, by `replication`.
        - `region` and `bootstrap_region` are convex polygons in the plane of risk and return. They
          go by `vertex` and `axis`, and are padded with NaN.
        - `overlap` says whether a point's two regions meet.

    See Also
    --------
    plot_frontier : A plot of the result.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> frontier = bv.efficient_frontier(post, points=5, draws=40, replications=40)
    >>> frontier["weight"].dims
    ('chain', 'draw', 'point', 'variable')
    >>> frontier["risk"].mean(["chain", "draw"]).to_series().is_monotonic_increasing
    True

    References
    ----------
    Markowitz, H. (1952). Portfolio selection. Journal of Finance 7, 77-91.
    """
    interval_ends(prob)
    thinned = Thinned.of(checked_table_fit(post), draws)
    names = post.structure.names
    limits = Constraints.of(names, bounds, groups)
    points = count(points, "points", 2)
    warn_of(doubts_about_gains(post.contents.data))

    def frontier_of(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return a row for each portfolio, with its risk, its mean and then its weights."""
        weights = optimisers.frontier(mean, covariance, limits, points)
        risk = np.sqrt(((weights @ covariance) * weights).sum(axis=1))
        return np.c_[risk, weights @ mean, weights]

    def classical(rows: np.ndarray) -> np.ndarray:
        return frontier_of(horizon * rows.mean(axis=0), horizon * np.cov(rows.T))

    moments = Moments(thinned, inputs, horizon, points=_PATHS, seed=seed)
    result = moments.apply(frontier_of)
    post.contents.warn_of_long_horizon(horizon)
    data = post.contents.representative[list(post.contents.variables)].dropna().to_numpy()
    streams = simulation_rng(post.contents, seed).spawn(count(replications, "replications"))
    resampled = np.array(in_parallel(lambda rng: classical(rng.choice(data, len(data))), streams))

    of_sample = classical(data)

    point_dim: dict[str, Any] = {"point": range(1, points + 1)}
    # Each quantity's columns in the rows of `frontier_of`, and its further dimensions.
    parts: dict[str, Any] = {
        "weight": (np.s_[2:], {"variable": names}),
        _PLANE[0]: (0, {}),
        _PLANE[1]: (1, {}),
    }
    variables: dict[str, Any] = {}
    for name, (columns, more_dims) in parts.items():
        errors = {key: np.asarray(e)[:, columns] for key, e in result.attrs((points, -1)).items()}
        values, uncorrected = result.values[..., columns], result.uncorrected[..., columns]
        errors |= moments.allowance.attrs(values, uncorrected, values.shape[1:])
        errors |= post.contents.forecast_attrs(horizon)
        drawn = thinned.labelled(values, name, point_dim | more_dims, **errors)
        # A Dataset shares its coordinates, but each quantity has its own entries in these.
        variables[name] = drawn.drop_vars(BY_QUANTITY, errors="ignore")
        variables[f"sample_{name}"] = ("point", *more_dims), of_sample[:, columns]
        bootstrap_dims = ("replication", "point", *more_dims)
        variables[f"bootstrap_{name}"] = bootstrap_dims, resampled[..., columns]

    of_posterior = [region(result.values[:, k, :2], prob) for k in range(points)]
    of_bootstrap = [region(resampled[:, k, :2], prob) for k in range(points)]
    size = max(map(len, of_posterior + of_bootstrap))
    for name, hulls in [("region", of_posterior), ("bootstrap_region", of_bootstrap)]:
        padded = [np.pad(h, ((0, size - len(h)), (0, 0)), constant_values=np.nan) for h in hulls]
        variables[name] = ("point", "vertex", "axis"), np.array(padded)
    variables["overlap"] = "point", list(map(overlap, of_posterior, of_bootstrap))
    attrs = {
        "prob": prob,
        "failures": count_failures(result.values, "the solver did not converge"),
        "bootstrap_failures": count_failures(resampled, "these are the bootstrap's replications"),
    }
    return xr.Dataset(variables, {"axis": list(_PLANE)}, attrs)


def region(cloud: np.ndarray, prob: float) -> np.ndarray:
    """Return the vertices of the convex hull of the share `prob` of the most central points.

    Centrality is measured by the Mahalanobis distance from the mean.
    """
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    if len(cloud) < 4:
        return cloud
    scaled = (cloud - cloud.mean(axis=0)) / np.maximum(cloud.std(axis=0), 1e-300)
    distances = ((scaled @ np.linalg.pinv(np.cov(scaled.T))) * scaled).sum(axis=1)
    inner = np.argsort(distances)[: max(int(np.ceil(prob * len(cloud))), 4)]
    # "QJ" perturbs the points slightly. Qhull fails otherwise if they lie on a line, as they do
    # when every mean is zero.
    return cloud[inner][spatial.ConvexHull(scaled[inner], qhull_options="QJ").vertices]


def overlap(one: np.ndarray, other: np.ndarray) -> bool:
    """Return whether two convex polygons, given by their vertices, have a point in common.

    A linear program looks for a point that is a convex combination of the vertices of each.
    """
    if not len(one) or not len(other):
        return False
    both = np.r_[one, other]
    in_first = np.arange(len(both)) < len(one)
    scaled = (both - both.mean(axis=0)) / np.maximum(both.std(axis=0), 1e-300)
    rows = np.vstack([scaled.T * np.where(in_first, 1, -1), in_first, ~in_first])
    return bool(optimize.linprog(np.zeros(len(both)), A_eq=rows, b_eq=[0, 0, 1, 1]).success)
