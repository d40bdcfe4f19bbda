"""The mean vector and the covariance matrix of the coming returns, under each posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesvine.analysis.dependence import spearman_of
from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.arguments import Seed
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

    def apply(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Simulated:
        """Return `function(mean, covariance)` for each draw, with its simulation error."""
        contents = self.thinned.contents
        rng = simulation_rng(contents, self.seed)
        noise = partial(sobol_noise, len(contents.structure.names), self.horizon, self.points)

        def finish(stacked: np.ndarray) -> np.ndarray:
            mean, sd = stacked[:2]
            # `per_draw` subtracts the simulation error that the draws share, which can leave the
            # correlation matrix with a tiny negative eigenvalue.
            eigenvalues, eigenvectors = np.linalg.eigh(stacked[2:])
            correlation = (eigenvectors * np.maximum(eigenvalues, 1e-10)) @ eigenvectors.T
            return function(mean, correlation * np.outer(sd, sd))

        return per_draw(self.thinned, self._stacked_moments, noise, rng, finish)

    def by_draw(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean vectors and the covariance matrices, each by draw."""
        stacked = self.apply(lambda mean, covariance: np.vstack([mean, covariance])).values
        return stacked[:, 0], stacked[:, 1:]


def predictive_moments(means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of the posterior predictive, by the law of total variance."""
    return means.mean(axis=0), covariances.mean(axis=0) + np.cov(means.T, bias=True)
