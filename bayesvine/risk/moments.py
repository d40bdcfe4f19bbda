"""The mean vector and covariance matrix of the coming returns, under each draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesvine.analysis.dependence import spearman_of
from bayesvine.analysis.monte_carlo import Simulated, per_draw, sobol_noise
from bayesvine.analysis.thinning import Thinned, simulation_rng
from bayesvine.results.draw import Draw
from bayesvine.vines.arguments import Seed

INPUTS = ("covariance", "rank_correlation")
POINTS = 8192


@dataclass(frozen=True, eq=False)
class Moments:
    """Means and variances come from the margins' formulas, and correlations from simulation."""

    thinned: Thinned
    inputs: str = "covariance"
    horizon: int = 1
    compound: bool = False
    points: int = POINTS
    seed: Seed = None
    whole: float = 1.0
    """A return of 100%, in the data's units."""

    def __post_init__(self) -> None:
        if self.inputs not in INPUTS:
            raise ValueError(f"inputs must be one of {INPUTS}, not {self.inputs!r}")

    def _packed(self, draw: Draw, noise: np.ndarray) -> np.ndarray:
        """Rows: the means, the sds, then the correlation matrix."""
        scores = draw.scores(noise)
        paths = draw.margins.values(scores)
        if self.compound:
            each = [own.growth_moments(self.horizon, self.whole) for own in draw.margins.columns]
            mean, variance = np.transpose(each)
        else:
            mean, variance = draw.margins.moments(paths)
        if self.inputs == "rank_correlation":
            correlation = spearman_of(scores)
        else:
            totals = paths.sum(axis=1)
            correlation = np.corrcoef(np.expm1(totals / self.whole) if self.compound else totals)
        return np.vstack([mean, np.sqrt(variance), correlation])

    def apply(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Simulated:
        """`function` of each draw's mean and covariance."""
        post = self.thinned.post
        noise = partial(sobol_noise, len(post.structure.names), self.horizon, self.points)

        def finish(packed: np.ndarray) -> np.ndarray:
            mean, sd, (values, vectors) = packed[0], packed[1], np.linalg.eigh(packed[2:])
            # Removing the simulation's offset could leave a tiny negative eigenvalue.
            return function(
                mean, (vectors * np.maximum(values, 1e-10)) @ vectors.T * np.outer(sd, sd)
            )

        return per_draw(self.thinned, self._packed, noise, simulation_rng(post, self.seed), finish)

    def by_draw(self) -> tuple[np.ndarray, np.ndarray]:
        stacked = self.apply(lambda mean, covariance: np.vstack([mean, covariance])).values
        return stacked[:, 0], stacked[:, 1:]


def predictive_moments(means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the mixture of the draws."""
    return means.mean(axis=0), covariances.mean(axis=0) + np.cov(means.T, bias=True)
