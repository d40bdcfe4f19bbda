"""The likelihood of one margin alone: its maximum, posterior mode and Laplace approximation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from bayesvine.margins.components import Coordinate
from bayesvine.margins.filters import fused
from bayesvine.margins.filters.market import NO_MARKET, Market
from bayesvine.margins.filters.process import Filtered, Process
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.quantiles import (
    PIECES,
    log_density_at,
    position_of,
    quantities_at,
    tabulate,
)


def prior_table(name: str, coordinate: Coordinate, priors: Mapping[str, Any]) -> np.ndarray:
    """Return the quantile table of a coordinate's prior: that in `priors`, or else the default."""
    table = tabulate(priors.get(name, coordinate.law), coordinate.low, coordinate.high)
    if table is None:
        raise ValueError(
            f"the prior on {name} has no mass between {coordinate.low:g} and {coordinate.high:g}"
        )
    return table


class Likelihood(ABC):
    """A margin's likelihood, as a function of variables x that are standard normal a priori.

    Each coordinate is its prior's quantile function, applied to the normal cdf of its x.
    """

    @property
    @abstractmethod
    def tables(self) -> np.ndarray:
        """The quantile table of each coordinate's prior."""

    @property
    @abstractmethod
    def coordinates(self) -> Mapping[str, Coordinate]:
        """The coordinates by name, in the order of x."""

    @abstractmethod
    def parameters(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters by name, for x of shape (draws, coordinates)."""

    @abstractmethod
    def loglik(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient in x."""

    @property
    @abstractmethod
    def start(self) -> np.ndarray:
        """A first guess at x."""

    @property
    @abstractmethod
    def offset(self) -> float:
        """A constant that is added to the log-likelihood, to make a search free of the units."""

    @property
    @abstractmethod
    def tolerance(self) -> float:
        """The relative improvement below which a search stops."""

    def log_prior_terms(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return each coordinate's log prior density, for x of shape (draws, coordinates)."""
        each = zip(self.coordinates, self.tables, x.T, strict=False)
        return {name: log_density_at(table, own) for name, table, own in each}

    def named(self, x: np.ndarray) -> dict[str, float]:
        """Return the parameters by name, for a single x."""
        return {name: float(draws[0]) for name, draws in self.parameters(x[None]).items()}

    def _maximise(self, start: np.ndarray, prior_weight: float) -> np.ndarray:
        """Return the x that maximises the log-likelihood plus `prior_weight` * log prior."""
        offset = self.offset

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = self.loglik(x)
            if not np.isfinite(loglik + gradient.sum()):
                return 1e12, x
            return prior_weight * x @ x / 2 - loglik - offset, prior_weight * x - gradient

        # With bounds, L-BFGS-B would take an unscaled first step, which can land beyond the range
        # of the quantile tables, where the gradient is zero.
        options = {"ftol": self.tolerance, "gtol": 1e-5, "maxcor": 20}
        with np.errstate(all="ignore"):
            return optimize.minimize(loss, start, method="L-BFGS-B", jac=True, options=options).x

    @cached_property
    def centre(self) -> np.ndarray:
        """The posterior mode."""
        return self._maximise(self.start, 1.0)

    @cached_property
    def estimate(self) -> np.ndarray:
        """The maximum-likelihood estimate of x."""
        return self._maximise(self.centre, 0.0)

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the Laplace approximation's covariance: x = centre + root @ eta."""
        hessian = slopes_of(lambda x: self.loglik(x)[1], self.centre, 2e-3)
        values, vectors = np.linalg.eigh(np.eye(len(hessian)) - (hessian + hessian.T) / 2)
        return np.linalg.cholesky((vectors / np.maximum(values, 0.5)) @ vectors.T)


@dataclass(frozen=True, eq=False)
class Problem(Likelihood):
    """The likelihood of a `Process` for one series. `priors` override the default priors."""

    process: Process
    values: np.ndarray
    priors: Mapping[str, Any] = field(default_factory=dict)
    market: Market = NO_MARKET

    @cached_property
    def tables(self) -> np.ndarray:
        """The quantile table of each coordinate's prior, in the data's units.

        One more table follows them. It is constant, and holds the prior median of the scale.
        """
        coordinates = self.process.coordinates
        centre = self.values.mean()
        spread = self.values.std()
        tables = np.zeros((len(coordinates) + 1, PIECES, 4))
        for table, (name, coordinate) in zip(tables, coordinates.items(), strict=False):
            found = prior_table(name, coordinate, self.priors)
            units = None if name in self.priors else coordinate.units
            table[:] = found * (spread if units else 1)
            table[:, 3] += centre if units == "location" else 0
            if coordinate.units == "scale":
                tables[-1, :, 3] = table[PIECES // 2, 3]
        return tables

    def parameters(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.process.parameters_at(quantities_at(self.tables[:-1], x), self.tables[-1, 0, 3])

    def at(self, x: np.ndarray) -> tuple[dict[str, float], Filtered]:
        """Return the parameters at x, and the series filtered under them."""
        params = self.named(x)
        return params, self.process.run(params, self.values, self.market, len(self.values))

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self.process.log_density(*self.at(x))

    def loglik(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if not self.process.joint:
            return self.log_density(x).sum(), slopes_of(self.log_density, x).sum(axis=1)
        kernel = fused.kernel_of(self.process, with_scores=False)
        return fused.loglik(kernel, self.tables, self.values, self.market.moves, x)

    @property
    def start(self) -> np.ndarray:
        typical = {"location": self.values.mean(), "scale": self.values.std(), None: None}
        start = np.zeros(len(self.tables) - 1)
        for k, coordinate in enumerate(self.process.coordinates.values()):
            guess = typical[coordinate.units] if coordinate.start is None else coordinate.start
            start[k] = 0 if guess is None else np.clip(position_of(self.tables[k], guess), -3, 3)
        return start

    @property
    def offset(self) -> float:
        return len(self.values) * np.log(self.values.std())

    @property
    def tolerance(self) -> float:
        return 1e-14 if self.process.joint else 1e-10

    @property
    def coordinates(self) -> Mapping[str, Coordinate]:
        return self.process.coordinates
