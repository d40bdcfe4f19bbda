"""A nested Laplace approximation of one edge's posterior under the spline family.

One of the family's parameters is its roughness. The likelihood depends only on the products of the
roughness with each of the other parameters. Given the roughness, those products have a normal
prior, so they integrate out exactly under a quadratic log-likelihood. The roughness is then
integrated on a grid.

An ordinary Laplace approximation would fail here, because the joint mode lies far from where the
roughness has its posterior mass.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayesvine.numerics.curvature import made_positive
from bayesvine.numerics.quantiles import KNOTS, look_up

Loglik: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A function that returns a log-likelihood and its gradient."""

ROUGHNESS = 1
"""The roughness's position among the coordinates. The first mostly moves tau, as in any family."""

_NUDGE = 1e-5
_MOST_HESSIANS = 15
_STEPS_A_HESSIAN = 6
# Two squared distances, in standard deviations. Newton's steps end within the first of the mode. A
# Hessian is kept within the second of the point where it was computed.
_SETTLED = 0.05
_STILL_NEAR = 8.0
_LEAST_RISE = 0.7  # the roughness's coordinate may always rise this far in one step


class SmoothFit(NamedTuple):
    """The centre and the precision's Cholesky factor, in the coordinates x, and the evidence."""

    centre: np.ndarray
    factor: np.ndarray
    log_evidence: float


class _Roughness(NamedTuple):
    """The posterior mean and sd of the roughness's coordinate, and the log marginal likelihood."""

    mean: float
    sd: float
    log_evidence: float = np.nan


class _Quadratic(NamedTuple):
    """A quadratic approximation of the log-likelihood in the products, around `point`."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray

    def precision(self, prior_sd: float) -> np.ndarray:
        return self.information + np.eye(len(self.point)) / prior_sd**2

    def roughness(self, table: np.ndarray, before: _Roughness) -> _Roughness:
        """Return the roughness's posterior, with the products integrated out.

        The grid stops a little above the previous estimate, `before`. Rougher splines lie too far
        from `point` for the quadratic approximation to hold.
        """
        linear = self.information @ self.point + self.gradient
        constant = self.value - (linear + self.gradient) @ self.point / 2
        curvatures, axes = np.linalg.eigh(self.information)
        projected = linear @ axes

        is_near = KNOTS[:-1] < before.mean + max(_LEAST_RISE, 3 * before.sd)
        grid = KNOTS[:-1][is_near]
        variances = table[is_near, 3:] ** 2
        inflations = 1 + variances * np.maximum(curvatures, 0)
        logs = (
            (variances * projected**2 / inflations - np.log(inflations)).sum(axis=1) - grid**2
        ) / 2
        spacing = KNOTS[1] - KNOTS[0]
        log_evidence = constant + special.logsumexp(logs) + np.log(spacing / np.sqrt(2 * np.pi))
        shares = special.softmax(logs)
        mean = shares @ grid
        return _Roughness(mean, max(np.sqrt(shares @ (grid - mean) ** 2), spacing), log_evidence)


def smooth_fit(loglik: Loglik, tables: np.ndarray, start: np.ndarray) -> SmoothFit:
    """Return the approximation for a spline whose prior has these quantile tables.

    `loglik` is a function of the family's parameters, and `start` is in its coordinates x.
    """

    def at(products: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loglik(np.concatenate([products[:ROUGHNESS], [1], products[ROUGHNESS:]]))
        return value, gradient[others]

    others = np.delete(np.arange(len(start)), ROUGHNESS)
    roughness = _Roughness(start[ROUGHNESS], 0.0)
    point = start[others] * look_up(tables[ROUGHNESS], roughness.mean)[0]
    here = _Quadratic(point, *at(point), np.empty(0))
    for _ in range(_MOST_HESSIANS):
        here = here._replace(information=_information(at, here))
        anchor = here.point
        for _ in range(_STEPS_A_HESSIAN):
            roughness = here.roughness(tables[ROUGHNESS], roughness)
            prior_sd = look_up(tables[ROUGHNESS], roughness.mean)[0]
            if (higher := _newton_step(at, here, prior_sd)) is None:
                break
            here = higher
        precision = here.precision(prior_sd)
        if (here.point - anchor) @ precision @ (here.point - anchor) < _STILL_NEAR:
            break

    factor = np.eye(len(start)) / roughness.sd
    factor[np.ix_(others, others)] = np.linalg.cholesky(precision) * prior_sd
    centre = np.insert(here.point / prior_sd, ROUGHNESS, roughness.mean)
    # The evidence cannot exceed the maximum of the likelihood, but a search that has not converged
    # can extrapolate beyond it.
    return SmoothFit(centre, factor, min(roughness.log_evidence, here.value))


def _information(loglik: Loglik, here: _Quadratic) -> np.ndarray:
    """Return minus the Hessian, by differences, with any negative curvature made positive."""
    nudged = here.point + _NUDGE * np.eye(len(here.point))
    rows = np.nan_to_num([here.gradient - loglik(point)[1] for point in nudged]) / _NUDGE
    curvatures, axes = np.linalg.eigh((rows + rows.T) / 2)
    return axes * made_positive(curvatures, 0.0) @ axes.T


def _newton_step(loglik: Loglik, here: _Quadratic, prior_sd: float) -> _Quadratic | None:
    """Return a higher point under a normal prior with this sd, or None if this is the mode."""
    slope = here.gradient - here.point / prior_sd**2
    step = np.linalg.solve(here.precision(prior_sd), slope)
    if not step @ slope > _SETTLED:
        return None
    height = here.value - np.square(here.point / prior_sd).sum() / 2
    for fraction in 0.4 ** np.arange(8):
        point = here.point + fraction * step
        value, gradient = loglik(point)
        if value - np.square(point / prior_sd).sum() / 2 > height:
            return _Quadratic(point, value, gradient, here.information)
    return None
