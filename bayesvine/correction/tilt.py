"""The posterior of the coefficients that tilt the model toward the sample.

The model's simulated rows are the carrier of an exponential family, whose sufficient statistics are
the functions of a `Basis` (Efron and Tibshirani, 1996). The coefficients have a standard normal
prior, and their posterior is approximated by a normal distribution.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesvine.correction.basis import LEVELS, Basis
from bayesvine.numerics.curvature import made_positive
from bayesvine.numerics.sampling.adaptive_importance import log_sum
from bayesvine.numerics.sampling.importance import systematic_counts

SAMPLE_SHARE = 0.01
"""The share of the carrier that goes to the sample's own rows.

Rows in a corner that the model leaves empty would otherwise raise the tilt there without limit.
"""
_CURVATURE_POINTS = 6144  # the least number of points from which a covariance is estimated
_CURVATURE_POINTS_PER_ROW = 4
_MOST_CURVATURE_POINTS = 2**15
_MOST_CURVATURES = 15
_STEPS_PER_CURVATURE = 4
_MOST_HALVINGS = 30
_TOLERANCE = 0.03  # the squared Newton decrement, in posterior variances
_PROBES = 24  # random tilts, from which the posterior variance at each point is estimated


class _Points(NamedTuple):
    """Points by their summaries' levels, with masses that sum to 1."""

    levels: np.ndarray
    masses: np.ndarray

    @classmethod
    def distinct(cls, levels: np.ndarray, weights: np.ndarray | float = 1.0) -> _Points:
        """Return points with masses in proportion to `weights`, which repeat if there are fewer.

        Any points that coincide are merged, if that pays.
        """
        weights = np.resize(weights, levels.shape[1])
        if len(levels) > 2:
            return cls(levels, weights / weights.sum())
        shape = (LEVELS,) * len(levels)
        totals = np.bincount(np.ravel_multi_index(tuple(levels), shape), weights)
        cells = np.flatnonzero(totals)
        merged = np.array(np.unravel_index(cells, shape), levels.dtype)
        return cls(merged, totals[cells] / weights.sum())


