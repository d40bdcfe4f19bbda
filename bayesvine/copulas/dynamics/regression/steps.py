"""The conditional distributions of a vine whose taus follow covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.copulas.dynamics.regression.at_parameters import TauRegression
from bayesvine.model.states import CovariateSource
from bayesvine.vines.steps import VineSteps
from bayesvine.walk.steps import PartialPaths


@dataclass(frozen=True, eq=False)
class RegressionSteps(VineSteps):
    """A vine's steps, whose shifts come from each path's covariates.

    A variable of the vine is a covariate only of edges that are conditional on it. So it has been
    drawn by the time that such an edge is used.
    """

    regression: TauRegression
    source: CovariateSource

    @classmethod
    def of(
        cls, regression: TauRegression, source: CovariateSource, first: Sequence[int]
    ) -> RegressionSteps:
        """Return the steps that draw the variables `first` as early as the vine allows."""
        level = regression.level
        wiring = level.wiring.reaching(first)
        return cls(wiring, level.family_indices, level.params, level.shifts, regression, source)

    @property
    def row_count(self) -> int:
        return self.source.others.shape[1]

    def _shifts(self, paths: PartialPaths) -> np.ndarray:
        """Return the shifts. They are right for the edges whose covariates have been drawn."""
        known = [j for j in self.regression.variables_read if j in paths.scores]
        if (key := ("shifts", len(known))) not in paths.memo:
            source = self._source_of(paths)
            if known:
                scores = np.zeros((len(self.order), 1, len(paths.rows)))
                scores[known, 0] = [paths.scores[j] for j in known]
                paths.memo[key] = self.regression.at_scores(scores, source).shifts
            else:
                paths.memo[key] = self.regression.on_others(source.others).shifts
        return paths.memo[key]

    def _simulated(
        self, rosenblatt_scores: np.ndarray, shifts: np.ndarray, paths: PartialPaths
    ) -> np.ndarray:
        """Invert the Rosenblatt transform, while covariates may still be among the results."""
        draw = super()._simulated
        if all(j in paths.scores for j in self.regression.variables_read):
            return draw(rosenblatt_scores, shifts, paths)
        return self.regression.simulated(
            lambda vine: draw(rosenblatt_scores, vine.shifts, paths),
            rosenblatt_scores[:, None].shape,
            self._source_of(paths),
        )[:, 0]

    def _source_of(self, paths: PartialPaths) -> CovariateSource:
        return self.source._replace(others=paths.each(self.source.others))
