"""The probability of a box under a vine whose taus follow covariates. See `vines.boxes`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.copulas.dynamics.regression.at_parameters import TauRegression
from bayesvine.copulas.dynamics.regression.conditioning import ConditionedRegression
from bayesvine.model.states import CovariateSource
from bayesvine.vines.boxes import Box, BoxPaths, is_value, log_mass, narrowest_first


@dataclass(frozen=True, eq=False)
class RegressionPaths(BoxPaths):
    """Weighted paths through a box, drawn by `ConditionedRegression`.

    The box's rows cycle through the rows of covariates.
    """

    sampler: ConditionedRegression

    @classmethod
    def of(cls, regression: TauRegression, source: CovariateSource, box: Box) -> RegressionPaths:
        order = narrowest_first(box)
        each_row = source._replace(others=source.in_turn(box[order[0]].shape[1]))
        return cls(box, ConditionedRegression.of(regression, each_row, box, order=order))

    @property
    def drawing_order(self) -> Sequence[int]:
        return self.sampler.drawing_order

    def log_weights(self, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # The sampler's weights leave out each interval's probability under its own margin.
        intervals = [ends for ends in self.box.values() if not is_value(ends)]
        return self._walk(noise, rows)[1] + sum(log_mass(ends)[rows] for ends in intervals)

    def scores(self, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._walk(noise, rows)[0][list(self.drawing_order)]

    def _walk(self, noise: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the paths' scores and log-weights, from noise for `drawing_order` only."""
        by_variable = np.zeros((len(self.sampler.regression.level.wiring.order), len(rows)))
        by_variable[list(self.drawing_order)] = noise
        return self.sampler.walk(by_variable, rows)
