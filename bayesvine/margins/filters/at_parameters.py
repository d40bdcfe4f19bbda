"""A `Margin` under known parameters: the distribution of the values that follow its sample."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import signal

from bayesvine.margins.at_parameters import MarginAtParameters, SimulatedPaths
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.margins.filters import recursions
from bayesvine.margins.filters.innovations import SkewT
from bayesvine.margins.filters.market import NO_MARKET, Market
from bayesvine.margins.filters.process import Filtered, Process
from bayesvine.margins.filters.recursions import ALPHA, BETA, GAMMA, MU, OMEGA, PREMIUM
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.numerics.sampling.sobol import sobol_scores

_PATHS = 4096  # the quasi-random paths that estimate moments with no closed form


@dataclass(frozen=True, eq=False)
class FilterAtParameters(MarginAtParameters):
    """A filter that has run through `sample`, and then any `later` values.

    If `residual_law` is given, the innovations follow it in place of the process's own
    distribution.
    """

    process: Process
    params: Mapping[str, float]
    sample: np.ndarray
    residual_law: Empirical | None = None
    market: Market = NO_MARKET
    later: np.ndarray = field(default_factory=lambda: np.empty(0))

    @cached_property
    def _filter(self) -> recursions.Filter:
        return self.process.filter(self.params)

    def _ahead(self, days: int) -> np.ndarray:
        """Return what the observed values add to the mean and variance of the coming days."""
        if not self.process.dynamic:
            return self.process.run(self.params, self.sample[:2], self.market, 2, days).ahead
        return self.process.run(self.params, self._seen, self.market, len(self.sample), days).ahead

    @cached_property
    def _seen(self) -> np.ndarray:
        return np.concatenate([self.sample, self.later])

    def after(self, values: np.ndarray) -> MarginAtParameters:
        return replace(self, later=np.concatenate([self.later, values]))

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        return replace(self, market=self.market.after(rows)) if self.process.spillover else self

    def on_next_day(self) -> MarginAtParameters:
        return _NextDay(self, *self._next_day(self._ahead(1)))

    def with_light_tails(self, days: int) -> MarginAtParameters | None:
        if isinstance(self.process.innovations, SkewT) or (days > 1 and self.process.dynamic):
            return None
        lighter = self.residual_law and self.residual_law.with_light_tails(days)
        return replace(self, residual_law=lighter)

    def innovations(self, scores: np.ndarray) -> np.ndarray:
        if self.residual_law is not None:
            return self.residual_law.values(scores)
        return self.process.innovations.quantile(scores, *self.process.shape(self.params))

    def _next_day(self, ahead: np.ndarray) -> tuple[float, float]:
        """Return the next day's conditional mean and sd."""
        # Simulation turns these innovations into values in place, so the first becomes the mean.
        paths = np.array([[0.0], [1.0]])
        variance = recursions.simulate(self._filter, ahead, paths)
        return paths[0, 0], np.sqrt(variance[0])

    def values(self, scores: np.ndarray) -> np.ndarray:
        z = self.innovations(scores)
        ahead = self._ahead(len(scores))
        if len(scores) == 1 or not self.process.dynamic:
            mean, sd = self._next_day(ahead)
            return mean + sd * z
        paths = z.T.copy()
        recursions.simulate(self._filter, ahead, paths)
        return paths.T

    def walk(self, scores: np.ndarray, table: np.ndarray) -> Iterator[np.ndarray]:
        if not self.process.spillover or len(scores) == 1:
            yield from self.values(scores)
            return
        states = np.tile(self._ahead(len(scores)), (scores.shape[1], 1, 1))
        for day, values in enumerate(np.array(self.innovations(scores), order="C")):
            recursions.step(self._filter, states, day, values)
            yield values
            states[:, 1, day + 1] += self._spillover(table[:, day])

    def _spillover(self, rows: np.ndarray) -> np.ndarray:
        return recursions.spillover(self._filter[0], np.tensordot(self.market.weights, rows, 1))

    @property
    def _has_linear_moments(self) -> bool:
        """Whether the expected mean and variance follow linear recursions."""
        scalars, *_, logarithmic = self._filter
        return not (logarithmic or scalars[PREMIUM] or self.residual_law is not None)

    def moments(self, days: int, paths: SimulatedPaths | None = None) -> tuple[float, float]:
        """Return the moments, with any expected spillover estimated from the simulated `paths`.

        The market's variance depends on the copula, so one margin cannot compute it alone.
        """
        ahead = self._ahead(days)
        if days == 1 or not self.process.dynamic:
            z_mean, z_variance = self.residual_law.moments(1) if self.residual_law else (0.0, 1.0)
            mean, sd = self._next_day(ahead)
            return days * (mean + sd * z_mean), days * sd * sd * z_variance
        if self.process.spillover and paths is not None:
            if not self._has_linear_moments:
                return paths.moments
            ahead[1, 1:] += self._spillover(paths.table).mean(axis=1)
        if self._has_linear_moments:
            return self._linear_moments(ahead, days)
        totals = self.values(sobol_scores(days, _PATHS, np.random.default_rng(0))).sum(axis=0)
        return totals.mean(), totals.var()

    def _linear_moments(self, ahead: np.ndarray, days: int) -> tuple[float, float]:
        """Return the mean and the variance of the sum over the coming days, in closed form.

        A day's expected squared residual is its variance, so the expected variances follow a linear
        recursion, as the expected values do.
        """
        scalars, ar, ma, memory, _ = self._filter
        points, weights = normal_grid(801, 12.0)
        falls = weights @ np.minimum(self.innovations(points), 0) ** 2
        rises = weights @ np.maximum(self.innovations(points), 0) ** 2
        feedback = (scalars[ALPHA] + scalars[GAMMA] * falls / (falls + rises)) * memory[:days]
        feedback[0] += scalars[BETA]
        variances = signal.lfilter([1], np.r_[1, -feedback], scalars[OMEGA] + ahead[1, :days])
        lagged = np.r_[1, -ar[:days]]
        # The cumulative impulse response: the effect of one residual on the sum of later values.
        response = signal.lfilter(np.r_[1, ma], lagged, np.ones(days))
        mean = days * scalars[MU] + signal.lfilter([1], lagged, ahead[0, :days]).sum()
        return mean, variances @ response[::-1] ** 2

    def _continued(self, values: np.ndarray) -> Filtered:
        """Return the residuals and conditional sds of values that follow those already seen."""
        n = len(self._seen)
        series = np.r_[self._seen, values]
        filtered = self.process.run(self.params, series, self.market, len(self.sample))
        return Filtered(filtered.z[n:], filtered.sd[n:], filtered.ahead)

    def rolling(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        new = self._continued(values)
        return values - new.z * new.sd, new.sd

    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        new = self._continued(values)
        if self.residual_law is not None:
            return self.residual_law.score(new.z)
        scores = self.process.innovations.score(new.z, *self.process.shape(self.params))
        return scores, self.process.log_density(self.params, new)


@dataclass(frozen=True, eq=False)
class _NextDay(MarginAtParameters):
    """A filter's distribution on the next day, whose location and scale are known."""

    margin: FilterAtParameters
    location: float
    scale: float

    def values(self, scores: np.ndarray) -> np.ndarray:
        return self.location + self.scale * self.margin.innovations(scores)

    def score(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        z = (values - self.location) / self.scale
        if self.margin.residual_law is not None:
            return self.margin.residual_law.score(z)
        process = self.margin.process
        return process.innovations.score(z, *process.shape(self.margin.params)), None

    def given(self, values: np.ndarray) -> np.ndarray:
        if self.margin.residual_law is None:
            return super().given(values)
        return self.margin.residual_law.given((values - self.location) / self.scale)

    def ends(self, values: np.ndarray) -> np.ndarray:
        if self.margin.residual_law is None:
            return super().ends(values)
        return self.margin.residual_law.ends((values - self.location) / self.scale)
