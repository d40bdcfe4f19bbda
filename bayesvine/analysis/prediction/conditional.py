"""The distribution of one variable, the target, given the rest of each new row.

All of it is under one draw of the parameters. `predict` is built on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bayesvine.correction.reweighting import Reweighting
from bayesvine.margins.at_parameters import MarginAtParameters, MarginsAtParameters
from bayesvine.numerics.interpolation import interpolate
from bayesvine.numerics.normal import to_scores, to_uniforms
from bayesvine.numerics.quadrature import normal_grid
from bayesvine.numerics.tabulated import interpolate_rows
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.vines.conditional_quantiles import conditional_quantiles, is_exact

REACH = 6.0
LEVELS = np.linspace(-REACH, REACH, 41)
"""The normal scores of the probabilities at which a conditional distribution is tabulated."""

_FINER_LEVELS = np.linspace(-REACH, REACH, 321)
_FINE = 161  # levels in the quadrature for a mean
_KNOT_STEP = 2**-7  # the spacing of the scores at which that quadrature evaluates the margin
_MOST_ATOMS = 256  # a discrete target with more values than this is averaged by that quadrature


@dataclass(frozen=True, eq=False)
class TargetMargin:
    """The target's marginal distribution on each new row.

    The methods take and return arrays with one row for each new row, and any number of columns.
    `table` holds the new rows, with shape (columns, rows), for a margin that has covariates.
    """

    law: MarginAtParameters
    table: np.ndarray

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values at these normal scores."""
        return (
            self.law.with_observed_covariates(self.table)
            .values(scores.T.reshape(1, -1))
            .reshape(-1, len(scores))
            .T
        )

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the normal scores of the marginal cdf at these values."""
        return (
            self.law.with_observed_covariates(self.table)
            .ends(values.T.ravel())[1]
            .reshape(-1, len(values))
            .T
        )

    def cdf(self, tabulated: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the conditional cdf at these values.

        `tabulated` has the conditional quantiles of the target's normal score, at its `levels_of`.
        """
        return special.ndtr(interpolate_rows(self.scores(values), tabulated, levels_of(tabulated)))

    def mean(self, tabulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Return each row's conditional mean.

        `tabulated` is as in `cdf`, and `observed` has the target's distinct values in the sample.
        """
        if self.law.is_discrete and (atoms := self._atoms(tabulated, observed)) is not None:
            rows = len(tabulated) if self.law.predictors else 1
            below = self.cdf(tabulated, np.tile(atoms, (rows, 1)))
            return atoms[0] + (1 - below[:, :-1]) @ np.diff(atoms)
        scores = tabulated @ _refinement(tabulated.shape[1])
        if self.law.predictors:
            values = self.values(scores)
        else:  # the margin's quantile function can be slow, so interpolate it
            knots = _KNOT_STEP * np.arange(
                scores.min() // _KNOT_STEP, scores.max() // _KNOT_STEP + 2
            )
            values = interpolate(scores, knots, self.law.values(knots[None])[0])
        return values @ normal_grid(_FINE, REACH)[1]

    def _atoms(self, tabulated: np.ndarray, observed: np.ndarray) -> np.ndarray | None:
        """Return the values that a discrete target can take, or None if there are too many."""
        reached = np.unique(self.values(tabulated))
        if len(observed) <= _MOST_ATOMS and np.isin(reached, observed).all():
            return observed
        return np.arange(reached[0], reached[-1] + 1) if np.ptp(reached) < _MOST_ATOMS else None


@cache
def _refinement(count: int) -> np.ndarray:
    """Return the matrix that interpolates from this many levels to the quadrature's."""
    identity = np.eye(count)
    return CubicSpline(levels_of(identity), identity)(normal_grid(_FINE, REACH)[0]).T


def levels_of(tabulated: np.ndarray) -> np.ndarray:
    """Return the normal scores of the probabilities at which a distribution has been tabulated."""
    return np.linspace(-REACH, REACH, tabulated.shape[1])


@dataclass(frozen=True, eq=False)
class ConditionalLaw:
    """The conditional distribution of the target, for each of several new rows.

    The rows do not follow each other in time. Each is an alternative for the next row.

    Attributes
    ----------
    cells : ndarray
        The lower and upper normal score of each value, with shape (variables, 2, rows).
    """

    copula: CopulaAtParameters
    cells: np.ndarray
    target: int
    margin: TargetMargin

    @classmethod
    def of(
        cls,
        draw: ModelAtParameters,
        table: np.ndarray,
        target: int,
        ignored: list[int],
        weights: Sequence[Reweighting] = (),
    ) -> ConditionalLaw:
        """Return the conditional distributions for the rows in `table`.

        `table` has shape (columns, rows), with NaN for the target and for any missing value. The
        `ignored` variables are independent of the target and of its predictors. `weights` are as in
        `CorrectedLaw`.
        """
        laws = [law.on_next_day() for law in draw.margins.columns]
        cells = MarginsAtParameters(laws).given(table)
        cells[ignored] = 0  # any exact score will do, and needs no integration
        copula = draw.latest_state.with_observed_covariates(table).copula
        fields = copula, cells, target, TargetMargin(laws[target], table)
        return CorrectedLaw(*fields, weights) if weights else cls(*fields)

    @property
    def is_exact(self) -> bool:
        """Whether the quantiles need no numerical integration."""
        return is_exact(self.copula, self.cells, self.target)

    @property
    def grid(self) -> np.ndarray:
        """The levels at which this distribution should be tabulated."""
        return LEVELS

    def scores(self, levels: np.ndarray, points: int, seed: int) -> np.ndarray:
        """Return the quantiles of the target's normal score, with shape (rows, levels)."""
        return conditional_quantiles(self.copula, self.cells, self.target, levels, points, seed)


@dataclass(frozen=True, eq=False)
class CorrectedLaw(ConditionalLaw):
    """The conditional distribution, with `weights` on its density that correct for model error.

    A row takes the weights whose variables are the target and the predictors that the row has. If
    there are none such, it keeps the model's distribution.
    """

    weights: Sequence[Reweighting]

    @property
    def grid(self) -> np.ndarray:
        # The weight jumps between two values of a discrete target, which needs a finer grid.
        return _FINER_LEVELS if self.margin.law.is_discrete else LEVELS

    def scores(self, levels: np.ndarray, points: int, seed: int) -> np.ndarray:
        tabulated = interpolate_rows(self.grid, LEVELS, super().scores(LEVELS, points, seed))
        of_model = np.diff(special.ndtr(self.grid), prepend=0, append=1)
        masses = of_model * self._weights_between(tabulated)
        masses /= masses.sum(axis=1, keepdims=True)
        # The first and the last mass lie beyond the table. Each tail is summed from its own end.
        below = masses.cumsum(axis=1)[:, :-1]
        above = masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
        corrected = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
        return interpolate_rows(levels, corrected, tabulated)

    def _weights_between(self, tabulated: np.ndarray) -> np.ndarray:
        """Return the weight below, between and above the tabulated scores of each row."""
        padded = np.pad(tabulated, [(0, 0), (1, 1)], mode="edge")
        middles = (padded[:, 1:] + padded[:, :-1]) / 2
        low, high = self.cells.swapaxes(0, 1)
        typical = np.where(low < high, to_scores(to_uniforms(self.cells).mean(axis=1)), low)
        is_known = ~np.isnan(self.margin.table[: len(self.cells)])
        is_known[self.target] = True
        found = np.ones(middles.shape)
        for weights in self.weights:
            is_used = np.isin(range(len(is_known)), weights.correction.variables)
            rows = (is_known == is_used[:, None]).all(axis=0)
            found[rows] = weights.along(self.target, middles[rows], typical[:, rows])
        return found
