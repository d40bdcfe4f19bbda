"""Importance sampling of the noise that drives a walk, and of the paths' rows of covariates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.sampling.adaptive_importance import Proposal, adapted
from bayesvine.walk.boxes import is_value, log_mass
from bayesvine.walk.ghk import Walk


class ProposedPaths(NamedTuple):
    """The arguments of `Walk.paths`, and log weights whose mean is the box's probability."""

    step_noise: np.ndarray
    rows: np.ndarray
    log_weights: np.ndarray


@dataclass(frozen=True, eq=False)
class PathSampler:
    """Proposes paths where their weights are large, which it learns from pilot runs.

    `log_row_weights` has the log weight of each row of covariates, before the copula has its say.
    """

    walk: Walk
    log_row_weights: np.ndarray

    def sample(self, noise: np.ndarray) -> ProposedPaths:
        """Return a path for each column of standard normal noise.

        The noise has a row for each step of the walk, and then one that draws the covariates. Any
        further rows are ignored.
        """
        free, size = self.walk.free, len(self.walk.order)
        step_noise = noise[:size].copy()
        step_noise[free], log_ratios = self._proposal.moved(step_noise[free])
        rows, log_weights = self._weighed(step_noise, noise[size])
        return ProposedPaths(step_noise, rows, log_weights + log_ratios)

    @property
    def centre(self) -> np.ndarray:
        """The mean of each variable's noise given the box, as the pilot runs estimate it."""
        centre = np.zeros(len(self.walk.steps.order))
        centre[[self.walk.order[place] for place in self.walk.free]] = self._proposal.mean
        return centre

    @cached_property
    def _proposal(self) -> Proposal:
        return adapted(self._pilot, len(self.walk.free)) if self.walk.free else Proposal.standard(0)

    def _pilot(self, free_noise: np.ndarray, row_noise: np.ndarray) -> np.ndarray:
        """Return the log weights of trial paths, to which the proposal is adapted."""
        step_noise = np.zeros((len(self.walk.order), len(row_noise)))
        step_noise[self.walk.free] = free_noise
        return self._weighed(step_noise, row_noise)[1]

    def _weighed(
        self, step_noise: np.ndarray, row_noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw each path's row of covariates, and return those rows with the log weights."""
        if len(self.log_row_weights) == 1:
            rows = np.zeros(len(row_noise), int)
            return rows, self.walk.log_weights(step_noise, rows) + self.log_row_weights[0]
        log_chances = self._log_row_chances
        # Sorting puts similar rows side by side, so that evenly spread noise stratifies them.
        order = np.argsort(log_chances, kind="stable")
        borders = np.exp(log_chances[order]).cumsum()[:-1]
        rows = order[np.searchsorted(borders, special.ndtr(row_noise))]
        log_ratios = self.log_row_weights[rows] - log_chances[rows]
        return rows, self.walk.log_weights(step_noise, rows) + log_ratios

    @cached_property
    def _log_row_chances(self) -> np.ndarray:
        """The log-probability with which each row of covariates is proposed.

        It is proportional to the row's weight times the probability of its least probable interval,
        which is an upper bound on the probability of its box.
        """
        masses = [log_mass(ends) for ends in self.walk.box.values() if not is_value(ends)]
        least = np.min(np.broadcast_arrays(0.0, *masses), axis=0)
        return special.log_softmax(self.log_row_weights + least)
