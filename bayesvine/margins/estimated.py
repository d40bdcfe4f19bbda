"""A margin at a point estimate, which a joint maximisation can move."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesvine.margins.base import MarginBlock
from bayesvine.margins.nonparametric import Pseudo, Uniform
from bayesvine.margins.parametric import Parametric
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
        if isinstance(model, Parametric):
            return cls(model, model.problem.estimate, model.margin.innovations == "ranks")
        ranks = unit_ranks(model.values)
        return cls(
            model,
            np.zeros(0),
            isinstance(model, Pseudo) or np.allclose(model.values, ranks, 0, 0.02 / len(ranks)),
        )

    def refitted(self, table: np.ndarray, column: int) -> EstimatedMargin:
        """Return the same estimate on a column of another table, by variable and row."""
        values = table[column]
        values = unit_ranks(values) if self.ranked and isinstance(self.model, Uniform) else values
        return self.of(replace(self.model, values=np.ascontiguousarray(values)).among(table))

    def moved(self, step: np.ndarray) -> EstimatedMargin:
        return replace(self, x=self.x + step) if step.any() else self

    @property
    def root(self) -> np.ndarray:
        """About a square root of the covariance of x."""
        return self.model.problem.root if isinstance(self.model, Parametric) else np.empty((0, 0))

    @cached_property
    def params(self) -> dict[str, float]:
        if not isinstance(self.model, Parametric):
            return {}
        named = self.model.problem.parameters(self.x[None])
        return {name: float(row[0]) for name, row in named.items()}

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
    def slopes(self) -> np.ndarray:
        """Of the scores and of the log-densities in x, as (2, coordinates, rows)."""
        return slopes_of(lambda x: np.array(replace(self, x=x)._observed), self.x).swapaxes(0, 1)
