"""A margin's two interfaces: `MarginBlock` for fitting, and `MarginAtParameters` for new values.

These terms are used throughout the folder.

score
    The standard normal quantile of a value's cdf. The copula sees only scores.
cell, ends
    A cell is what is known about one value's score. It is either the score itself, or an interval
    with a lower and an upper end, as for a count, a censored value or a missing one.
eta
    A margin's unknowns, centred and scaled so that their posterior is near a standard normal.
filter
    A model of the conditional mean and variance of a time series, such as ARMA-GARCH.
by_x
    A gradient with respect to x. For example, `by_score` is a gradient with respect to scores.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesvine.numerics.quadrature import normal_grid
from bayesvine.vines.cells.intervals import as_ends

if TYPE_CHECKING:
    from bayesvine.margins.estimation import Likelihood


class MarginAtParameters(ABC):
    """The distribution of one column's future values, under known parameters.

    The default methods suit a margin whose rows are independent. A filter overrides them.
    """

    @abstractmethod
    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values on the coming days, from normal scores of shape (days, paths)."""

    @abstractmethod
    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the normal scores of the next values, and their log-density if there is one.

        If the values stand for intervals, the scores have shape (2, rows) and hold the ends.
        """

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value, whatever the parameters."""
        return -np.inf, np.inf

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the columns that the distribution depends on."""
        return ()

    @property
    def flags(self) -> tuple[str, ...]:
        """The names of the columns that say whether a value is censored."""
        return ()

    def on_next_day(self) -> MarginAtParameters:
        """Return a forecast that reads values as alternatives for one day, not as a series."""
        return self

    def given(self, values: np.ndarray) -> np.ndarray:
        """Return the cells of values that a prediction is conditioned on, shaped as by `score`."""
        return self.score(values)[0]

    def ends(self, values: np.ndarray) -> np.ndarray:
        """Return the normal scores of P(Y < value) and of P(Y <= value), with shape (2, rows)."""
        return as_ends(self.score(values)[0])

    def uncensored(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `ends` and the log-density of the values, ignoring any censoring flags.

        The log-density may leave out any term that does not depend on the predictors.
        """
        return self.ends(values), np.zeros(len(values))

    def with_light_tails(self) -> MarginAtParameters:
        """Return the forecast with any heavy extrapolated upper tail made exponential."""
        return self

    def after(self, values: np.ndarray) -> MarginAtParameters:
        """Return the forecast for the values that follow these observed ones."""
        return self

    def with_observed_covariates(self, rows: np.ndarray) -> MarginAtParameters:
        """Return the forecast given the table's next rows, which go by column and row.

        A margin reads its covariates, or the market's moves, from those rows. Call this before
        `score`, `rolling` or `after`. A filter uses only the rows before each day.
        """
        return self

    def walk(self, scores: np.ndarray, table: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the result of `values` one day at a time.

        Before it asks for the next day, the caller writes every column's values into `table`. A
        margin can therefore react to what the other columns did on earlier days.
        """
        return iter(self.values(scores))

    def moments_among(self, own: np.ndarray, table: np.ndarray) -> tuple[float, float]:
        """Return `moments`, using simulated paths where they depend on other columns.

        `own` holds this column's paths by day and path, and `table` holds those of all columns.
        """
        if not self.predictors:
            return self.moments(len(own))
        totals = own.sum(axis=0)
        return totals.mean(), totals.var()

    def moments(self, days: int) -> tuple[float, float]:
        """Return the mean and the variance of the sum over the coming days."""
        points, weights = normal_grid(4001, 8.0)
        values = self.innovations(points)
        mean = weights @ values
        return days * mean, days * weights @ (values - mean) ** 2

    def innovations(self, scores: np.ndarray) -> np.ndarray:
        """Return the values at these scores, before the location and scale of `rolling`."""
        return self.values(scores[None])[0]

    def rolling(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the location and scale on each day of `values`, given only the days before it."""
        return np.zeros(len(values)), np.ones(len(values))

    def has_light_tails(self, days: int) -> bool:
        """Return False if exp(the sum over these days) is known to have no finite variance."""
        return True

    def growth_moments(self, days: int, whole: float) -> tuple[float, float]:
        """Return the mean and the variance of the compound return over the coming days.

        The values are taken as log returns that are independent from day to day. `whole` is a
        return of 100% in the units of the values and of the result, such as 1 or 100.
        """
        points, weights = normal_grid(4001, 12.0)
        growth = np.exp(np.minimum(self.with_light_tails().values(points[None])[0] / whole, 300))
        second = weights * growth**2
        # If the far end of the grid still contributes, the integral has not converged.
        if not self.has_light_tails(days) or second[-200:].sum() > 1e-6 * second.sum():
            raise ValueError(
                "under these margins the compound return has no finite mean and variance; use "
                "compound=False, or light-tailed margins with the right `units`"
            )
        mean = (weights @ growth) ** days
        return whole * (mean - 1), whole**2 * (second.sum() ** days - mean**2)


@dataclass(frozen=True, eq=False)
class MarginBlock(ABC):
    """The margin of one column, as a part of a `JointModel`.

    Its unknowns are the coordinates `eta`, which are centred and scaled so that their posterior is
    near a standard normal. The default methods assume that `eta` is exactly standard normal given
    this column alone, and that the scores are linear in `eta`. A `NonlinearMargin` has a likelihood
    of its own instead.

    If `has_intervals` is true, every array of scores has shape (2, rows) and holds the lower and
    the upper ends. Otherwise it has shape (rows,).

    Attributes
    ----------
    values : ndarray
        The column's values.
    """

    values: np.ndarray

    treatment: ClassVar[str]
    """How the margin's uncertainty enters the posterior, in a few words."""
    approximation: ClassVar[str | None] = None
    """The note that a result gives about that treatment, if it is not exact."""
    needs_replicate: ClassVar[bool] = False
    """Whether `forecast` uses its second argument."""

    @property
    @abstractmethod
    def spec(self) -> Any:
        """The description from which `restore_margin` rebuilds the margin of a saved fit."""

    @property
    @abstractmethod
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores at eta = 0, and their Jacobian, of shape (coordinates, rows)."""

    @abstractmethod
    def forecast(
        self, params: Mapping[str, float], replicate: np.ndarray | None
    ) -> MarginAtParameters:
        """Return the distribution of the values after the sample, under one draw's parameters.

        `replicate` is this column's part of a sample of scores that was simulated from the draw's
        copula. Rank margins use it to vary their quantiles from draw to draw. Without it, each rank
        has its expected score.
        """

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.linearisation[1])

    @property
    def description(self) -> str:
        return str(self.spec)

    @property
    def notes(self) -> list[str]:
        """Every approximation in this margin, in words."""
        return [self.approximation] if self.approximation else []

    def cautions(self, name: str) -> list[str]:
        """Return the warnings that a fit must give about this margin, whose column is `name`."""
        return []

    @property
    def has_intervals(self) -> bool:
        """Whether some of its cells are known only to lie in an interval."""
        return False

    @property
    def is_censored(self) -> bool:
        return False

    @property
    def problem(self) -> Likelihood | None:
        """The likelihood of the parameters given this column alone, or None if there is none."""
        return None

    @property
    def has_filter(self) -> bool:
        """Whether a value's law depends on the values before it."""
        return False

    @property
    def is_ranked(self) -> bool:
        """Whether the copula sees ranks, of the values or of a filter's residuals."""
        return False

    @property
    def likelihood_scale(self) -> str:
        """The scale of this column's likelihood, in words. Fits are comparable if it is equal."""
        return f"the copula's, with {self.spec!r} margins"

    @property
    def influence(self) -> np.ndarray:
        """The rows' influence on parameters that are estimated without the copula.

        It has shape (parameters, rows), and `influence @ influence.T` is the covariance of the
        standardised estimation errors. Stacking several columns' arrays gives their joint
        covariance.
        """
        return np.empty((0, len(self.values)))

    @property
    def stretches(self) -> np.ndarray:
        """For rank margins, the matrix that maps eta to the relative widening of the scores.

        The sorted scores are split into equal blocks, and the shape is (blocks, coordinates).
        """
        return np.empty((0, self.size))

    @property
    def has_volatility_filter(self) -> bool:
        return False

    @property
    def stands_alone(self) -> bool:
        """Whether a cut posterior can learn the coordinates from this column alone."""
        return False

    def alone(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior of eta given this column alone, and its gradient."""
        return -eta @ eta / 2, -eta

    def scores_at(self, eta: np.ndarray) -> np.ndarray:
        scores, slopes = self.linearisation
        return scores + np.tensordot(eta, slopes, 1)

    def on(self, values: np.ndarray) -> MarginBlock:
        """Return the same kind of margin for another sample of values."""
        return replace(self, values=values)

    def with_table(self, table: np.ndarray, variables: int) -> MarginBlock:
        """Return the margin with whatever it needs from the other columns of the table.

        `table` goes by column and row. Its first `variables` columns are the vine's variables, and
        covariates, exposures and censoring flags follow them.
        """
        return self

    def beside_gaps(self) -> MarginBlock:
        """Return the margin to use for the observed values of a column with missing ones."""
        return self

    def fixed_if_distorted(self, eta: np.ndarray) -> MarginBlock:
        """Return this margin, or a fixed version if the joint mode `eta` is implausible for it.

        A copula that fits badly can pull a margin far from what its own column supports.
        """
        return self

    def with_shared_scores(self) -> MarginBlock:
        """Return the margin with one score for each group of ties, if it offers that choice."""
        return self

    def held_fixed(self) -> MarginBlock:
        """Return the margin fixed at its point estimate, for a two-stage fit."""
        if self.size:
            raise ValueError(
                f"the margin {self.description!r} has no point estimate to be held at; use `fit` "
                "without two_stage"
            )
        return self

    def parameters(self, eta: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        """Return draws of the parameters that a fit records, by name.

        `eta` holds draws of the coordinates, and `errors` holds draws of the estimation errors that
        `influence` describes. Both have the draw as their first axis.
        """
        return {}

    @property
    def prior_of_eta(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the precision of eta's normal prior."""
        if self.problem is None or not self.stands_alone:
            return np.zeros(self.size), np.eye(self.size)
        root = self.problem.root
        return -np.linalg.solve(root, self.problem.centre), root.T @ root

    def log_prior_terms(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """Return each parameter's log prior density, by name, for draws of eta."""
        if self.problem is None or not self.stands_alone:
            return {}
        return self.problem.log_prior_terms(self.problem.centre + eta @ self.problem.root.T)

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict | None:
        """Return prior draws of the parameters, or None if the margin is nonparametric."""
        return None

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the sample's scores under one draw, and the log-density if there is one.

        Rank margins return their expected scores, not the draw's latent ones. They have no density,
        so a model would otherwise get credit for moving the scores to suit its copula.
        """
        return self.linearisation[0], None

    def rolling(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the location and scale of each of the sample's values, given those before it."""
        return np.zeros(len(self.values)), np.ones(len(self.values))

    def residuals(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the residuals, which should be independent, and any scores, for checking.

        The scores should be standard normal. They are None if the margin assumes no distribution.
        """
        return self.values, None


class NonlinearMargin(MarginBlock):
    """A margin with a likelihood of its own, and scores that are not linear in eta."""

    @property
    def likelihood_scale(self) -> str:
        return "the data's"

    @property
    def stands_alone(self) -> bool:
        return True

    def alone(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        tape = self.new_tape()
        scores, log_density = self.forward(eta, tape)
        return log_density, self.backward(eta, tape, np.zeros(scores.shape))

    def scores_at(self, eta: np.ndarray) -> np.ndarray:
        return self.forward(eta, self.new_tape())[0]

    def new_tape(self) -> Any:
        """Return the storage in which `forward` leaves intermediate values for `backward`."""

    @abstractmethod
    def forward(self, eta: np.ndarray, tape: Any) -> tuple[np.ndarray, float]:
        """Return the scores, and the margin's log-likelihood plus its log prior."""

    @abstractmethod
    def backward(self, eta: np.ndarray, tape: Any, by_score: np.ndarray) -> np.ndarray:
        """Return the gradient in eta of log-likelihood + log prior + `by_score @ scores`."""
