"""Optimal portfolios, one for each posterior draw."""

from functools import partial
from typing import Any

import clarabel
import numpy as np
import xarray as xr
from scipy import sparse

from bayesvine.analysis.monte_carlo import per_draw, sobol_noise
from bayesvine.analysis.scenarios import DRAWS, Scenario, Thinned, simulation_rng
from bayesvine.data.messages import warn
from bayesvine.inference.posterior import Posterior
from bayesvine.vines.arguments import Seed

_OBJECTIVES = ("min_variance",)


def portfolio_weights(
    post: Posterior,
    objective: str = "min_variance",
    *,
    horizon: int = 1,
    draws: int = DRAWS,
    points: int = 8192,
    seed: Seed = None,
) -> xr.DataArray:
    """The best long-only, fully invested portfolio under each draw.

    Variances come from the margins' formulas, and correlations from simulation.

    Parameters
    ----------
    post : Posterior
    objective : {"min_variance"}
    horizon, draws, points, seed
        As in `value_at_risk`.

    Returns
    -------
    DataArray
        By `chain`, `draw` and `variable`. A draw on which the optimiser fails is NaN, and is
        counted in a warning and in `attrs["failures"]`.
    """
    if objective not in _OBJECTIVES:
        raise ValueError(f"objective must be one of {_OBJECTIVES}, not {objective!r}")
    thinned, names = Thinned.of(post, draws), post.structure.names

    def covariance(scenario: Scenario, noise: np.ndarray) -> np.ndarray:
        totals = scenario.totals(noise)
        sd = np.sqrt([forecast.moments(horizon)[1] for forecast in scenario.forecasts])
        return np.corrcoef(totals) * np.outer(sd, sd)

    noise = partial(sobol_noise, len(names), horizon, points)
    rng = simulation_rng(post, seed)
    result = per_draw(thinned, covariance, noise, rng, _least_variance)
    failures = int(np.isnan(result.values[:, 0]).sum())
    if failures:
        warn(
            f"the optimiser failed on {failures} of {len(thinned)} draws, which are NaN",
            UserWarning,
        )
    attrs: dict[str, Any] = result.attrs((len(names),)) | {"failures": failures}
    return thinned.labelled(result.values, "weight", {"variable": names}, **attrs)


def _least_variance(covariance: np.ndarray) -> np.ndarray:
    d = len(covariance)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-11
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(covariance) / covariance.diagonal().min()),
        np.zeros(d),
        sparse.csc_matrix(np.vstack([np.ones(d), -np.eye(d)])),
        np.r_[1.0, np.zeros(d)],
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(d)],
        settings,
    ).solve()
    solved = solution.status == clarabel.SolverStatus.Solved
    return np.maximum(solution.x, 0) if solved else np.full(d, np.nan)
