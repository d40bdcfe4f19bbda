"""A correction, and the weights that it gives to simulated rows under each posterior draw."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.correction.basis import Basis
from bayesvine.correction.reference import PRIOR_NOISE, DrawnModel, Reference
from bayesvine.correction.residuals import Scores
from bayesvine.correction.summaries import Summaries, SummaryLevels
from bayesvine.correction.tilt import OWN_SHARE, Tilt
from bayesvine.numerics import threads
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.adaptive_importance import log_sum
from bayesvine.walk.boxes import Box

# Where no simulated row has been, nothing holds the tilt down. So the weights have a limit.
_MOST_LOG_WEIGHT = np.log(50)
_MOST_OWN_ROWS = 4  # the most rows that one of the sample can count for, in any draw
_INSIDE = 1e-6


class _DrawnTilt(NamedTuple):
    """The numbers that define one draw's weights.

    Attributes
    ----------
    coefficients : ndarray
        Those of the tilt, and those that undo the draw's deviation.
    centre : float
        The mean of the function that undoes it.
    offset : float
        What is subtracted from a log weight before it is limited, so that the mean is about 1.
    log_mean : float
        What is subtracted after that, so that the mean is 1.
    """

    coefficients: np.ndarray
    centre: float
    offset: float
    log_mean: float = 0.0


@dataclass(frozen=True, eq=False)
class Correction:
    """The correction of the joint distribution of some summaries.

    Attributes
    ----------
    levels_of : SummaryLevels
        The map from residuals to the summaries' levels.
    pool, sample : ndarray
        The levels of the reference's simulated rows, and of one version of the sample.
    """

    reference: Reference
    basis: Basis
    levels_of: SummaryLevels
    tilt: Tilt
    pool: np.ndarray
    sample: np.ndarray
    _by_draw: dict[tuple[int, int], _DrawnTilt] = field(default_factory=dict)

    @classmethod
    @threads.using()
    def of(cls, reference: Reference, summaries: Summaries) -> Correction:
        basis = Basis.of(len(summaries))
        residuals = reference.samples(summaries.variables)
        levels_of = SummaryLevels.of(summaries, residuals, reference.rows)
        pool, samples = levels_of(reference.pool(summaries.variables)), levels_of(residuals)
        tilt = Tilt.fitted(basis, pool, samples, reference.rows)
        return cls(reference, basis, levels_of, tilt, pool, samples[:, : reference.rows].copy())

    @property
    def variables(self) -> tuple[int, ...]:
        return self.levels_of.summaries.variables

    def under(self, drawn: DrawnModel) -> Reweighting:
        """Return the weights under one posterior draw."""
        if (place := drawn.draw.place) not in self._by_draw:
            self._by_draw[place] = self._drawn_tilt(drawn)
        return Reweighting(self, drawn, self._by_draw[place])

    def _drawn_tilt(self, drawn: DrawnModel) -> _DrawnTilt:
        """Return the numbers that define a draw's weights.

        A log weight has three parts. The first is the posterior mean of the tilt. The second is a
        draw of its error, which stands for the sample's own randomness. The draw's parameters stand
        for some of the same randomness, so the third part undoes their deviation from the average
        draw. It does so only where the sample has rows, and the deviation survives beyond them.
        """
        multipliers, prior_noise = drawn.noise
        disturbance = self.basis.totals(self.sample, multipliers) + prior_noise[self._numbers]
        coefficients = self.tilt.mean + self.tilt.error(disturbance)

        common = self.levels_of(drawn.common(self.variables))
        expected = self.basis.totals(common, self._average_weights(common))
        excess = expected - self._guides_expect
        if self.reference.varies(self.variables):
            excess -= self._means(self.levels_of(drawn.sample(self.variables))) - self._observed
        undoing = self.tilt.undoing(self.reference.rows * excess)

        offset = self._log_mean_in_pool + (coefficients - self.tilt.mode) @ expected
        rough = _DrawnTilt(
            np.array([coefficients, undoing], np.float32), undoing @ expected, offset
        )
        # The common rows' own error is nearly the same under every draw, so it can be removed.
        log_mean = _log_mean(Reweighting(self, drawn, rough).at_levels(common))
        return rough._replace(log_mean=log_mean - self._error_of_common_rows)

    def errors(self, influence: np.ndarray, noise: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Return the effect of the tilt's error on a statistic, to first order, in each draw.

        `influence` is the statistic's centred influence function on the carrier's rows, times
        their masses. `noise` is as from `noise_of`, with a first axis for the draws.
        """
        slope = self.basis.totals(np.hstack([self.pool, self.sample]), influence)
        sensitivity = self.tilt.sensitivity(slope)
        by_row = self.basis.at(self.basis.tables(sensitivity), self.sample)
        multipliers, prior_noise = noise
        return multipliers @ by_row + prior_noise[:, self._numbers] @ sensitivity

    @property
    def carrier_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """The masses of the pool's rows and then the sample's: the model's, and the corrected."""
        sizes = [self.pool.shape[1], self.sample.shape[1]]
        log_weights = self.basis.at(self._average_tables, np.hstack([self.pool, self.sample]))
        carrier = np.repeat(np.divide([1 - OWN_SHARE, OWN_SHARE], sizes), sizes)
        of_model = np.repeat([1 / sizes[0], 0], sizes)
        return of_model, special.softmax(log_weights + np.log(carrier))

    def _average_weights(self, levels: np.ndarray) -> np.ndarray:
        """Return the rows' weights on average over the draws, scaled to sum to 1."""
        weights = np.exp(self._average(levels))
        return weights / weights.sum()

    @cached_property
    def variance(self) -> float:
        """The variance of a draw's log weights, roughly. The larger it is, the fewer rows count."""
        of_error = self.basis.size - np.trace(np.linalg.inv(self.tilt.precision))
        return self._average(self.pool).var() + of_error / self.reference.rows

    def _average(self, levels: np.ndarray) -> np.ndarray:
        """Return the rows' log weights on average over the draws."""
        log_weights = self.basis.at(self._average_tables, levels) - self._log_mean_in_pool
        return np.minimum(log_weights, _MOST_LOG_WEIGHT)

    @cached_property
    def _numbers(self) -> np.ndarray:
        """Which of a draw's numbers for priors each function takes.

        A function takes the same in every correction that has it, so that those agree closely.
        """
        summaries = self.levels_of.summaries
        stretches = [
            zlib.crc32(summaries.label(subset).encode()) + np.arange(count)
            for subset, count in self.basis.subsets
        ]
        return np.concatenate(stretches) % PRIOR_NOISE

    @cached_property
    def _average_tables(self) -> np.ndarray:
        return self.basis.tables(self.tilt.mode)

    @cached_property
    def _log_mean_in_pool(self) -> float:
        return _log_mean(self.basis.at(self._average_tables, self.pool))

    @cached_property
    def _common(self) -> np.ndarray:
        return self.levels_of(self.reference.common(self.variables))

    @cached_property
    def _guides_expect(self) -> np.ndarray:
        return self.basis.totals(self._common, self._average_weights(self._common))

    @cached_property
    def _observed(self) -> np.ndarray:
        return self._means(self.levels_of(self.reference.samples(self.variables)))

    @cached_property
    def _error_of_common_rows(self) -> float:
        """The excess of a log mean weight over the common rows, against that over the pool."""
        return _log_mean(self._average(self._common)) - _log_mean(self._average(self.pool))

    def _means(self, levels: np.ndarray) -> np.ndarray:
        return self.basis.totals(levels, np.full(levels.shape[1], 1 / levels.shape[1]))


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The corrected density over the model's, under one posterior draw. Its mean is 1."""

    correction: Correction
    drawn: DrawnModel
    _tilt: _DrawnTilt

    def __call__(self, scores: Scores) -> np.ndarray:
        """Return the weight of each row that has these normal scores."""
        residuals = self.drawn.residuals.of_scores(scores, self.correction.variables)
        return np.exp(self.at_levels(self.correction.levels_of(residuals)))

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """Return the log weight of each row whose summaries have these levels."""
        tilt, undoing = (self.correction.basis.at(tables, levels) for tables in self._tables)
        undoing = self.correction.levels_of.visibility(levels) * (undoing - self._tilt.centre)
        log_weights = np.minimum(tilt + undoing - self._tilt.offset, _MOST_LOG_WEIGHT)
        return log_weights - self._tilt.log_mean

    @cached_property
    def _tables(self) -> list[np.ndarray]:
        return list(map(self.correction.basis.tables, self._tilt.coefficients))

    def of_own_rows(self, *boxes: Box) -> float:
        """Return the mass of the sample's own rows that lie in all these boxes.

        It is slight beside the model's mass of 1, except where the sample has rows that the model
        all but rules out.
        """
        residuals = self.correction.reference.sample(self.correction.variables)
        inside = np.ones(residuals.shape[1], bool)
        for j, ends in (side for box in boxes for side in box.items()):
            # The ends of a tied value's interval belong to its neighbours as much as to itself.
            start, end = ends[:, 0] + [_INSIDE, -_INSIDE]
            low, high = self.drawn.residuals.of_scores({j: np.array([start, end])}, [j])[0]
            values = residuals[self.correction.variables.index(j)]
            inside &= (values >= low) | (ends[0, 0] <= -MAX_SCORE)
            inside &= (values <= high) | (ends[1, 0] >= MAX_SCORE)
            inside &= start < end
        return float(self.own_masses @ inside)

    @cached_property
    def own_masses(self) -> np.ndarray:
        """The mass of each of the sample's own rows."""
        tilt = self.correction.basis.at(self._tables[0], self.correction.sample)
        log_weights = tilt - self._tilt.offset
        # However much the tilt favours a row, it is only one of the sample's.
        return np.minimum(OWN_SHARE * np.exp(log_weights), _MOST_OWN_ROWS) / len(log_weights)


def _log_mean(log_weights: np.ndarray) -> float:
    return log_sum(log_weights) - float(np.log(len(log_weights)))
