"""Optimal portfolios: one for each posterior draw, or one for the posterior predictive."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed, count
from bayesvine.correction import scope
from bayesvine.correction.allowance import Allowance
from bayesvine.messages import warn, warn_of
from bayesvine.numerics.sampling.importance import shifted
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk import optimisers
from bayesvine.risk.constraints import LONG_ONLY, Constraints
from bayesvine.risk.growth import growth_moments
from bayesvine.risk.holdings import checked_levels
from bayesvine.risk.moments import POINTS, Moments, predictive_moments
from bayesvine.risk.scenarios import Outlook
from bayesvine.risk.signs import doubts_about_gains
from bayesvine.risk.tails import Portfolio, TailSampler
from bayesvine.risk.units import Units

_CAUSES_OF_FAILURE = {
    "min_variance": "the solver did not converge",
    "max_sharpe": "no portfolio within the limits beats risk_free, or the ratio has no maximum",
    "target_return": "no portfolio within the limits reaches the target",
    "min_cvar": "the program is unbounded, or the solver did not converge",
}
_CVAR_POINTS = 2048  # scenarios for each draw
_POOLED_POINTS = 2**16  # scenarios over all draws, for the posterior predictive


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
    """Return posterior draws of the optimal portfolio's weights, which sum to 1.

    By default the portfolio is optimised once for each posterior draw. The spread of the results
    shows how well the data determine the optimum. Their mean is not itself an optimal portfolio. To
    choose a portfolio to hold, pass `predictive=True`, which optimises once, under the posterior
    predictive distribution.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    objective : {"min_variance", "max_sharpe", "target_return", "min_cvar"}, default "min_variance"
        What to optimise. These are the least variance, the greatest Sharpe ratio, the least
        variance with a mean of at least `target`, and the least expected shortfall (CVaR).
    target : float, optional
        The lowest acceptable mean return over the horizon, in the data's units. It is required for
        "target_return", and refused for the other objectives.
    risk_free : float, default 0.0
        The risk-free return over the horizon, in the data's units, for "max_sharpe".
    level : float, default 0.95
        The confidence level of the expected shortfall, for "min_cvar".
    bounds : pair of float or mapping, default (0.0, None)
        The `(low, high)` limits on every weight, or a mapping from names to such pairs. None means
        no limit, so `(None, None)` allows any short position. The default allows none, and it also
        applies to names that a mapping leaves out.
    groups : mapping, optional
        A mapping from tuples of names to `(low, high)` limits on their total weight.
    predictive : bool, default False
        If True, return the one portfolio that is optimal under the posterior predictive.
    inputs : {"covariance", "rank_correlation"}, default "covariance"
        Whether to use the model's covariance matrix, or to build one from the margins' standard
        deviations and Spearman's rank correlations. "min_cvar" uses neither.
    horizon : int, default 1
        The number of days (rows) after the sample for which the portfolio is held.
    compound : bool, default False
        If True, take the columns as natural log returns, and optimise the simple returns.
    draws : int, default 400
        How many posterior draws to use.
    points : int, optional
        The number of simulated paths for each draw. The default is 8,192, or 2,048 for "min_cvar".
        It has no effect on "min_cvar" with `predictive=True`, which pools about 65,000 paths.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.
    units : {"fraction", "percent"}, optional
        The units of the returns, for `compound`. By default they are fractions.

    Returns
    -------
    DataArray or Series
        Draws with the dimensions `chain`, `draw` and `variable`. A draw that has no solution is
        NaN, and `attrs["failures"]` counts those draws. With `predictive=True`, the result is a
        Series by variable.

    Raises
    ------
    ValueError
        If no portfolio satisfies `bounds` and `groups`, or if the predictive problem has no
        solution. Also if `compound` needs moments that are infinite, as they are under t tails.

    Warns
    -----
    UserWarning
        If some draws have no solution.

    See Also
    --------
    efficient_frontier : The optimal portfolios for a range of mean returns.
    worth_rebalancing : The probability that the optimum beats a given portfolio.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> bv.portfolio_weights(post, draws=40).dims
    ('chain', 'draw', 'variable')
    >>> weights = bv.portfolio_weights(post, bounds=(0, 0.5), predictive=True, draws=40)
    >>> weights.idxmax(), round(float(weights.max()), 2)
    ('FTSE', 0.5)

    References
    ----------
    Markowitz, H. (1952). Portfolio selection. Journal of Finance 7, 77-91.

    Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk.
    Journal of Risk 2, 21-41.
    """
    if objective not in _CAUSES_OF_FAILURE:
        raise ValueError(f"objective must be one of {tuple(_CAUSES_OF_FAILURE)}, not {objective!r}")
    if (objective == "target_return") != (target is not None):
        raise ValueError("the objective 'target_return' and the argument `target` go together")
    thinned = Thinned.of(checked_table_fit(post), draws)
    names = post.structure.names
    limits = Constraints.of(names, bounds, groups)
    contents = post.contents
    whole = Units.of(contents.data, units, None, compound).whole
    if objective != "min_variance":
        warn_of(doubts_about_gains(contents.data))
    further: dict[Any, Any] = contents.forecast_attrs(count(horizon, "horizon"))
    contents.warn_of_long_horizon(horizon)
    if objective == "min_cvar":
        level = checked_levels(level).item()
        size = points or _CVAR_POINTS
        rng = simulation_rng(contents, seed)
        allowance = scope.for_whole_rows(contents, count(horizon, "horizon"))
        result = _least_cvar(
            thinned, allowance, limits, level, predictive, horizon, compound, whole, size, rng
        )
    else:
        moments = Moments(thinned, inputs, horizon, compound, points or POINTS, seed, whole)
        allowance = moments.allowance
        solve = mean_variance_solver(objective, limits, target, risk_free)
        if predictive:
            found = moments.by_draw()
            result = solve(*predictive_moments(found.values))
            if allowance.is_applied:
                further["uncorrected"] = solve(*predictive_moments(found.uncorrected)).tolist()
        else:
            result = moments.apply(solve)

    if not isinstance(result, Simulated):
        index = pd.Index(names, name="variable")
        weights = pd.Series(required(result, objective), index, name="weight")
        weights.attrs = dict(contents.attrs(*allowance.notes_on_rows).items()) | further
        return weights
    failures = count_failures(result.values, _CAUSES_OF_FAILURE[objective])
    attrs: dict[str, Any] = result.attrs((len(names),)) | {"failures": failures} | further
    attrs |= allowance.attrs(result.values, result.uncorrected, (len(names),))
    return thinned.labelled(result.values, "weight", {"variable": names}, **attrs)


def mean_variance_solver(
    objective: str, limits: Constraints, target: float | None = None, risk_free: float = 0.0
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return the function that maps a mean and a covariance to this objective's optimal weights."""
    if objective == "max_sharpe":
        return lambda mean, covariance: optimisers.best_sharpe(mean - risk_free, covariance, limits)
    if objective == "target_return":
        return lambda mean, covariance: optimisers.reaching(
            mean, covariance, limits, np.array([target])
        )[0]
    return lambda _, covariance: optimisers.least_variance(covariance, limits)


