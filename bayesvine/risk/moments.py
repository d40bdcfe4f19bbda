"""The mean vector and the covariance matrix of the coming returns, under each posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesvine.analysis.corrected_dependence import corrected_rank_correlations
from bayesvine.analysis.dependence import spearman_of
from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.arguments import Seed
from bayesvine.correction import scope
from bayesvine.correction.allowance import Allowance
from bayesvine.correction.first_order import FirstOrder
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk.growth import growth_moments

INPUTS = ("covariance", "rank_correlation")
POINTS = 8192


@dataclass(frozen=True, eq=False)
class Moments:
    """The inputs of mean-variance optimisation, for each of some posterior draws.

    The means and variances come from the margins' formulas, and the correlations from a simulation
    with `points` paths. The options are those of `portfolio_weights`.
    """

    thinned: Thinned
    inputs: str = "covariance"
    horizon: int = 1
    compound: bool = False
    points: int = POINTS
    seed: Seed = None
    whole: float = 1.0
    """A return of 100% in the data's units: 1 for fractions, and 100 for percent."""

    def __post_init__(self) -> None:
        if self.inputs not in INPUTS:
            raise ValueError(f"inputs must be one of {INPUTS}, not {self.inputs!r}")

    def _stacked_moments(self, draw: ModelAtParameters, noise: np.ndarray) -> np.ndarray:
        """Return a matrix whose rows are the means, the sds, and then the correlation matrix."""
        scores = draw.scores(noise)
        paths = draw.margins.values(scores)
        if self.compound:
            pairs = [growth_moments(law, self.horizon, self.whole) for law in draw.margins.columns]
            mean, variance = np.transpose(pairs)
        else:
            mean, variance = draw.margins.moments(paths)
        if self.inputs == "rank_correlation":
            correlation = spearman_of(scores)
        else:
            totals = paths.sum(axis=1)
            correlation = np.corrcoef(np.expm1(totals / self.whole) if self.compound else totals)
        return np.vstack([mean, np.sqrt(variance), correlation])

    @cached_property
    def allowance(self) -> Allowance:
        return scope.for_each_set(self.thinned.contents)

    def apply(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Simulated:
        """Return `function(mean, covariance)` for each draw, with its simulation error."""
        contents = self.thinned.contents
        rng = simulation_rng(contents, self.seed)
        noise = partial(sobol_noise, len(contents.structure.names), self.horizon, self.points)

        def finish(stacked: np.ndarray) -> np.ndarray:
            mean, sd = stacked[:2]
            # `per_draw` subtracts the simulation error that the draws share, and a correction moves
            # each pair on its own. Either can leave a small negative eigenvalue.
            eigenvalues, eigenvectors = np.linalg.eigh(stacked[2:])
            correlation = (eigenvectors * np.maximum(eigenvalues, 1e-10)) @ eigenvectors.T
            return function(mean, correlation * np.outer(sd, sd))

        if not self.allowance.is_applied:
            return per_draw(self.thinned, self._stacked_moments, noise, rng, finish)
        stacked = per_draw(self.thinned, self._stacked_moments, noise, rng).values
        values = np.array(in_parallel(finish, self._corrected(stacked)))
        # A few draws of the model's own answer give the simulation error, and show the correction.
        of_a_few = per_draw(self.thinned.a_few, self._stacked_moments, noise, rng, finish)
        return of_a_few._replace(values=values)

    def _corrected(self, stacked: np.ndarray) -> np.ndarray:
        """Return each draw's `_stacked_moments`, corrected for model error by one day's returns."""
        first_order = FirstOrder(self.thinned.contents, self.thinned.places)
        daily = first_order.reference.carrier_values
        daily = np.expm1(daily / self.whole) if self.compound else daily
        corrected = stacked.copy()
        for j, returns in enumerate(daily):
            of_mean, of_sd = partial(_mean, self.horizon * returns), partial(_log_sd, returns)
            corrected[:, 0, j] = first_order.corrected(stacked[:, 0, j], [j], of_mean)
            corrected[:, 1, j] = np.exp(first_order.corrected(np.log(stacked[:, 1, j]), [j], of_sd))
        matrices = stacked[:, 2:]
        if self.inputs == "rank_correlation":
            corrected[:, 2:] = corrected_rank_correlations(self.thinned, matrices, "spearman")
        else:
            corrected[:, 2:] = first_order.correlations(matrices, partial(_correlation, daily))
        return corrected

    def by_draw(self) -> Simulated:
        """Return each draw's mean vector, as a row above its covariance matrix."""
        return self.apply(lambda mean, covariance: np.vstack([mean, covariance]))


def _mean(returns: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    return weights @ returns, returns


def _log_sd(returns: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    squares = (returns - weights @ returns) ** 2
    variance = weights @ squares
    return np.log(variance) / 2, squares / (2 * variance)


def _correlation(
    returns: np.ndarray, pair: tuple[int, int], weights: np.ndarray
) -> tuple[float, np.ndarray]:
    centred = returns[list(pair)] - (returns[list(pair)] @ weights)[:, None]
    first, second = centred / np.sqrt(centred**2 @ weights)[:, None]
    correlation = weights @ (first * second)
    return correlation, first * second - correlation * (first**2 + second**2) / 2


def predictive_moments(by_draw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of the posterior predictive, by the law of total variance.

    `by_draw` has each draw's mean vector above its covariance matrix.
    """
    means, covariances = by_draw[:, 0], by_draw[:, 1:]
    return means.mean(axis=0), covariances.mean(axis=0) + np.cov(means.T, bias=True)
