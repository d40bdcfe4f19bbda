"""The probability of a box under a copula, on the normal scale.

The method is the GHK simulator (Geweke, 1989; Hajivassiliou, McFadden and Ruud, 1996; Keane, 1994).
The variables are drawn one after another, each inside its own interval, and one such sequence of
draws is a path. A path's weight is the product of those intervals' conditional probabilities, and
the mean weight is the probability of the box. A variable that is fixed at a value contributes its
conditional density to the weight instead.

The weight does not depend on the draw of the last variable, so the mean is an integral over the
noise of the others. With no such variable it has a closed form, with one it is found by quadrature,
and with more by importance sampling.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.adaptive_importance import Proposal, adapted, log_sum
from bayesvine.vines.cells.truncation import quantile_and_log_mass

Box: TypeAlias = dict[int, np.ndarray]
"""Maps a variable to the lower and upper ends of its score, as an array of shape (2, rows).

The ends may differ between rows of covariates. A variable that is fixed at a value has equal ends.
"""

_NODES = np.linspace(-12, 12, 1025)  # the trapezoid rule converges fast under a normal weight
_LOG_NODE_WEIGHTS = special.log_softmax(-(_NODES**2) / 2)


def is_value(ends: np.ndarray) -> bool:
    """Return whether these ends fix a variable at a value, and not in an interval."""
    return bool((ends[0] == ends[1]).all())


def log_mass(ends: np.ndarray) -> np.ndarray:
    """Return the log of a standard normal's probability between two ends."""
    return quantile_and_log_mass(*ends, 0.5)[1]


def with_infinite_ends(ends: np.ndarray) -> np.ndarray:
    """Return the ends of an interval, with those beyond the largest score made infinite."""
    return np.where(np.abs(ends) >= MAX_SCORE, np.copysign(np.inf, ends), ends)


def narrowest_first(box: Box) -> list[int]:
    """Return the variables that are fixed at values, then the others from the least probable up.

    In that order the paths' weights vary least.
    """
    return sorted(box, key=lambda j: -np.inf if is_value(box[j]) else log_mass(box[j]).max())


@dataclass(frozen=True, eq=False)
class BoxPaths(ABC):
    """A copula's weighted paths through a box.

    Noise and scores have the shape (variables of `drawing_order`, paths). `rows` gives, for each
    path, the row of the box whose ends it uses.
    """

    box: Box

    @property
    @abstractmethod
    def drawing_order(self) -> Sequence[int]:
        """The variables in the order in which they are drawn, up to the last one in the box."""

    @abstractmethod
    def log_weights(self, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log weight of each path that this standard normal noise generates."""

    @abstractmethod
    def scores(self, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the scores along each path that this standard normal noise generates."""

    def closed_form(self) -> np.ndarray | None:
        """Return the box's log-probability under each row, or None if that needs integration."""
        if self.free:
            return None
        rows = np.arange(next(iter(self.box.values())).shape[1])
        return self.log_weights(np.zeros((len(self.drawing_order), len(rows))), rows)

    @cached_property
    def free(self) -> list[int]:
        """The positions in `drawing_order` of the variables whose noise affects a path's weight."""
        is_held = [j in self.box and is_value(self.box[j]) for j in self.drawing_order[:-1]]
        return [place for place, held in enumerate(is_held) if not held]


class Integral(NamedTuple):
    """The log of an integral, and whether it has Monte Carlo error."""

    log_value: float
    is_simulated: bool


class WeightedScores(NamedTuple):
    """A weighted sample of the box's variables. The weights add up to the box's probability."""

    scores: dict[int, np.ndarray]
    weights: np.ndarray


def integrated(paths: BoxPaths, log_row_weights: np.ndarray, noise: np.ndarray) -> Integral:
    """Return the box's probability, as a weighted sum over the rows of covariates.

    `noise` is standard normal, with a column for each path. It has one row more than the copula has
    variables, which serves to draw each path's row of covariates.
    """
    by_row = paths.closed_form()
    if by_row is not None:
        return Integral(log_sum(by_row + log_row_weights), False)
    if len(paths.free) == 1 and len(log_row_weights) == 1:
        nodes = np.tile(_NODES, (len(paths.drawing_order), 1))
        terms = paths.log_weights(nodes, np.zeros(len(_NODES), int)) + _LOG_NODE_WEIGHTS
        return Integral(log_sum(terms) + log_row_weights[0], False)
    return Integral(log_sum(_Sampler(paths, log_row_weights).sample(noise)[2]), True)


def weighted_scores(
    paths: BoxPaths, log_row_weights: np.ndarray, noise: np.ndarray
) -> WeightedScores:
    """Return an importance sample of the box. The arguments are those of `integrated`."""
    moved, rows, log_weights = _Sampler(paths, log_row_weights).sample(noise)
    scores = dict(zip(paths.drawing_order, paths.scores(moved, rows), strict=True))
    return WeightedScores({j: scores[j] for j in paths.box}, np.exp(log_weights))


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Importance sampling of the paths' noise and of their rows of covariates."""

    paths: BoxPaths
    log_row_weights: np.ndarray

    def sample(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the paths' noise, their rows, and the log of each path's term in the integral."""
        free = self.paths.free
        size = len(self.paths.drawing_order)
        proposal = adapted(self._pilot, len(free)) if free else Proposal.standard(0)
        moved = noise[:size].copy()
        moved[free], log_ratios = proposal.moved(moved[free])
        rows, log_weights = self._weighed(moved, noise[size])
        return moved, rows, log_weights + log_ratios - np.log(noise.shape[1])

    def _pilot(self, free_noise: np.ndarray, row_noise: np.ndarray) -> np.ndarray:
        """Return the log weights of trial paths, to which the proposal is adapted."""
        noise = np.zeros((len(self.paths.drawing_order), len(row_noise)))
        noise[self.paths.free] = free_noise
        return self._weighed(noise, row_noise)[1]

    def _weighed(self, noise: np.ndarray, row_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draw each path's row of covariates, and return those rows with the log weights."""
        if len(self.log_row_weights) == 1:
            rows = np.zeros(len(row_noise), int)
            return rows, self.paths.log_weights(noise, rows) + self.log_row_weights[0]
        log_chances = self._log_row_chances
        # Sorting puts similar rows side by side, so that evenly spread noise stratifies them.
        order = np.argsort(log_chances, kind="stable")
        borders = np.exp(log_chances[order]).cumsum()[:-1]
        rows = order[np.searchsorted(borders, special.ndtr(row_noise))]
        log_ratios = self.log_row_weights[rows] - log_chances[rows]
        return rows, self.paths.log_weights(noise, rows) + log_ratios

    @cached_property
    def _log_row_chances(self) -> np.ndarray:
        """The log-probability with which each row of covariates is proposed.

        It is proportional to the row's weight times the probability of its least probable interval,
        which is an upper bound on the probability of its box.
        """
        masses = [log_mass(ends) for ends in self.paths.box.values() if not is_value(ends)]
        return special.log_softmax(self.log_row_weights + (np.min(masses, axis=0) if masses else 0))
