"""A margin at a point estimate, as `estimate` uses it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesvine.margins.block import MarginBlock
from bayesvine.margins.registry import restore_margin
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.dominance import unit_ranks


@dataclass(frozen=True, eq=False)
class EstimatedMargin:
    """A margin together with the current value of its parameters.

    Attributes
    ----------
    model : MarginBlock
        The margin, as a two-stage fit has it.
    x : ndarray
        The estimate, in the coordinates of its margin's `likelihood`. It is empty if there are
        none.
    ranked : bool
        Whether the scores come from ranks. That includes uniform data that equal rank / (n + 1).
    """

    model: MarginBlock
    x: np.ndarray
    ranked: bool

    @classmethod
    def of(cls, model: MarginBlock) -> EstimatedMargin:
        """Return a margin at its maximum-likelihood estimate, if it has parameters."""
        if model.likelihood is not None:
            return cls(model, model.likelihood.estimate, model.traits.is_ranked)
        ranks = unit_ranks(model.values)
        are_ranks = np.allclose(model.values, ranks, 0, 0.02 / len(ranks))
        return cls(model, np.zeros(0), model.traits.is_ranked or are_ranks)

    def refitted(self, table: np.ndarray, column: int, variables: int) -> EstimatedMargin:
        """Return the margin estimated again, on a column of another table.

        `table` and `variables` are as in `MarginBlock.with_table`. Any gaps stay in their rows.
        """
        are_ranks = self.ranked and not self.model.traits.is_ranked
        values = unit_ranks(table[column]) if are_ranks else table[column]
        values = np.where(np.isnan(self.model.values), np.nan, values)
        return self.of(restore_margin(self.model.spec, values).with_table(table, variables))

    def reweighted(self, factors: np.ndarray) -> EstimatedMargin:
        """Return the margin estimated again, with its rows' weights multiplied by these factors."""
        return self.of(self.model.weighted(self.model.weights * factors))

    def moved(self, step: np.ndarray) -> EstimatedMargin:
        return replace(self, x=self.x + step) if step.any() else self

    @property
    def root(self) -> np.ndarray:
        """An approximate square root of the covariance of x."""
        return np.empty((0, 0)) if self.model.likelihood is None else self.model.likelihood.root

    @cached_property
    def params(self) -> dict[str, float]:
        return {} if self.model.likelihood is None else self.model.likelihood.named(self.x)

    @cached_property
    def _observed(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self.model.observed(self.params)

    @property
    def scores(self) -> np.ndarray:
        return self._observed[0]

    @property
    def has_density(self) -> bool:
        return self._observed[1] is not None

    @property
    def log_density(self) -> np.ndarray:
        return np.asarray(self._observed[1])

    @cached_property
    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in x of the cells and of the rows' log-densities.

        Their shapes are (coordinates, 1 or 2 ends, rows) and (coordinates, rows).
        """

        def terms(x: np.ndarray) -> np.ndarray:
            moved = replace(self, x=x)
            return np.vstack([moved.scores, moved.log_density])

        both = slopes_of(terms, self.x)
        return both[:, :-1], both[:, -1]

    def gradient_by_row(self, by_score: np.ndarray) -> np.ndarray:
        """Return each row's gradient in x, from its gradient in its score or in its two ends."""
        return (self.slopes[0] * by_score).sum(axis=1)
