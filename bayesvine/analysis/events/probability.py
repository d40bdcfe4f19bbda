"""The probability of a joint event, as posterior draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.analysis import off_grid
from bayesvine.analysis.events.corrected_row import CorrectedRow
from bayesvine.analysis.events.next_row import Chance, NextRow, parse_event
from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import DRAWS, Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.correction import scope
from bayesvine.correction.allowance import Allowance
from bayesvine.messages import warn
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.results.scenarios import Scenario
from bayesvine.vines.conditioning import Given

POINTS = 1024
_TOLERABLE_ERROR = 0.05  # a larger relative simulation error gives a warning
_SIMULATED = "The probability is estimated by importance sampling; see `simulation_error`."
_WITHOUT_OUTLIERS = "The result describes only the rows that are not outliers."


def probability(
    post: Fitted,
    event: Mapping[str, Any],
    given: Mapping[str, Any] | None = None,
    *,
    draws: int = DRAWS,
    points: int = POINTS,
    seed: Seed = None,
) -> xr.DataArray:
    """Return posterior draws of the probability that every named variable is in its interval.

    The probability is for the next row. If the fit has ARMA or GARCH filters or changing
    dependence, it is a forecast for the day after the sample, and `attrs["forecast"]` says so.

    The model's own probability is computed exactly for one variable, for two that the first tree
    joins, and for most events under an Archimedean copula. Otherwise it is estimated by adaptive
    importance sampling, based on the GHK simulator, whose relative error stays small for rare
    events.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit` or `estimate`.
    event : mapping
        A `(low, high)` interval for each variable of interest, in the data's units. None leaves an
        end open. Both ends are included, so `(3, None)` means a count of 3 or more. A discrete
        variable may have a single value instead, and a category is given by its label.
    given : mapping, optional
        Values or intervals to condition on, of variables or of covariates, as in `simulate`.
        Covariates that are left out are averaged over the sample's rows.
    draws : int, default 400
        How many posterior draws to use in all. They are evenly spaced within each chain.
    points : int, default 1024
        The number of paths to simulate for each draw. It is rounded up to a power of two.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so the same fit
        always gives the same result.

    Returns
    -------
    DataArray
        With dimensions `chain` and `draw`. Its mean is the posterior predictive probability.
        `attrs["exact"]` is True if no simulation was needed, which a correction always needs.
        `attrs["simulation_error"]` is the Monte Carlo standard error of a draw of median size, and
        `attrs["relative_simulation_error"]` is that error as a share of the draw.

    Warns
    -----
    UserWarning
        If the simulation error is more than 5% of the result.

    See Also
    --------
    return_period : The mean time between rows that exceed some thresholds.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pandas as pd
    >>> from scipy import stats
    >>> u = bv.PairCopula("gumbel", 2.0).sample(500, seed=1)  # simulated yearly flood peaks
    >>> peaks = pd.DataFrame(stats.gumbel_r(100, 20).ppf(u), columns=["east", "west"])
    >>> fit = bv.estimate(peaks, margins="gev", families="gumbel")
    >>> chance = bv.probability(fit, {"east": (150, None)}, given={"west": (150, None)})
    >>> print(f"{chance.item():.1f}", chance.attrs["exact"])
    0.5 True

    References
    ----------
    Geweke, J. (1989). Bayesian inference in econometric models using Monte Carlo integration.
    Econometrica 57, 1317-1339.

    Hajivassiliou, V., McFadden, D. and Ruud, P. (1996). Simulation of multivariate normal rectangle
    probabilities and their derivatives: theoretical and computational results. Journal of
    Econometrics 72, 85-134.

    Keane, M. P. (1994). A computationally practical simulation estimator for panel data.
    Econometrica 62, 95-116.
    """
    question = Question.of(post, given, draws)
    bounds = parse_event(event, post.contents.columns, "event")
    for j, (low, high) in question.scenario.bounds.items():
        if j in bounds and low == high:
            raise ValueError(
                f"given fixes the value of {post.contents.variables[j]!r}, so leave it out of "
                "the event"
            )
    off_grid.check_given(post.contents, question.scenario)
    off_grid.check_event(post.contents, bounds)

    def log_chance(row: NextRow, noise: np.ndarray) -> Chance:
        return row.log_probability([row.box(bounds)], noise[0])

    return question.about(bounds).answered(log_chance, np.exp, "probability", points, seed)


@dataclass(frozen=True, eq=False)
class Question:
    """The posterior draws and the conditions under which a probability is computed."""

    thinned: Thinned
    scenario: Scenario
    allowance: Allowance = field(default_factory=Allowance)

    @classmethod
    def of(cls, post: Fitted, given: Mapping[str, Any] | None, draws: int) -> Question:
        thinned = Thinned.of(checked_table_fit(post), draws)
        scenario = thinned[0].scenario(given, "data")
        if len(scenario.others):  # sorted covariates make a quasi-random choice of rows stratified
            scenario = scenario.with_rows(np.lexsort(scenario.others))
        return cls(thinned, scenario)

    def about(self, event: Given) -> Question:
        """Return the question with the allowance for model error that suits this event."""
        allowance = scope.for_event(self.thinned.contents, event, self.scenario.bounds)
        return replace(self, allowance=allowance)

    @property
    def uncorrected(self) -> Question:
        return replace(self, allowance=Allowance())

    def varying(self, names: Iterable[str]) -> list[str]:
        """Return those of the names that are covariates, and that the scenario does not fix."""
        each = zip(self.scenario.columns.others, self.scenario.others, strict=True)
        return [name for name, values in each if name in names and np.ptp(values) > 0]

    def next_row(self, draw: ModelAtParameters) -> NextRow:
        copula_varies = bool(self.varying(self.thinned.contents.abilities.covariates))
        scenario = self.scenario.reweighted(draw.covariate_factors)
        if weights := self.allowance.under(draw):
            return CorrectedRow(draw, scenario, copula_varies, weights)
        return NextRow(draw, scenario, copula_varies)

    @property
    def notes(self) -> list[str]:
        """The caveats that every result under this question must carry."""
        return [_WITHOUT_OUTLIERS] if "outlier_share" in self.thinned.contents.draws else []

    def answered(
        self,
        log_chance: Callable[[NextRow, np.ndarray], Chance],
        from_log: Callable[[np.ndarray], np.ndarray],
        name: str,
        points: int,
        seed: Seed,
        centre: str = "mean",
        **attrs: Any,
    ) -> xr.DataArray:
        """Return labelled draws of a quantity that is computed from a probability.

        `log_chance` returns one draw's log-probability, from noise of shape (2, dimensions, paths).
        `from_log` turns that into the result, which must be proportional to the probability or to
        its reciprocal. Errors are measured on the log scale, since the draws of a small probability
        can span many powers of ten.
        """
        contents = self.thinned.contents
        dimensions = len(contents.variables) + 1

        def noise(rng: np.random.Generator) -> np.ndarray:
            return sobol_noise(2 * dimensions, 1, points, rng).reshape(2, dimensions, -1)

        def statistic(draw: ModelAtParameters, draw_noise: np.ndarray) -> np.ndarray:
            return np.array(log_chance(self.next_row(draw), draw_noise))

        rng = simulation_rng(contents, seed)
        with np.errstate(invalid="ignore", over="ignore"):  # the probability may be 0
            found = per_draw(self.thinned, statistic, noise, rng)
            log_uncorrected = found.values[:, 2]
            if self.allowance.is_applied and np.isnan(log_uncorrected).all():
                plain, shared = self.uncorrected.next_row, noise(rng)
                log_uncorrected = self.thinned.a_few.each(lambda d: log_chance(plain(d), shared)[0])
            values = from_log(np.minimum(found.values[:, 0], 0))
            uncorrected = from_log(np.minimum(log_uncorrected, 0))
        is_simulated = bool(found.values[:, 1].any())
        between_draws, common = np.nan_to_num([found.between_draws[0], found.common[0]])
        relative = float(np.hypot(between_draws, common))
        if relative > _TOLERABLE_ERROR:
            warn(
                f"the simulation error is {relative:.0%} of the result; raise `points` to lower it",
                UserWarning,
            )
        usable = values[np.isfinite(values) & (values > 0)]
        typical = np.median(usable) if len(usable) else 0.0
        errors = Simulated(
            values, np.array(typical * between_draws), np.array(typical * common), uncorrected
        )
        notes = [_SIMULATED] * is_simulated + self.notes
        return self.thinned.labelled(
            values,
            name,
            {},
            exact=not is_simulated,
            relative_simulation_error=relative,
            **self.allowance.attrs(values, uncorrected, (), *notes, centre=centre),
            **errors.attrs(()),
            **contents.forecast_attrs(),
            **attrs,
        )
