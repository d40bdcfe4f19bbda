"""A margin at a point estimate, which a joint maximisation can move."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesvine.margins.base import MarginBlock
from bayesvine.margins.nonparametric import Uniform
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.dominance import unit_ranks


@dataclass(frozen=True, eq=False)
class EstimatedMargin:
    """`model` is one of a two-stage fit, and `x` is in its problem's coordinates, if it has any.

    `ranked` says whether the scores come from ranks. Uniforms that are rank / (n + 1) do.
    """

    model: MarginBlock
    x: np.ndarray
    ranked: bool

    @classmethod
    def of(cls, model: MarginBlock) -> EstimatedMargin:
        if model.problem is not None:
            return cls(model, model.problem.estimate, model.is_ranked)
        ranks = unit_ranks(model.values)
        are_ranks = np.allclose(model.values, ranks, 0, 0.02 / len(ranks))
        return cls(model, np.zeros(0), model.is_ranked or are_ranks)

    def refitted(self, table: np.ndarray, column: int, variables: int) -> EstimatedMargin:
        """Return the same estimate on a column of another table, as `among` takes it."""
        values = table[column]
        values = unit_ranks(values) if self.ranked and isinstance(self.model, Uniform) else values
        return self.of(self.model.on(np.ascontiguousarray(values)).among(table, variables))

    def moved(self, step: np.ndarray) -> EstimatedMargin:
        return replace(self, x=self.x + step) if step.any() else self

    @property
    def root(self) -> np.ndarray:
        """About a square root of the covariance of x."""
        return np.empty((0, 0)) if self.model.problem is None else self.model.problem.root

    @cached_property
    def params(self) -> dict[str, float]:
        return {} if self.model.problem is None else self.model.problem.named(self.x)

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
        """Those in x of the scores or their ends, and of the log-densities. x is the first axis."""

        def terms(x: np.ndarray) -> np.ndarray:
            moved = replace(self, x=x)
            return np.vstack([moved.scores, moved.log_density])

        both = slopes_of(terms, self.x)
        return both[:, :-1], both[:, -1]

    def pulled(self, by_score: np.ndarray) -> np.ndarray:
        """Return each row's gradient in x, from that in its score or in its two ends."""
        return (self.slopes[0] * by_score).sum(axis=1)
