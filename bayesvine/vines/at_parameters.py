"""The interface through which the analyses use a copula with known parameters.

Everything here is on the normal scale: a score is the standard normal quantile of a uniform.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import comb
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.families.registry import resolve
from bayesvine.vines.cells.intervals import Intervals, SpreadPoints
from bayesvine.vines.edges import Pair
from bayesvine.vines.orders import Wiring
from bayesvine.vines.steps import VineSteps
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import NO_SHIFTS, VineWiring
from bayesvine.walk.boxes import narrowest_first
from bayesvine.walk.ghk import Walk
from bayesvine.walk.steps import Steps


class CopulaAtParameters(ABC):
    """A copula whose parameters are known. Scores and noise have the shape (variables, rows)."""

    simulates_quickly: ClassVar[bool] = False
    """Whether simulation is so cheap that an analysis may use extra paths to lower its error."""

    @abstractmethod
    def log_density(self, scores: np.ndarray) -> np.ndarray:
        """Return the copula's log-density at each row."""

    @abstractmethod
    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Turn independent standard normal noise into scores that follow the copula."""

    @abstractmethod
    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        """Turn scores that follow the copula into independent noise. This inverts `scores`."""

    @abstractmethod
    def steps(self, first: Sequence[int]) -> Steps:
        """Return steps that draw the variables `first` in turn, and as early as they can."""

    def given(self, ends: Mapping[int, ArrayLike]) -> Walk:
        """Return the walk through a box, which gives its probability and the draws inside it.

        `ends` is a `Box`, or has one pair of numbers for each variable.
        """
        box = {j: np.asarray(pair, float).reshape(2, -1) for j, pair in ends.items()}
        return Walk(self.steps(narrowest_first(box)), box)

    def log_probability(self, intervals: Intervals) -> np.ndarray:
        """Return the log of the copula's mean density over each row's intervals."""
        return SpreadPoints.of(intervals, self.log_density).by_row

    def log_likelihood(self, scores: np.ndarray, intervals: Intervals | None) -> np.ndarray:
        """Return each row's log-likelihood, from the intervals if there are any."""
        return self.log_density(scores) if intervals is None else self.log_probability(intervals)

    def completed(self, intervals: Intervals, rng: np.random.Generator) -> np.ndarray:
        """Draw each row's scores from the copula, given that they lie in the row's intervals."""
        return SpreadPoints.of(intervals, self.log_density).picked(rng)


@dataclass(frozen=True, eq=False)
class VineAtParameters(CopulaAtParameters):
    """A vine with known parameters. `VineWiring` describes `family_indices`, `params` and `shifts`.

    With `shifts`, each row has its own parameters.
    """

    simulates_quickly = True

    wiring: VineWiring
    family_indices: np.ndarray
    params: np.ndarray
    shifts: np.ndarray = field(default_factory=lambda: NO_SHIFTS)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.wiring.evaluate(
            self.family_indices, self.params, scores, shifts=self.shifts
        ).log_density

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return self.wiring.inverse_rosenblatt(self.family_indices, self.params, noise, self.shifts)

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        return self.wiring.rosenblatt(self.family_indices, self.params, scores, self.shifts)

    def steps(self, first: Sequence[int]) -> Steps:
        return VineSteps(self.wiring.reaching(first), self.family_indices, self.params, self.shifts)

    def log_probability(self, intervals: Intervals) -> np.ndarray:
        return self.wiring.evaluate(
            self.family_indices,
            self.params,
            intervals.ends[:, 0],
            intervals=intervals,
            shifts=self.shifts,
        ).log_density

    def completed(self, intervals: Intervals, rng: np.random.Generator) -> np.ndarray:
        return self.wiring.completed(self.family_indices, self.params, intervals, rng, self.shifts)

    def arguments(self, scores: np.ndarray) -> np.ndarray:
        """Return the two conditional scores that each edge reads, as (edges, 2, rows)."""
        return self.wiring.slots(self.family_indices, self.params, scores, self.shifts)[
            self.wiring.connections
        ]


def implied_correlations(
    structure: Structure, pairs: Sequence[Pair], partials: np.ndarray
) -> np.ndarray:
    """Return the correlation matrix in which these edges have these partial correlations.

    `pairs` are the edges of `structure`, or those of another vine on the same variables. They may
    also be all the pairs of variables with nothing given, and then `partials` are the correlations
    themselves.
    """
    d = len(structure.names)
    if len(pairs) == comb(d, 2) and not any(given for *_, given in pairs):
        matrix = np.eye(d)
        for (first, second, _), correlation in zip(pairs, partials, strict=True):
            matrix[first, second] = matrix[second, first] = correlation
        return matrix
    # A Gaussian vine's scores are a linear map of its noise. Applying that map to the identity
    # matrix gives a square root of the correlation matrix.
    connections = structure._wired(pairs)
    order = Wiring.of(d, connections).order_reaching((), range(d))
    gaussian = VineWiring(connections, (resolve("gaussian"),), order)
    clipped = np.clip(partials, -0.999999, 0.999999)[:, None]
    root = gaussian.inverse_rosenblatt(np.zeros(len(pairs)), clipped, np.eye(d))
    matrix = np.clip(root @ root.T, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix
