"""A vine whose taus follow covariates, under known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesvine.copulas.dynamics.regression.design import Design
from bayesvine.model.states import CovariateSource
from bayesvine.vines.at_parameters import VineAtParameters

_SETTLED = 1e-9  # the change in arctanh(tau) below which the iteration has converged


@dataclass(frozen=True, eq=False)
class TauRegression:
    """A regression of tau on covariates, which gives the vine of any row.

    A table is an array by column and row. Scores and noise are by variable, day and path.

    Attributes
    ----------
    level : VineAtParameters
        The vine at the covariates' means. The first parameter of each moving edge is its
        arctanh(tau).
    moving : ndarray
        The indices of the moving edges.
    slopes : ndarray
        The slopes by moving edge and term. They apply to the tau of the unrotated family.
    design : Design
        The terms of the regression.
    """

    level: VineAtParameters
    moving: np.ndarray
    slopes: np.ndarray
    design: Design

    def shifts(self, table: np.ndarray) -> np.ndarray:
        """Return the shifts of arctanh(tau), by moving edge and row of the table."""
        return self.slopes @ self.design.matrix(table)

    def on(self, table: np.ndarray) -> VineAtParameters:
        """Return the vine for the rows of a table, whose covariates are known."""
        return replace(self.level, shifts=self.shifts(table))

    def at_scores(self, scores: np.ndarray, source: CovariateSource) -> VineAtParameters:
        """Return the vine for rows with these scores.

        A covariate that is a variable of the vine takes the value that corresponds to its score.
        """
        others = source.in_turn(scores[0].size)
        if not self.variables_read:
            return self.on_others(others)
        return self.on(np.vstack([source.values(scores, others).reshape(len(scores), -1), others]))

    def on_others(self, others: np.ndarray) -> VineAtParameters:
        """Return the vine for rows with these other columns, whose variables are at their means."""
        unknown = np.broadcast_to(np.nan, (len(self.level.wiring.order), others.shape[1]))
        return self.on(np.vstack([unknown, others]))

    def simulated(
        self,
        draw: Callable[[VineAtParameters], np.ndarray],
        shape: tuple[int, ...],
        source: CovariateSource,
    ) -> np.ndarray:
        """Simulate rows whose covariates may be among the simulated variables.

        `draw` takes a vine and returns scores by variable and row, always from the same noise. The
        vine depends on the values that are drawn, so this iterates to a fixed point, and returns
        its scores.

        A covariate is drawn before any edge that reads it is used, so the equations are triangular.
        Each pass therefore gets at least one more variable right, and the result is exact. A margin
        with spillover reads the day before, so it can take that many passes for each day.
        """
        variables, days, paths = shape
        vine = self.on_others(source.in_turn(days * paths))
        scores = draw(vine).reshape(shape)
        for _ in range(variables * days if self.variables_read else 0):
            following = self.at_scores(scores, source)
            if np.allclose(following.shifts, vine.shifts, rtol=0, atol=_SETTLED):
                break
            vine = following
            scores = draw(vine).reshape(shape)
        return scores

    @property
    def variables_read(self) -> set[int]:
        """The variables of the vine that are covariates."""
        return {term.column for term in self.design.terms} & set(self.level.wiring.order)
