"""The likelihood of one margin alone: its maximum, posterior mode and Laplace approximation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import optimize

from bayesvine.margins.coordinates import Coordinate
from bayesvine.numerics.curvature import made_positive
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.quantiles import log_density_at

_LEAST_CURVATURE = 0.5  # half that of the prior


class Likelihood(ABC):
    """A margin's likelihood, as a function of variables x that are standard normal a priori.

    Each coordinate is its prior's quantile function, applied to the normal cdf of its x. A margin's
    eta is x, whitened by the Laplace approximation of its posterior.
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

    @abstractmethod
    def log_posterior(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior of eta given this column alone, and its gradient."""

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
        return {name: log_density_at(table, draws) for name, table, draws in each}

    def prior_parameters(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return `parameters` as the prior alone has them, with no limits set by the data."""
        return self.parameters(x)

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
        precisions = made_positive(values, _LEAST_CURVATURE, reflect=False)
        return np.linalg.cholesky((vectors / precisions) @ vectors.T)

    def x_at(self, eta: np.ndarray) -> np.ndarray:
        """Return x at one value of eta, or at draws of it."""
        return self.centre + eta @ self.root.T

    @property
    def prior_of_eta(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the precision of eta's normal prior."""
        return -np.linalg.solve(self.root, self.centre), self.root.T @ self.root
