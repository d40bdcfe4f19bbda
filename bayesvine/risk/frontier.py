"""The efficient frontier under each draw, beside the classical one and its bootstrap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, spatial

from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk import optimisers
from bayesvine.risk.constraints import LONG_ONLY, Constraints
from bayesvine.risk.moments import Moments
from bayesvine.risk.portfolios import count_failures
from bayesvine.vines.arguments import Seed, count, interval_ends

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
    """Portfolios evenly spaced in their mean, from the least variance to the greatest mean.

    Parameters
    ----------
    post : Posterior or Estimate
    points : int
        Portfolios on each frontier.
    prob : float
        The share of draws, or of replications, that a region holds.
    replications : int
        Of the classical frontier, from resampled rows.
    bounds, groups, inputs, horizon, draws, seed
        As in `portfolio_weights`.

    Returns
    -------
    Dataset
        By `point`: the draws `weight`, `risk` (an sd) and `expected_return`. The same with the
        prefix `sample_`, from the sample's mean and covariance, and with `bootstrap_`, by
        `replication`. `region` and `bootstrap_region` are convex polygons in the risk-return
        plane, by `vertex` and `axis`, padded with NaN; `overlap` says whether the two meet.
    """
    interval_ends(prob)
    thinned, names = Thinned.of(checked_table_fit(post), draws), post.structure.names
    limits, points = Constraints.of(names, bounds, groups), count(points, "points", 2)

    def trace(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """A row a portfolio: its risk, its mean, then its weights."""
        weights = optimisers.frontier(mean, covariance, limits, points)
        return np.c_[
            np.sqrt(((weights @ covariance) * weights).sum(axis=1)), weights @ mean, weights
        ]

    def classical(rows: np.ndarray) -> np.ndarray:
        return trace(horizon * rows.mean(axis=0), horizon * np.cov(rows.T))

    result = Moments(thinned, inputs, horizon, False, _PATHS, seed).apply(trace)
    data = post.data.dropna().to_numpy()
    streams = simulation_rng(post, seed).spawn(count(replications, "replications"))
    resampled = np.array(in_parallel(lambda rng: classical(rng.choice(data, len(data))), streams))

    rank: dict[str, Any] = {"point": range(1, points + 1)}
    parts: dict[str, Any] = {
        "weight": (np.s_[2:], {"variable": names}),
        _PLANE[0]: (0, {}),
        _PLANE[1]: (1, {}),
    }
    variables: dict[str, Any] = {}
    for name, (columns, more) in parts.items():
        errors = {key: np.asarray(e)[:, columns] for key, e in result.attrs((points, -1)).items()}
        drawn = thinned.labelled(result.values[..., columns], name, rank | more, **errors)
        variables[name] = drawn.drop_vars("simulation_error")  # a Dataset would share it
        variables[f"sample_{name}"] = ("point", *more), classical(data)[:, columns]
        variables[f"bootstrap_{name}"] = ("replication", "point", *more), resampled[..., columns]

    ours, theirs = (
        [region(c[:, k, :2], prob) for k in range(points)] for c in (result.values, resampled)
    )
    size = max(map(len, ours + theirs))
    for name, hulls in [("region", ours), ("bootstrap_region", theirs)]:
        padded = [np.pad(h, ((0, size - len(h)), (0, 0)), constant_values=np.nan) for h in hulls]
        variables[name] = ("point", "vertex", "axis"), np.array(padded)
    variables["overlap"] = "point", [overlap(*pair) for pair in zip(ours, theirs, strict=True)]
    attrs = {
        "prob": prob,
        "failures": count_failures(result.values, "the solver did not converge"),
        "bootstrap_failures": count_failures(resampled, "among the bootstrap's"),
    }
    return xr.Dataset(variables, {"axis": list(_PLANE)}, attrs)


def region(cloud: np.ndarray, prob: float) -> np.ndarray:
    """The convex hull of the share of points nearest the centre, by Mahalanobis distance."""
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    if len(cloud) < 4:
        return cloud
    scaled = (cloud - cloud.mean(axis=0)) / np.maximum(cloud.std(axis=0), 1e-300)
    distances = ((scaled @ np.linalg.pinv(np.cov(scaled.T))) * scaled).sum(axis=1)
    inner = np.argsort(distances)[: max(int(np.ceil(prob * len(cloud))), 4)]
    # Joggling lets Qhull cope with points on a line, as when every mean is zero.
    return cloud[inner][spatial.ConvexHull(scaled[inner], qhull_options="QJ").vertices]


def overlap(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether some mixture of one polygon's vertices is also a mixture of the other's."""
    if not len(one) or not len(other):
        return False
    both, first = np.r_[one, other], np.arange(len(one) + len(other)) < len(one)
    scaled = (both - both.mean(axis=0)) / np.maximum(both.std(axis=0), 1e-300)
    rows = np.vstack([scaled.T * np.where(first, 1, -1), first, ~first])
    return bool(optimize.linprog(np.zeros(len(both)), A_eq=rows, b_eq=[0, 0, 1, 1]).success)
