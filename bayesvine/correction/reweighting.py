"""A correction, and the weights that it gives to simulated rows under each posterior draw."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.correction.basis import Basis
from bayesvine.correction.reference import DrawnModel, Reference
from bayesvine.correction.residuals import Scores
from bayesvine.correction.summaries import Summaries, SummaryLevels
from bayesvine.correction.tilt import SAMPLE_SHARE, Tilt
from bayesvine.numerics import threads
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.adaptive_importance import log_sum
from bayesvine.walk.boxes import Box

# Where no simulated row has been, nothing holds the tilt down. So the weights have a limit.
_MOST_LOG_WEIGHT = np.log(50)
_MOST_ROWS_WORTH = 4  # the most rows that one of the sample can count for, in any draw
_INSIDE = 1e-6


class _DrawnTilt(NamedTuple):
    """The numbers that define one draw's weights.

    Attributes
    ----------
    coefficients : ndarray
        A row for the tilt, and one for any function that undoes the draw's deviation.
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
    simulated, sample : ndarray
        The levels of the reference's simulated rows, and of the sample under its first draw.
    """

    reference: Reference
    basis: Basis
    levels_of: SummaryLevels
    tilt: Tilt
    simulated: np.ndarray
    sample: np.ndarray
    _by_draw: dict[tuple[int, int], _DrawnTilt] = field(default_factory=dict)

    @classmethod
    @threads.using()
    def of(cls, reference: Reference, summaries: Summaries) -> Correction:
        basis = Basis.of(len(summaries))
        residuals = reference.samples(summaries.variables)
        levels_of = SummaryLevels.of(summaries, residuals, reference.weights)
        simulated, samples = (
            levels_of(reference.simulated(summaries.variables)),
            levels_of(residuals),
        )
        tilt = Tilt.fitted(basis, simulated, samples, reference.weights)
        return cls(
            reference, basis, levels_of, tilt, simulated, samples[:, : reference.rows].copy()
        )

    @property
    def variables(self) -> tuple[int, ...]:
        return self.levels_of.summaries.variables

    def under(self, drawn: DrawnModel) -> Reweighting:
        """Return the weights under one posterior draw."""
        if (known := self._by_draw.get(drawn.draw.place)) is not None:
            return Reweighting(self, drawn, known, self.basis.tables(known.coefficients))
        weights = self._new_weights(drawn)
        self._by_draw[drawn.draw.place] = weights.tilt
        return weights

    def on_average(self, drawn: DrawnModel) -> Reweighting:
        """Return the weights of the posterior predictive distribution, for one draw's rows.

        They are the same function under every draw, so they cost far less than those of `under`.
        Their mean is 1 only over the rows of all the draws together.
        """
        average = _DrawnTilt(self.tilt.mode[None], 0.0, self._log_mean_of_simulated)
        return Reweighting(self, drawn, average, self._average_tables[None])

    def _new_weights(self, drawn: DrawnModel) -> Reweighting:
        """Compute a draw's weights.

        A log weight has three parts. The first is the posterior mean of the tilt. The second is a
        draw of its error, which stands for the sample's own randomness. The draw's parameters stand
        for some of the same randomness, so the third part undoes their deviation from the average
        draw. It does so only where the sample has rows, and the deviation survives beyond them.
        """
        multipliers, start = drawn.randomness
        of_prior = self.reference.prior_noise(start + self._numbers)
        disturbance = self.basis.totals(self.sample, multipliers) + of_prior
        coefficients = self.tilt.mean + self.tilt.error(disturbance)

        common = self.levels_of(drawn.common(self.variables))
        expected = self.basis.totals(common, self._average_weights(common))
        excess = expected - self._expected_on_average
        if self.reference.varies(self.variables):
            excess -= self._means(self.levels_of(drawn.sample(self.variables))) - self._observed
        undoing = self.tilt.undoing(self.reference.worth * excess)

        offset = self._log_mean_of_simulated + (coefficients - self.tilt.mode) @ expected
        rough = _DrawnTilt(
            np.array([coefficients, undoing], np.float32), undoing @ expected, offset
        )
        weights = Reweighting(self, drawn, rough, self.basis.tables(rough.coefficients))
        # The common rows' own error is nearly the same under every draw, so it can be removed.
        log_mean = _log_mean(weights.at_levels(common)) - self._error_of_common_rows
        return replace(weights, tilt=rough._replace(log_mean=log_mean))

    def errors(
        self, influence: np.ndarray, multipliers: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        """Return the effect of the tilt's error on a statistic, to first order, in each draw.

        `influence` is the statistic's centred influence function on the carrier's rows, times
        their masses. The other arguments are each draw's `Randomness`.
        """
        slope = self.basis.totals(np.hstack([self.simulated, self.sample]), influence)
        sensitivity = self.tilt.sensitivity(slope)
        by_row = self.basis.at(self.basis.tables(sensitivity), self.sample)
        of_prior = self.reference.prior_noise(starts[:, None] + self._numbers)
        return multipliers @ by_row + of_prior @ sensitivity

    @property
    def carrier_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """The masses of the carrier's rows under the model, and under the average correction."""
        sizes = [self.simulated.shape[1], self.sample.shape[1]]
        log_weights = self.basis.at(self._average_tables, np.hstack([self.simulated, self.sample]))
        of_model = np.repeat([1 / sizes[0], 0], sizes)
        of_sample = np.append(np.zeros(sizes[0]), self.reference.weights / self.reference.worth)
        carrier = (1 - SAMPLE_SHARE) * of_model + SAMPLE_SHARE * of_sample
        return of_model, special.softmax(log_weights + np.log(carrier))

    def _average_weights(self, levels: np.ndarray) -> np.ndarray:
        """Return the rows' weights on average over the draws, scaled to sum to 1."""
        weights = np.exp(self._average(levels))
        return weights / weights.sum()

    @cached_property
    def variance(self) -> float:
        """The variance of a draw's log weights, roughly. The larger it is, the fewer rows count."""
        of_error = self.basis.size - np.trace(np.linalg.inv(self.tilt.precision))
        return self._average(self.simulated).var() + of_error / self.reference.worth

    def _average(self, levels: np.ndarray) -> np.ndarray:
        """Return the rows' log weights on average over the draws."""
        log_weights = self.basis.at(self._average_tables, levels) - self._log_mean_of_simulated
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
        return np.concatenate(stretches)

    @cached_property
    def _average_tables(self) -> np.ndarray:
        return self.basis.tables(self.tilt.mode)

    @cached_property
    def _log_mean_of_simulated(self) -> float:
        return _log_mean(self.basis.at(self._average_tables, self.simulated))

    @cached_property
    def _common(self) -> np.ndarray:
        return self.levels_of(self.reference.common(self.variables))

    @cached_property
    def _expected_on_average(self) -> np.ndarray:
        return self.basis.totals(self._common, self._average_weights(self._common))

    @cached_property
    def _observed(self) -> np.ndarray:
        return self._means(self.levels_of(self.reference.samples(self.variables)))

    @cached_property
    def _error_of_common_rows(self) -> float:
        """The excess of a log mean weight over the common rows, against that over all simulated."""
        return _log_mean(self._average(self._common)) - _log_mean(self._average(self.simulated))

    def _means(self, levels: np.ndarray) -> np.ndarray:
        """Return the functions' weighted means over one or more imputations of the sample."""
        weights = np.resize(self.reference.weights, levels.shape[1])
        return self.basis.totals(levels, weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The corrected density over the model's, under one posterior draw. Its mean is 1.

    `tables` hold the functions that have the `tilt`'s coefficients, as `Basis.at` reads them.
    """

    correction: Correction
    drawn: DrawnModel
    tilt: _DrawnTilt
    tables: np.ndarray

    def __call__(self, scores: Scores) -> np.ndarray:
        """Return the weight of each row that has these normal scores."""
        return np.exp(self.at_levels(self.correction.levels_of(self.residuals(scores))))

    def residuals(self, scores: Scores) -> np.ndarray:
        """Return the residuals that the weights depend on, from normal scores."""
        return self.drawn.residuals.of_scores(scores, self.correction.variables)

    def along(self, j: int, scores_of_j: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the weights of rows with these `scores`, in which variable j takes several.

        `scores` is by variable and row. `scores_of_j` and the result are by row and alternative.
        """
        residuals = self.residuals(scores).repeat(scores_of_j.shape[1], axis=1)
        of_j = self.drawn.residuals.of_scores({j: scores_of_j.ravel()}, [j])[0]
        residuals[self.correction.variables.index(j)] = of_j
        return self.of_paths(residuals, days=1).reshape(scores_of_j.shape)

    def of_paths(self, residuals: np.ndarray, days: int) -> np.ndarray:
        """Return the product of each path's weights. The `residuals`' days follow one another."""
        by_day = self.at_levels(self.correction.levels_of(residuals)).reshape(days, -1)
        return np.exp(by_day.sum(axis=0))

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """Return the log weight of each row whose summaries have these levels."""
        basis = self.correction.basis
        log_weights = basis.at(self.tables[0], levels) - self.tilt.offset
        for undoing in self.tables[1:]:
            visibility = self.correction.levels_of.visibility(levels)
            log_weights += visibility * (basis.at(undoing, levels) - self.tilt.centre)
        return np.minimum(log_weights, _MOST_LOG_WEIGHT) - self.tilt.log_mean

    def mass_of_sample(self, *boxes: Box) -> float:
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
        return float(self.sample_masses @ inside)

    @cached_property
    def sample_masses(self) -> np.ndarray:
        """The mass of each of the sample's own rows."""
        tilt = self.correction.basis.at(self.tables[0], self.correction.sample)
        log_weights = tilt - self.tilt.offset
        # However much the tilt favours a row, it is only one of the sample's.
        multiples = np.minimum(SAMPLE_SHARE * np.exp(log_weights), _MOST_ROWS_WORTH)
        return multiples * self.correction.reference.weights / self.correction.reference.worth


def _log_mean(log_weights: np.ndarray) -> float:
    return log_sum(log_weights) - float(np.log(len(log_weights)))