@dataclass(frozen=True, eq=False)
class Tilt:
    """A normal posterior of the coefficients.

    Attributes
    ----------
    mean : ndarray
        The posterior mean.
    precision : ndarray
        The inverse of the posterior covariance.
    complete_precision : ndarray
        What that would be if no value were imputed.
    sample_precision : ndarray
        The same, with the sample's covariance of the functions in place of the model's.
    mode : ndarray
        The likeliest coefficients. They give the average of the tilted distributions, whereas
        `mean` gives their centre.
    """

    mean: np.ndarray
    precision: np.ndarray
    complete_precision: np.ndarray
    sample_precision: np.ndarray
    mode: np.ndarray

    @classmethod
    def fitted(
        cls, basis: Basis, simulated: np.ndarray, sample: np.ndarray, weights: np.ndarray
    ) -> Tilt:
        """Return the posterior, from the levels of simulated rows and of the sample.

        `weights` say how many independent rows each of the sample's is worth. `sample` may hold
        several imputations of those rows, one after another.
        """
        model, observed = _Points.distinct(simulated), _Points.distinct(sample, weights)
        levels = np.hstack([model.levels, observed.levels])
        log_masses = np.log(
            np.r_[(1 - SAMPLE_SHARE) * model.masses, SAMPLE_SHARE * observed.masses]
        )
        likelihood = _Likelihood(basis, levels, sample, weights)
        mode, masses = likelihood.mode(log_masses, np.zeros(basis.size))
        if_complete = _precision(basis, _Points(levels, masses), weights)
        precision = likelihood.less_what_is_missing(if_complete, mode)

        # A random tilt raises a point's mean mass by exp(variance / 2), most of all in the tails.
        # The variational approximation of Opper and Archambeau (2009) allows for that.
        variances = likelihood.variances(precision, masses)
        mean, _ = likelihood.mode(log_masses + variances / 2, mode, if_complete)
        of_sample = _precision(basis, _Points.distinct(sample[:, : len(weights)], weights), weights)
        return cls(mean, precision, if_complete, of_sample, mode)

    def error(self, disturbance: np.ndarray) -> np.ndarray:
        """Return a draw of the coefficients' deviation from their mean.

        `disturbance` is a random change in the log posterior's gradient: the sum of the rows'
        centred functions with standard normal multipliers, plus a standard normal vector for the
        prior. Tilts of different summaries that share those multipliers have errors that go
        together as they should.
        """
        return self._error_map @ disturbance.astype(np.float32)

    def sensitivity(self, slope: np.ndarray) -> np.ndarray:
        """Return the effect of each disturbance on a quantity that has this slope in `error`."""
        return slope.astype(np.float32) @ self._error_map

    def undoing(self, excess: np.ndarray) -> np.ndarray:
        """Return the change in the coefficients that undoes a posterior draw's deviation.

        `excess` is how far the draw exceeds the average draw in the functions' expected totals.
        In a direction in which the sample removes the share s of the prior variance, the share
        1 - s of the draws' variance survives, and `error` supplies the rest. This is the update of
        an ensemble square-root filter (Whitaker and Hamill, 2002).
        """
        return -self._undoing_map @ excess.astype(np.float32)

    @cached_property
    def _error_map(self) -> np.ndarray:
        whitening = linalg.inv(linalg.cholesky(self.sample_precision, lower=True))
        root = linalg.cholesky(self.precision)
        return linalg.solve_triangular(root, whitening).astype(np.float32)

    @cached_property
    def _undoing_map(self) -> np.ndarray:
        precisions, directions = np.linalg.eigh(self.complete_precision)
        return (directions / (precisions + np.sqrt(precisions)) @ directions.T).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The likelihood of the sample, in which each row's is the mean over its imputations.

    `levels` are those of the carrier's points, and the rest is as in `Tilt.fitted`.
    """

    basis: Basis
    levels: np.ndarray
    sample: np.ndarray
    weights: np.ndarray

    @property
    def rows(self) -> int:
        return len(self.weights)

    def mode(
        self, log_masses: np.ndarray, start: np.ndarray, precision: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mode under this carrier, and the carrier's masses there.

        This is Newton's method with step halving. The curvature costs far more than the gradient,
        so each serves for several steps. `precision` is one to start with.
        """
        coefficients = start
        height, masses, shares = self._log_posterior(coefficients, log_masses)
        for number in range(_MOST_CURVATURES):
            if number or precision is None:
                precision = _precision(self.basis, _Points(self.levels, masses), self.weights)
            factor = linalg.cho_factor(precision)
            for _ in range(_STEPS_PER_CURVATURE):
                expected = self.weights.sum() * self.basis.totals(self.levels, masses)
                observed = self.basis.totals(self.sample, (shares * self.weights).ravel())
                gradient = observed - expected - coefficients
                step = linalg.cho_solve(factor, gradient)
                if gradient @ step < _TOLERANCE:
                    return coefficients, masses
                earlier = height
                for _ in range(_MOST_HALVINGS):
                    height, masses, shares = self._log_posterior(coefficients + step, log_masses)
                    if height >= earlier:
                        break
                    step /= 2
                coefficients = coefficients + step
        return coefficients, masses

    def variances(self, precision: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Return an estimate of the posterior variance of the log-density at each point."""
        noise = np.random.default_rng(0).standard_normal((self.basis.size, _PROBES))
        squares = np.zeros(len(masses))
        for error in linalg.solve_triangular(linalg.cholesky(precision), noise).T:
            change = self.basis.at(self.basis.tables(error), self.levels)
            squares += (change - masses @ change) ** 2
        return squares / _PROBES

    def less_what_is_missing(self, if_complete: np.ndarray, mode: np.ndarray) -> np.ndarray:
        """Return the precision less the functions' variance between imputations (Louis, 1982)."""
        imputed = self.sample.reshape(len(self.sample), -1, self.rows)
        unsure = np.flatnonzero((imputed != imputed[:, :1]).any(axis=(0, 1)))
        if not len(unsure):
            return if_complete
        chosen = unsure[:: -(-len(unsure) * imputed.shape[1] // _MOST_CURVATURE_POINTS)]
        shares = self._of_sample(self.basis.tables(mode))[1][:, chosen, None].astype(np.float32)
        design = self.basis.design(imputed[..., chosen].reshape(len(imputed), -1))
        design = design.reshape(*shares.shape[:2], -1)
        roots = np.sqrt(shares * self.weights[chosen, None].astype(np.float32))
        design = (roots * (design - (shares * design).sum(axis=0))).reshape(-1, len(mode))
        missing = design.T @ design * (len(unsure) / len(chosen))
        precisions, directions = np.linalg.eigh(if_complete - missing)
        return directions * made_positive(precisions, 1.0, reflect=False) @ directions.T

    def _of_sample(self, tables: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sample's term of the log-likelihood, and each imputation's share."""
        tilts = self.basis.at(tables, self.sample).reshape(-1, self.rows)
        top = tilts.max(axis=0)
        densities = np.exp(tilts - top)
        totals = densities.sum(axis=0)
        return (top + np.log(totals)) @ self.weights, densities / totals

    def _log_posterior(
        self, coefficients: np.ndarray, log_masses: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log posterior, the tilted carrier's masses, and the imputations' shares."""
        tables = self.basis.tables(coefficients)
        tilted = log_masses + self.basis.at(tables, self.levels)
        log_total = log_sum(tilted)
        of_sample, shares = self._of_sample(tables)
        height = of_sample - self.weights.sum() * log_total - coefficients @ coefficients / 2
        return height, np.exp(tilted - log_total), shares


def _precision(basis: Basis, points: _Points, weights: np.ndarray) -> np.ndarray:
    """Return the prior's precision plus the information in rows of these weights and points."""
    levels, masses = points
    rows = len(weights)
    size = min(max(_CURVATURE_POINTS_PER_ROW * rows, _CURVATURE_POINTS), _MOST_CURVATURE_POINTS)
    if len(masses) > size:
        counts = systematic_counts(masses, size, 0.5)
        levels, masses = levels[:, counts > 0], counts[counts > 0] / size
    return np.eye(basis.size) + weights.sum() * basis.covariance(levels, masses)
