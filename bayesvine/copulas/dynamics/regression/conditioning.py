"""Conditional sampling from a vine whose taus follow covariates.

The method is importance sampling, as in `vines.conditioning`. A *path* is one simulated row, whose
variables are drawn one after another. The given variables come as early as the structure allows.
Each multiplies the path's weight by its conditional density, or by its interval's probability.

Here a path also has a row of covariates. The given values are evidence about the covariates, so
that row is weighted and resampled along with the rest of the path.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.copulas.dynamics.regression.at_parameters import TauRegression
from bayesvine.model.states import ConditionalSample, CovariateSource, worth_over_covariates
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.importance import Reservoir
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.boxes import is_value
from bayesvine.vines.conditioning import truncated

_AMPLE = 3  # effective paths for each row that is asked for
_FEWEST_PATHS = 512
_MOST_PATHS = 2**17  # in one batch
_MOST_ROUNDS = 8
_EQUAL = 1e-9  # log-weights that differ by less than this count as equal


@dataclass(frozen=True, eq=False)
class ConditionedRegression:
    """A sampler of the next row, given some of its variables. Make one with `of`.

    Attributes
    ----------
    ends : dict
        For each given variable, the two ends of its score under each row of covariates.
    log_weights : ndarray
        The margins' log-likelihood of the given values, under each row of covariates.
    """

    regression: TauRegression
    source: CovariateSource
    ends: dict[int, np.ndarray]
    log_weights: np.ndarray

    @classmethod
    def of(
        cls,
        regression: TauRegression,
        source: CovariateSource,
        ends: dict[int, np.ndarray],
        log_weights: np.ndarray | float = 0.0,
        order: Sequence[int] | None = None,
    ) -> ConditionedRegression:
        """Return the sampler, with the vine reordered so that the given variables come early.

        `ends` and `log_weights` may be for a single row of covariates, which then stands for all.
        `order` is the order in which to reach the given variables. By default, those with a value
        come before those with an interval.
        """
        rows = source.others.shape[1]
        ends = {j: np.broadcast_to(own, (2, rows)) for j, own in ends.items()}
        order = order or sorted(ends, key=lambda j: (not is_value(ends[j]), j))
        level = replace(regression.level, wiring=regression.level.wiring.reaching(order))
        reordered = replace(regression, level=level)
        return cls(reordered, source, ends, np.broadcast_to(log_weights, rows))

    @cached_property
    def drawing_order(self) -> Sequence[int]:
        """The variables in the order in which they are drawn, up to the last given one."""
        drawn = self.regression.level.wiring.order[::-1]
        return drawn[: max(map(drawn.index, self.ends)) + 1]

    @property
    def exact(self) -> bool:
        """Whether a path's weight is independent of its noise, so that it needs no resampling."""
        return all(j in self.ends and is_value(self.ends[j]) for j in self.drawing_order[:-1])

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Return the scores of `weighted`, without their weights."""
        return self.weighted(noise)[0]

    @property
    def has_equal_weights(self) -> bool:
        """Whether all paths have the same weight, whatever their noise and their covariates."""
        return self.exact and 1 in (len(self.drawing_order), len(self.log_weights))

    def weighted(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return scores from noise, and the log-weight that the copula gives each path.

        The paths cycle through the rows of covariates.
        """
        return self.walk(noise, np.arange(noise.shape[1]) % len(self.log_weights))

    def sample(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return n rows' scores by variable and row, and their effective sample size."""
        found = self.sample_with_covariates(n, rng)
        return found.scores, found.worth

    def sample_with_covariates(self, n: int, rng: np.random.Generator) -> ConditionalSample:
        """Return n rows, each with the index of its covariates.

        If the sampler is `exact`, the covariates are drawn first, by their weights, and the scores
        are then drawn directly. Otherwise whole paths are resampled.
        """
        if not self.exact:
            return self._resampled(n, rng)
        log_weights = self.log_weights
        if (
            len(self.drawing_order) > 1
        ):  # the first variable is standard normal whatever the covariates
            rows = np.arange(len(log_weights))
            log_weights = log_weights + self.walk(self._noise(len(rows), rng), rows)[1]
        rows = rng.choice(len(log_weights), n, p=special.softmax(log_weights))
        scores = self.walk(self._noise(n, rng), rows)[0]
        if np.ptp(log_weights) < _EQUAL:
            return ConditionalSample(scores, rows, True, n)
        return ConditionalSample(scores, rows, False, worth_over_covariates(n, log_weights))

    def _resampled(self, n: int, rng: np.random.Generator) -> ConditionalSample:
        """Return n rows by importance resampling, from batches of paths that double in size.

        Batches of paths are added until the effective number of paths is ample.
        """
        kept = np.empty((len(self.regression.level.wiring.order), n))
        kept_rows = np.empty(n, int)
        reservoir = Reservoir(n)
        paths = max(2 * _AMPLE * n, _FEWEST_PATHS)
        for batch in range(_MOST_ROUNDS + _AMPLE * n // _MOST_PATHS):
            size = min(paths * 2**batch, _MOST_PATHS)
            rows = rng.choice(len(self.log_weights), size, p=special.softmax(self.log_weights))
            scores, log_weights = self.walk(self._noise(size, rng), rows)
            is_replaced, chosen = reservoir.offer(log_weights, rng)
            kept[:, is_replaced] = scores[:, chosen]
            kept_rows[is_replaced] = rows[chosen]
            if reservoir.effective_paths >= _AMPLE * n:
                break
        return ConditionalSample(kept, kept_rows, False, reservoir.worth)

    def _noise(self, paths: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((len(self.regression.level.wiring.order), paths))

    def walk(self, noise: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores and the log-weights of paths that have these rows of covariates."""
        ends = {j: self.ends[j][:, rows] for j in self.drawing_order if j in self.ends}
        log_masses = {}

        def draw(vine: VineAtParameters) -> np.ndarray:
            innovations = noise.copy()
            for j, own in ends.items():
                earlier = vine.scores(innovations) if j != self.drawing_order[0] else innovations
                low = _conditional_score(vine, earlier, j, own[0])
                if is_value(own):
                    innovations[j] = low
                else:
                    high = _conditional_score(vine, earlier, j, own[1])
                    innovations[j], log_masses[j] = truncated(noise[j], low, high)
            scores = vine.scores(innovations)
            for j, own in ends.items():
                scores[j] = np.clip(scores[j], *own)
            return scores

        source = self.source._replace(others=self.source.others[:, rows])
        by_day, vine = self.regression.simulated(draw, noise[:, None].shape, source)
        scores = by_day[:, 0]
        log_weights = np.zeros(len(rows))
        for j in ends:
            # The margins' likelihood already includes an interval's unconditional probability.
            if j in log_masses:
                log_weights += log_masses[j] - truncated(noise[j], *ends[j])[1]
            else:
                log_weights += self._log_density(vine, scores, j)
        return scores, log_weights

    def _log_density(self, vine: VineAtParameters, scores: np.ndarray, j: int) -> np.ndarray:
        """Return the copula's log-density of one variable, given those that are drawn before it."""
        edges = sorted(edge for edge, _ in vine.wiring.conditioning_chains[j])
        if not edges:
            return np.zeros(scores.shape[1])
        arguments = vine.arguments(scores)[edges].reshape(2 * len(edges), -1)
        side_by_side = vine.wiring.rewired(np.arange(2 * len(edges)).reshape(-1, 2))
        shifts = vine.shifts[np.isin(self.regression.moving, edges)]
        own = VineAtParameters(side_by_side, vine.family_indices[edges], vine.params[edges], shifts)
        return own.log_density(arguments)


def _conditional_score(
    vine: VineAtParameters, scores: np.ndarray, j: int, end: np.ndarray
) -> np.ndarray:
    """Return the Rosenblatt score of variable j at `end`, given the variables drawn before it.

    An end at the limit of the scores stands for infinity, and is returned as it is.
    """
    is_open = np.abs(end) >= MAX_SCORE
    if is_open.all() or not vine.wiring.conditioning_chains[j]:
        return end
    moved = scores.copy()
    moved[j] = np.where(is_open, 0.0, end)
    return np.where(is_open, end, vine.rosenblatt(moved)[j])
