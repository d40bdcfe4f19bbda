"""A copula under one draw, as it stands at the end of the sample."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split
from bayesvine.vines.conditioning import Given
from bayesvine.vines.mixture import mixed_with_independence


@dataclass(frozen=True, eq=False)
class CopulaState:
    """The law of the coming rows' normal scores. Arrays have the variable as their first axis.

    This class is for rows that are independent of each other. Copulas with a memory extend it.

    Attributes
    ----------
    copula : CopulaAtParameters
        The copula of the next row.
    outlier_share : float
        The share of rows that come from the independence copula instead. It counts in densities,
        but simulations describe the rows that are not outliers.
    """

    copula: CopulaAtParameters
    outlier_share: float = field(default=0.0, kw_only=True)

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' scores, from independent noise by variable, day and path."""
        return self.copula.scores(noise.reshape(len(noise), noise[0].size)).reshape(noise.shape)

    def rolling(self, noise: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
        """Return one day's simulated scores for each of these next rows, given those before it.

        Without `scores`, it is for the sample's own rows. Noise goes by variable, row and path, and
        if no edge moves, one row of it can stand for all.
        """
        return self.simulate(noise)

    def given(self, scores: Given) -> Any:
        """Return a sampler of the next row, given some of its scores."""
        return self.copula.given(scores)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        """Return the log-density of each of the next rows, given those before it."""
        return mixed_with_independence(self.copula.log_density(scores), self.outlier_share)

    def after(self, scores: np.ndarray) -> CopulaState:
        """Return the state once these rows have been seen."""
        return self

    def in_sample(self, rows: int) -> CopulaAtParameters:
        """Return the copula in force at `rows` evenly spaced rows of the sample."""
        return self.copula

    def _in_force(self, intervals: Intervals) -> CopulaAtParameters:
        """Return the copula of each of the next rows, given those before it."""
        return self.copula

    def log_likelihood(self, cells: np.ndarray, seed: int) -> np.ndarray:
        """Return `log_density`, for cells of which some may be intervals."""
        if (intervals := Intervals.of(cells, ANALYSIS_POINTS, seed)) is None:
            return self.log_density(split(cells, None)[0])
        if_clean = self._in_force(intervals).log_probability(intervals)
        return mixed_with_independence(if_clean, self.outlier_share)

    def scores_in(self, cells: np.ndarray) -> np.ndarray:
        """Return the next rows' scores. Those in intervals are drawn under `copula`."""
        if (intervals := Intervals.of(cells)) is None:
            return split(cells, None)[0]
        return self.copula.completed(intervals, np.random.default_rng(0))

    def sample_log_density(self, scores: np.ndarray) -> np.ndarray:
        """Return the log-density of each of the sample's own rows, if it is not an outlier."""
        return self.copula.log_density(scores)

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        """Return scores like the sample's, from independent noise by variable and row."""
        return self.copula.scores(noise)

    def rank_replicate(self, noise: np.ndarray) -> np.ndarray:
        """Return the sample from which rank margins take the detail of their latent scores."""
        return self.replicate(noise)