def required(weights: np.ndarray, objective: str) -> np.ndarray:
    """Return the weights, or raise an error if the optimiser failed to find them."""
    if np.isnan(weights).any():
        raise ValueError(f"{objective} has no solution: {_CAUSES_OF_FAILURE[objective]}")
    return weights


def count_failures(values: np.ndarray, cause: str) -> int:
    """Return the number of draws that have a NaN, with a warning that gives the likely `cause`."""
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
    allowance: Allowance,
    limits: Constraints,
    level: float,
    predictive: bool,
    horizon: int,
    compound: bool,
    whole: float,
    points: int,
    rng: np.random.Generator,
) -> Simulated | np.ndarray:
    """Return each draw's weights with the least expected shortfall, or the predictive optimum."""
    d = len(limits.low)
    # The optimal weights are not yet known, so importance sampling cannot aim at their losses.
    # Half of the shift that suits equal weights works for other portfolios too.
    equal_weights = Portfolio(np.full(d, 1 / d), compound=False)
    shift = TailSampler.aimed(equal_weights, thinned, horizon, level, rng).shift / 2
    if compound:
        # A short position's compound loss has no bound. This raises if its moments are infinite.
        for j in np.flatnonzero(limits.low < 0).tolist():
            growth_moments(thinned[0].margins.columns[j], horizon, whole)

    def outcomes(draw: ModelAtParameters, noise: np.ndarray, allowed: Allowance) -> np.ndarray:
        """Return the returns by asset and path, with the paths' masses as one more row."""
        totals, scores, masses = Outlook().outcomes(draw, shifted(noise, shift))
        masses = allowed.masses(draw, scores, masses)[0]
        return np.vstack([np.expm1(totals / whole) if compound else totals, masses])

    def solve(scenarios: np.ndarray, pooled_draws: int = 1) -> np.ndarray:
        return optimisers.least_cvar(scenarios[:-1], scenarios[-1] / pooled_draws, level, limits)

    if not predictive:
        noise = partial(sobol_noise, d, horizon, points)

        def weights(draw: ModelAtParameters, points: np.ndarray) -> np.ndarray:
            return solve(outcomes(draw, points, allowance))

        found = per_draw(thinned, weights, noise, rng, keep_offset=True)
        if not allowance.is_applied:
            return found
        shared = noise(rng)
        plain = thinned.a_few.each(lambda draw: solve(outcomes(draw, shared, Allowance())))
        return found._replace(uncorrected=plain)
    paths_per_draw = max(_POOLED_POINTS // len(thinned), 64)
    noises = [sobol_noise(d, horizon, paths_per_draw, stream) for stream in rng.spawn(len(thinned))]
    by_draw = in_parallel(lambda k: outcomes(thinned[k], noises[k], allowance), range(len(thinned)))
    return solve(np.hstack(by_draw), pooled_draws=len(thinned))
