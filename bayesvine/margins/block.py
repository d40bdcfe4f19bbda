"""`MarginBlock`, the interface through which a model fits the margin of one column."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesvine.design.sample_design import in_proportion
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.likelihood import Likelihood
from bayesvine.margins.traits import MarginTraits

Gradient = Callable[[np.ndarray], np.ndarray]
"""Maps `by_cell` to the gradient in eta of a margin's log-density plus `sum(by_cell * cells)`."""

Circumstance = Literal["gaps", "exact cells", "distortion"]
"""The column has missing values; or the copula takes no intervals; or it distorts the margin."""


@dataclass(frozen=True, eq=False)
class MarginBlock(ABC):
    """The margin of one column, as a part of a `JointModel`.

    Its unknowns are the coordinates `eta`, which are centred and scaled so that their posterior is
    near a standard normal.

    If `traits.has_intervals` is true, every array of cells has shape (2, rows) and holds the lower
    and the upper ends. Otherwise it has shape (rows,).

    Attributes
    ----------
    values : ndarray
        The column's values.
    given_weights : ndarray, optional
        The `weights`, unless the rows are a simple random sample.
    """

    values: np.ndarray
    given_weights: np.ndarray | None = field(default=None, kw_only=True)

    @cached_property
    def weights(self) -> np.ndarray:
        """The power to which each row's likelihood is raised: how many rows it is worth."""
        return np.ones(len(self.values)) if self.given_weights is None else self.given_weights

    @property
    def representative_rows(self) -> np.ndarray:
        """Positions among the observed values, each repeated in proportion to its weight."""
        return in_proportion(self.weights[np.isfinite(self.values)])

    # What the margin is.

    @property
    @abstractmethod
    def traits(self) -> MarginTraits:
        """What the margin is, and what it can do."""

    @property
    @abstractmethod
    def spec(self) -> Any:
        """The description from which `restore_margin` rebuilds the margin of a saved fit."""

    def cautions(self, name: str) -> list[str]:
        """Return the warnings that a fit must give about this margin, whose column is `name`."""
        return []

    # Its coordinates.

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coordinates."""

    @abstractmethod
    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        """Return the cells, the log-likelihood plus the log prior, and their `Gradient`."""

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The cells at eta = 0, and their Jacobian if this is a `LinearMargin`."""
        return self.evaluate(np.zeros(self.size))[0], None

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        """Return draws of the parameters that a fit records, by name.

        `eta` holds draws of the coordinates, and `errors` holds draws of the estimation errors that
        `influence` describes. Both have the draw as their first axis.
        """
        return {}

    def row_terms(self, eta: np.ndarray) -> np.ndarray:
        """Return each row's log-density under the margin alone, unweighted and up to a constant."""
        if not self.traits.stands_alone:
            return np.zeros(len(self.values))
        params = self.parameters(eta[None], np.empty((1, 0)))
        return np.asarray(self.observed({name: float(x[0]) for name, x in params.items()})[1])

    @property
    def influence(self) -> np.ndarray:
        """The rows' influence on parameters that are estimated without the copula.

        It has shape (parameters, rows), and `influence @ influence.T` is the covariance of the
        standardised estimation errors. Stacking several columns' arrays gives their joint
        covariance.
        """
        return np.empty((0, len(self.values)))

    @property
    def likelihood(self) -> Likelihood | None:
        """The likelihood of the parameters given this column alone, with their priors.

        A point estimate, a prior predictive draw and a prior that the user chooses all need it.
        """
        return None

    # The margin under one draw's parameters.

    @abstractmethod
    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        """Return the distribution of the values after the sample, under one draw's parameters.

        `replicate` is this column's part of a sample of scores that was simulated from the draw's
        copula. Rank margins use it to vary their quantiles from draw to draw. Without it, each rank
        has its expected score.
        """

    def replicate_under(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """Return a `replicate` for the sample in which the weights are multiplied by `factors`.

        It takes the place of a simulated one if the rows are not a simple random sample.
        """
        return None

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the sample's cells, and the log-density of each row if there is one.

        Rank margins return their expected scores, not the draw's latent ones. They have no density,
        so a model would otherwise get credit for moving the scores to suit its copula.
        """
        return self.at_parameters(params).score(self.values)

    def rolling(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the location and scale of each of the sample's values, given those before it."""
        return np.zeros(len(self.values)), np.ones(len(self.values))

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the residuals, which should be independent, and any scores, for checking.

        The scores should be standard normal. They are None if the margin assumes no distribution.
        """
        return self.values, None

    # Variants of the margin.

    @property
    def _fields(self) -> dict[str, Any]:
        """The arguments from which a variant of another class is made."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        """Return the margin with whatever it needs from the other columns of the table.

        `table` goes by column and row. Its first `variables` columns are the vine's variables, and
        covariates, exposures and censoring flags follow them.
        """
        return self

    def weighted(self, weights: np.ndarray) -> MarginBlock:
        """Return the margin whose rows have these `weights`."""
        return replace(self, given_weights=weights)

    def held_fixed(self) -> MarginBlock:
        """Return the margin fixed at its point estimate, for a two-stage fit."""
        if self.size:
            raise ValueError(
                f"the margin {self.traits.description!r} has no point estimate to be held at; "
                "use `fit` without two_stage"
            )
        return self

    def adapted_to(self, circumstance: Circumstance) -> MarginBlock:
        """Return the margin to use in this circumstance, if it has a variant for it."""
        return self


class LinearMargin(MarginBlock):
    """A margin whose cells are linear in eta, which is standard normal given this column alone.

    A margin with no unknowns is one too. A model evaluates all such margins in one compiled loop.
    """

    @cached_property
    @abstractmethod
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells at eta = 0, and their Jacobian, whose first axis is the coordinate."""

    @property
    def size(self) -> int:
        return len(self.linearisation[1])

    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        cells, slopes = self.linearisation

        def gradient(by_cell: np.ndarray) -> np.ndarray:
            return np.tensordot(slopes, by_cell, cells.ndim) - eta

        return cells + np.tensordot(eta, slopes, 1), -eta @ eta / 2, gradient
