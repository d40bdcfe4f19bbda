"""The probability of an event in the next row, under one draw and its correction for model error.

It is the model's probability, times the mean weight of the model's paths through the event. So it
keeps its relative accuracy however rare the event is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.analysis.events.next_row import Chance, NextRow, between
from bayesvine.correction.reweighting import Reweighting
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.sampling.adaptive_importance import log_sum
from bayesvine.walk.boxes import Box, is_one_region, lie_in
from bayesvine.walk.integration import WeightedScores

_ANYWHERE = between(-MAX_SCORE, MAX_SCORE)
_WIDER_TAIL = 50  # a corrected quantile is sought in the model's tail of this many times its chance
_SPARE = 1.5  # and is placed lower by this factor in probability, to allow for simulation error


@dataclass(frozen=True, eq=False)
class CorrectedRow(NextRow):
    """The distribution of the next row under one draw, with these `weights` on its density."""

    weights: Reweighting

    def log_probability(self, boxes: Sequence[Box], noise: np.ndarray) -> Chance:
        log_parts, whole = self._integrals(boxes, noise)
        log_parts = log_parts - whole.log_value
        log_uncorrected = log_sum(log_parts)
        each = zip(log_parts, boxes, strict=True)
        log_inside = log_sum(np.array([self._log_weighted(*part, noise) for part in each]))

        chance_outside = max(1 - np.exp(log_uncorrected), 0.0)
        total = np.exp(log_inside) + chance_outside * self._mean_weight_outside(boxes, noise)

        sample_inside, sample_total = self._of_sample(boxes, whole.log_value)
        log_inside = (
            np.logaddexp(log_inside, np.log(sample_inside)) if sample_inside else log_inside
        )
        return Chance(log_inside - np.log(total + sample_total), True, log_uncorrected)

    def score_below_tail(self, j: int, log_chance: float, noise: np.ndarray) -> float:
        lowest = super().score_below_tail(j, log_chance + np.log(_WIDER_TAIL), noise)
        scores, chances = self._upper_tail(j, lowest, noise)
        return float(np.interp(_SPARE * np.exp(log_chance), chances, scores, right=lowest))

    def chances_above(self, j: int, scores: np.ndarray, noise: np.ndarray) -> np.ndarray:
        descending, chances = self._upper_tail(j, min(scores.min(), MAX_SCORE - 1), noise)
        return np.interp(-scores, -descending, chances)

    def sample(self, box: Box, noise: np.ndarray) -> WeightedScores:
        scores, masses = super().sample(self._with_all_summaries(box), noise)
        return WeightedScores({j: scores[j] for j in box}, masses * self.weights(scores))

    def _upper_tail(
        self, j: int, lowest: float, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return simulated scores of variable j in descending order, and the chance above each."""
        scores, masses = self.sample({j: between(lowest, MAX_SCORE)}, noise)
        order = np.argsort(-scores[j])
        return scores[j][order], masses[order].cumsum() - masses[order] / 2

    def _log_weighted(self, log_chance: float, box: Box, noise: np.ndarray) -> float:
        """Return the log of a box's probability under the model times its mean weight."""
        if log_chance == -np.inf:
            return log_chance
        scores, log_masses = self._paths(box, noise)
        return log_chance + np.log(_weighted_mean(self.weights(scores), log_masses))

    def _mean_weight_outside(self, boxes: Sequence[Box], noise: np.ndarray) -> float:
        """Return the mean weight of the rows that meet the scenario, and lie in no box."""
        scores, log_masses = self._paths({}, noise)
        count = len(log_masses)
        by_path = [
            {j: ends[:, _evenly(ends.shape[1], count)] for j, ends in box.items()} for box in boxes
        ]
        is_outside = ~np.any([lie_in(box, scores) for box in by_path], axis=0)
        if is_outside.any():
            log_masses = np.where(is_outside, log_masses, -np.inf)
        return _weighted_mean(self.weights(scores), log_masses)

    def _paths(self, event: Box, noise: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """Return paths through the event and the scenario, and their relative log masses."""
        box, others, log_row_weights = self._by_row(event)
        rows = _evenly(len(log_row_weights), noise.shape[1])
        walk = self.draw.copula_simulating(others).given(self._with_all_summaries(box))
        paths, log_masses = walk.weighted_paths(noise, rows)
        return paths.scores, log_masses + log_row_weights[rows]

    def _with_all_summaries(self, box: Box) -> Box:
        """Return the same box, such that a walk through it draws all that the weights need."""
        return dict.fromkeys(self.weights.correction.variables, _ANYWHERE) | box

    def _of_sample(self, boxes: Sequence[Box], log_whole: float) -> tuple[float, float]:
        """Return the mass of the sample's own rows in the boxes, and in the whole scenario.

        Both are relative to the model's probability of the scenario. They are 0 if the scenario
        holds a variable at a value, or if covariates move the boxes.
        """
        given = self._given[0]
        if not all(map(is_one_region, (given, *boxes))):
            return 0.0, 0.0
        if not (whole := self.weights.mass_of_sample(given)):
            return 0.0, 0.0
        inside = sum(self.weights.mass_of_sample(given, box) for box in boxes)
        return inside / np.exp(log_whole), whole / np.exp(log_whole)


def _evenly(rows: int, paths: int) -> np.ndarray:
    """Return a row of covariates for each path, evenly spaced among all the rows."""
    return np.arange(paths) * rows // paths


def _weighted_mean(values: np.ndarray, log_masses: np.ndarray) -> float:
    """Return the mean under these masses, or the plain mean if they have all underflowed."""
    top = log_masses.max()
    return float(np.average(values, weights=np.exp(log_masses - top) if top > -np.inf else None))
