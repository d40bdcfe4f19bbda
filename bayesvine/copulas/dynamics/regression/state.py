"""The `CopulaState` of a vine whose taus follow covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.copulas.dynamics.regression.at_parameters import TauRegression
from bayesvine.copulas.dynamics.regression.steps import RegressionSteps
from bayesvine.model.states import CopulaState, CovariateSource
from bayesvine.vines.at_parameters import CopulaAtParameters, VineAtParameters


@dataclass(frozen=True, eq=False)
class RegressionCopula(CopulaAtParameters):
    """The copula of a new row, whose covariates come from its source.

    The rows of an array of scores cycle through the source's rows. A covariate that is a
    variable of the vine takes the value that corresponds to its score.
    """

    simulates_quickly = True

    regression: TauRegression
    source: CovariateSource

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.regression.at_scores(scores[:, None], self.source).log_density(scores)

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        return self.regression.at_scores(scores[:, None], self.source).rosenblatt(scores)

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return self.days(noise[:, None])[:, 0]

    def days(self, noise: np.ndarray, first: np.ndarray | None = None) -> np.ndarray:
        """Return scores by variable, day and path. Those of the `first` day may be known."""

        def draw(vine: VineAtParameters) -> np.ndarray:
            scores = vine.scores(noise.reshape(len(noise), -1))
            if first is not None:
                scores[:, : first.shape[1]] = first
            return scores

        return self.regression.simulated(draw, noise.shape, self.source)

    def steps(self, first: Sequence[int]) -> RegressionSteps:
        return RegressionSteps.of(self.regression, self.source, first)


@dataclass(frozen=True, eq=False)
class RegressionState(CopulaState):
    """The state of a regression under one draw, before any new rows' covariates are known.

    Its `copula` is the vine at the covariates' means, and `sample` is the fitted table by column
    and row. Call `with_observed_covariates` to score rows with known covariates, and
    `with_simulated_covariates` to simulate rows.
    """

    regression: TauRegression
    sample: np.ndarray

    def in_sample(self, rows: int) -> VineAtParameters:
        return self.regression.on(self.sample[:, np.arange(rows) * self.sample.shape[1] // rows])

    def sample_log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.regression.on(self.sample).log_density(scores)

    def with_observed_covariates(self, rows: np.ndarray) -> CopulaState:
        return CopulaState(self.regression.on(rows), outlier_share=self.outlier_share)

    def with_simulated_covariates(self, source: CovariateSource) -> SimulatingState:
        copula = RegressionCopula(self.regression, source)
        share = self.outlier_share
        return SimulatingState(copula, self.regression, self.sample, outlier_share=share)


@dataclass(frozen=True, eq=False)
class SimulatingState(RegressionState):
    """The state for simulating rows, whose covariates are resampled or are simulated variables."""

    copula: RegressionCopula

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        return self.copula.days(noise)

    def simulate_from(self, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Simulate the days after the `first`, which can affect their taus.

        If a covariate's margin has a filter, its first value changes its later values.
        """
        return self.copula.days(noise, first) if noise.shape[1] > 1 else first[:, None]

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        return self.simulate(noise[..., None])[..., 0]
