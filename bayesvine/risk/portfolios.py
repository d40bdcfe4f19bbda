"""Optimal portfolios: one for each posterior draw, or the one for the posterior predictive."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.data.messages import warn
from bayesvine.numerics.importance import shifted
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.draw import Draw
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.risk import optimisers
from bayesvine.risk.constraints import LONG_ONLY, Constraints
from bayesvine.risk.holdings import checked_levels
from bayesvine.risk.moments import POINTS, Moments, predictive_moments
from bayesvine.risk.tails import Portfolio, TailSampler
from bayesvine.risk.units import Units
from bayesvine.vines.arguments import Seed

_CAUSES = {
    "min_variance": "the solver did not converge",
    "max_sharpe": "no portfolio within the limits beats risk_free, or none is best",
    "target_return": "no portfolio within the limits reaches the target",
    "min_cvar": "the program is unbounded, or the solver did not converge",
}
_CVAR_POINTS, _POOLED_POINTS = 2048, 2**16


def portfolio_weights(
    post: Fitted,
    objective: str = "min_variance",
    *,
    target: float | None = None,
    risk_free: float = 0.0,
    level: float = 0.95,
    bounds: Any = LONG_ONLY,
    groups: Mapping | None = None,
    predictive: bool = False,
    inputs: str = "covariance",
    horizon: int = 1,
    compound: bool = False,
    draws: int = DRAWS,
    points: int | None = None,
    seed: Seed = None,
    units: str | None = None,
) -> Any:
    """The best portfolio whose weights sum to 1.

    Parameters
    ----------
    post : Posterior or Estimate
    objective : {"min_variance", "max_sharpe", "target_return", "min_cvar"}
    target : float
        For "target_return": the least mean over the horizon, in the data's units.
    risk_free : float
        For "max_sharpe", in the same units.
    level : float
        For "min_cvar".
    bounds : (low, high), or a mapping of these by name
        None leaves an end open, so `(None, None)` allows any shorting. Long only by default.
    groups : mapping, optional
        From a tuple of names to `(low, high)` limits on their total weight.
    predictive : bool
        True gives the one portfolio that is best under the posterior predictive.
    inputs : {"covariance", "rank_correlation"}
        The model's covariance, or the margins' sds with Spearman's correlations.
    compound : bool
        Take the columns as natural log returns, and optimise simple returns. Refused where the
        moments that it needs are infinite, as under t tails.
    horizon : int
    points : int, optional
        Simulated paths for each draw: by default 8,192, and 2,048 for "min_cvar".
    draws, seed, units
        As in `value_at_risk`.

    Returns
    -------
    DataArray or Series
        Draws by `variable`; a Series if `predictive`. A draw that has no solution is NaN, and is
        counted in a warning and in `attrs["failures"]`.
    """
    if objective not in _CAUSES:
        raise ValueError(f"objective must be one of {tuple(_CAUSES)}, not {objective!r}")
    if (objective == "target_return") != (target is not None):
        raise ValueError("the objective 'target_return' and the argument `target` go together")
    thinned, names = Thinned.of(checked_table_fit(post), draws), post.structure.names
    limits = Constraints.of(names, bounds, groups)
    whole = Units.of(post.data, units, None, compound).whole
    if objective == "min_cvar":
        options = horizon, compound, whole, points or _CVAR_POINTS, simulation_rng(post, seed)
        result = _least_cvar(thinned, limits, checked_levels(level).item(), predictive, *options)
    else:
        moments = Moments(thinned, inputs, horizon, compound, points or POINTS, seed, whole)
        solve = mean_variance_solver(objective, limits, target, risk_free)
        result = (
            solve(*predictive_moments(*moments.by_draw())) if predictive else moments.apply(solve)
        )

    if not isinstance(result, Simulated):
        index = pd.Index(names, name="variable")
        weights = pd.Series(required(result, objective), index, name="weight")
        weights.attrs = dict(post.attrs().items())
        return weights
    failures = count_failures(result.values, _CAUSES[objective])
    attrs: dict[str, Any] = result.attrs((len(names),)) | {"failures": failures}
    return thinned.labelled(result.values, "weight", {"variable": names}, **attrs)


def mean_variance_solver(
    objective: str, limits: Constraints, target: float | None = None, risk_free: float = 0.0
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    if objective == "max_sharpe":
        return lambda mean, covariance: optimisers.best_sharpe(mean - risk_free, covariance, limits)
    if objective == "target_return":
        return lambda mean, covariance: optimisers.reaching(
            mean, covariance, limits, np.array([target])
        )[0]
    return lambda _, covariance: optimisers.least_variance(covariance, limits)


def required(weights: np.ndarray, objective: str) -> np.ndarray:
    if np.isnan(weights).any():
        raise ValueError(f"{objective} has no solution: {_CAUSES[objective]}")
    return weights


def count_failures(values: np.ndarray, cause: str) -> int:
    failures = int(np.isnan(values.reshape(len(values), -1)).any(axis=1).sum())
    if failures:
        warn(
            f"the optimiser failed on {failures} of {len(values)} draws ({cause}); they are NaN, "
            "and intervals describe the other draws only",
            UserWarning,
        )
    return failures


def _least_cvar(
    thinned: Thinned,
    limits: Constraints,
    level: float,
    predictive: bool,
    horizon: int,
    compound: bool,
    whole: float,
    points: int,
    rng: np.random.Generator,
) -> Simulated | np.ndarray:
    d = len(limits.low)
    # Half the way toward the equally weighted portfolio's losses suits other portfolios too.
    shift = (
        TailSampler.aimed(Portfolio(np.full(d, 1 / d), False), thinned, horizon, level, rng).shift
        / 2
    )
    for j in np.flatnonzero(limits.low < 0).tolist() if compound else ():
        thinned[0].margins.columns[j].growth_moments(horizon, whole)  # a short loss needs them

    def outcomes(draw: Draw, noise: np.ndarray) -> np.ndarray:
        moved, masses = shifted(noise, shift)
        totals = draw.totals(moved)
        return np.vstack([np.expm1(totals / whole) if compound else totals, masses])

    def solve(scenarios: np.ndarray, pooled: int = 1) -> np.ndarray:
        return optimisers.least_cvar(scenarios[:-1], scenarios[-1] / pooled, level, limits)

    if not predictive:
        noise = partial(sobol_noise, d, horizon, points)
        return per_draw(thinned, lambda *job: solve(outcomes(*job)), noise, rng, keep_offset=True)
    noises = [
        sobol_noise(d, horizon, max(_POOLED_POINTS // len(thinned), 64), r)
        for r in rng.spawn(len(thinned))
    ]
    return solve(
        np.hstack(in_parallel(lambda k: outcomes(thinned[k], noises[k]), range(len(thinned)))),
        len(thinned),
    )
