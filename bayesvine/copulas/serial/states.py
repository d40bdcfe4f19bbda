"""The `CopulaState` of a series, which remembers its latest values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesvine.margins.empirical.order_statistics import sorted_normal_modes
from bayesvine.model.combinations import refusal
from bayesvine.model.states import CopulaState
from bayesvine.vines.transitions import MarkovTransition, Stationary
from bayesvine.walk.boxes import Box
from bayesvine.walk.ghk import Walk


@dataclass(frozen=True, eq=False)
class MarkovState(CopulaState):
    """The distribution of a series' next values, under one draw.

    Attributes
    ----------
    copula : CopulaAtParameters
        The copula of a value and its lags.
    transition : MarkovTransition
        The distribution of a value's score, given those of its lags.
    past : ndarray
        The latest scores, oldest first.
    """

    transition: MarkovTransition
    past: np.ndarray

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        return self.transition.paths(self.past, noise[0])[None]

    def given(self, box: Box) -> Walk:
        raise refusal("series", "given")

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.transition.log_density(np.append(self.past, scores))

    def after(self, scores: np.ndarray) -> MarkovState:
        return replace(self, past=np.append(self.past, scores)[-self.transition.lags :])


@dataclass(frozen=True, eq=False)
class StationaryState(MarkovState):
    """The state of a stationary vine, which also gives a density to the series' first values."""

    transition: Stationary

    def sample_log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.transition.log_density_from_start(scores[0])

    def replicate(self, noise: np.ndarray) -> np.ndarray:
        """Simulate a whole series. Its first values come from the stationary distribution."""
        first, later = np.split(noise[0, :, None], [self.transition.lags + 1])
        start = self.copula.scores(first)[::-1, 0]
        return np.append(start, self.transition.paths(start, later))[None]

    def rank_replicate(self, noise: np.ndarray) -> np.ndarray:
        """Return the modes of sorted normal scores, in place of a simulated series.

        A rank margin then keeps only its draw's latent modes, which already vary from draw to draw
        if the series is persistent.
        """
        return sorted_normal_modes(noise.shape[1])[0][None]
