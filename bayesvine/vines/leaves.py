"""The distribution of a vine's leaf, given all the other variables.

A leaf is a variable that can be drawn last. Its conditional distribution function is then one chain
of h-functions, and its quantile function is the chain of their inverses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesvine.numerics.tabulated import interpolate_rows
from bayesvine.vines.at_parameters import CopulaAtParameters, VineAtParameters
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.orders import ConditioningChain

# Where a mixture's distribution function is tabulated, in standard deviations from its mean.
_KNOTS = np.sinh(np.linspace(-3.2, 3.2, 33))
_LEAST_TAIL = 1e-15  # probabilities are kept at least this far from 0 and 1


@dataclass(frozen=True, eq=False)
class Leaf:
    """A leaf of a vine. `chain` holds those of its edges that are not independence copulas.

    The methods take scores of shape (variables, rows), and ignore the leaf's own. `levels` are the
    normal scores of probabilities. The quantiles are normal scores too, with the shape (rows,
    levels).
    """

    vine: VineAtParameters
    chain: ConditioningChain

    @classmethod
    def of(cls, copula: CopulaAtParameters, variable: int) -> Leaf | None:
        """Return the variable as a leaf, or None unless the copula is a vine in which it is one."""
        if not isinstance(copula, VineAtParameters):
            return None
        others = [j for j in range(len(copula.wiring.order)) if j != variable]
        wiring = copula.wiring.reaching(others)
        if wiring.order[0] != variable:
            return None
        sizes = [wiring.choices[code].size for code in copula.family_indices]
        chain = [(e, side) for e, side in wiring.conditioning_chains[variable] if sizes[e]]
        return cls(replace(copula, wiring=wiring), chain)

    def quantiles(self, scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the exact quantiles given the other variables' scores."""
        levels = np.broadcast_to(levels, (scores.shape[1], len(levels)))
        return self._along(self._given(scores), levels, invert=True)

    def quantiles_given_intervals(self, intervals: Intervals, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles given that the other variables lie in intervals.

        Each row is represented by weighted points inside its intervals. The leaf's distribution is
        the mixture of its exact conditional distributions at those points. The mixture's
        distribution function is tabulated at knots, and inverted by interpolation.
        """
        vine = self.vine
        scores, log_weights, rows = vine.wiring.weighted_points(
            vine.family_indices, vine.params, intervals
        )
        is_first = np.diff(rows, prepend=-1) != 0
        starts = np.flatnonzero(is_first)
        group = np.cumsum(is_first) - 1
        weights = np.exp(log_weights - np.maximum.reduceat(log_weights, starts)[group])
        weights /= np.add.reduceat(weights, starts)[group]

        def mean(by_point: np.ndarray) -> np.ndarray:
            return np.add.reduceat(weights[:, None] * by_point, starts)

        # Represent each point's distribution by its quantiles at the normal scores -1 and 1. These
        # give the mixture's exact mean and variance if the distributions are normal, and are
        # otherwise close enough for placing the knots.
        given = self._given(scores)
        sides = self._along(given, np.tile([-1.0, 1.0], (len(rows), 1)), invert=True)
        centre = mean(sides).mean(axis=1, keepdims=True)
        sd = np.sqrt(mean((sides - centre[group]) ** 2).mean(axis=1, keepdims=True))
        knots = centre + sd * _KNOTS
        cdf = mean(special.ndtr(self._along(given, knots[group])))
        levels_at_knots = special.ndtri(np.clip(cdf, _LEAST_TAIL, 1 - _LEAST_TAIL))
        return interpolate_rows(levels, levels_at_knots, knots)[np.argsort(rows[starts])]

    def _given(self, scores: np.ndarray) -> np.ndarray:
        """Return the score that each edge of the chain conditions on, as (edges, rows)."""
        arguments = self.vine.wiring.slots(
            self.vine.family_indices, self.vine.params, scores, self.vine.shifts
        )
        return arguments[[self.vine.wiring.connections[e, side] for e, side in self.chain]]

    def _along(self, given: np.ndarray, values: np.ndarray, invert: bool = False) -> np.ndarray:
        """Pass several values for each row through the leaf's h-functions, or their inverses."""
        vine = self.vine
        per_row = values.shape[1]
        scores = np.vstack([np.repeat(given, per_row, axis=1), values.ravel()])
        shifts = np.repeat(vine.shifts, per_row, axis=1)
        moved = vine.wiring.along(
            vine.family_indices, vine.params, self.chain, scores, invert, shifts
        )
        return moved.reshape(values.shape)
