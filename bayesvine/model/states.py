"""`CopulaState`: the copula under one posterior draw, ready to score and simulate new rows.

A state holds the draw's parameters, and whatever the copula remembers of the rows so far. All its
methods work with normal scores. *Noise* is an array of independent standard normal variables, from
which scores are simulated. *Cells* are the two ends of each value's score, by variable, end and
row. The ends are equal for a value that is known exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split
from bayesvine.vines.mixture import mixed_with_independence
from bayesvine.walk.boxes import Box
from bayesvine.walk.ghk import Walk


class CovariateSource(NamedTuple):
    """What a copula that depends on covariates needs to know about the rows that it simulates.

    Attributes
    ----------
    others : ndarray
        The columns that are not variables of the copula, by column and row. Simulated rows cycle
        through these rows.
    values : callable
        Converts scores to values in the data's units. It takes the scores by variable, day and
        path, and the other columns of the same rows.
    """

    others: np.ndarray
    values: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def in_turn(self, rows: int) -> np.ndarray:
        """Return this many rows of `others`, starting again from the first when they run out."""
        return self.others[:, np.arange(rows) % self.others.shape[1]]


@dataclass(frozen=True, eq=False)
class CopulaState:
    """The distribution of the coming rows' normal scores, under one posterior draw.

    This class is for rows that are independent of each other. Copulas whose rows depend on earlier
    rows, or on covariates, subclass it. Arrays have the variable as their first axis.

    Attributes
    ----------
    copula : CopulaAtParameters
        The copula of the next row.
    outlier_share : float
        The share of rows that come from the independence copula instead. Densities include these
        outliers, but simulations leave them out.
    """

    copula: CopulaAtParameters
    outlier_share: float = field(default=0.0, kw_only=True)

    def with_observed_covariates(self, rows: np.ndarray) -> CopulaState:
        """Return the state for scoring these rows, whose covariates are known.

        `rows` is the whole table, by column and row. A copula without covariates ignores it.
        """
        return self

    def with_simulated_covariates(self, source: CovariateSource) -> CopulaState:
        """Return the state for simulating rows, which take their covariates from `source`."""
        return self

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' scores, from independent noise by variable, day and path."""
        return self.copula.scores(noise.reshape(len(noise), noise[0].size)).reshape(noise.shape)

    def simulate_from(self, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the coming days' scores as `simulate` does, given those of the `first` day."""
        scores = self.simulate(noise)
        scores[:, 0] = first
        return scores

    def rolling(self, noise: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
        """Simulate each of a run of rows one day ahead, given the observed rows before it.

        `scores` are the observed rows after the sample, or None for the sample's own rows. `noise`
        is by variable, row and path. If dependence is constant, one row of noise can serve for all.
        """
        return self.simulate(noise)

    def given(self, box: Box) -> Walk:
        """Return the walk that draws the next row inside a box of scores."""
        return self.copula.given(box)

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
        """Return each new row's log-density, averaged over any cells that are intervals."""
        if (intervals := Intervals.of(cells, ANALYSIS_POINTS, seed)) is None:
            return self.log_density(split(cells, None)[0])
        if_clean = self._in_force(intervals).log_probability(intervals)
        return mixed_with_independence(if_clean, self.outlier_share)

    def scores_in(self, cells: np.ndarray) -> np.ndarray:
        """Return the next rows' scores. Those in intervals are drawn from `copula`."""
        if (intervals := Intervals.of(cells)) is None:
            return split(cells, None)[0]
        return self.copula.completed(intervals, np.random.default_rng(0))

    def sample_log_density(self, scores: np.ndarray) -> np.ndarray:
        """Return the log-density of each of the sample's own rows, if it is not an outlier."""
        return self.copula.log_density(scores)

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        """Simulate a replicate of the sample's scores, from noise by variable and row."""
        return self.copula.scores(noise)

    def rank_replicate(self, noise: np.ndarray) -> np.ndarray:
        """Simulate the replicate from which rank margins take their latent scores' spacing."""
        return self.replicate(noise)
