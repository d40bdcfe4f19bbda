"""The whitening of a nonparametric family, whose posterior has the shape of a funnel.

The spline's log-density depends on the products of its coefficients with a common scale, the
roughness. Where the data determine a product, the coefficient must shrink as the roughness grows.
Where they do not, the coefficient keeps its standard normal prior. No linear map whitens both kinds
at every roughness.

But suppose that the log-likelihood is quadratic in the products. Their posterior given the
roughness is then normal, and its principal axes do not depend on the roughness. The map in this
module standardises that conditional distribution.

Let the roughness be r times its value at the centre. Take an axis along which the prior gives a
share g of the posterior precision at the centre. The products' precision along that axis is then
multiplied by d = 1 - g + g / r^2, and their mean is divided by d.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesvine.edge_fits.smoothing import ROUGHNESS
from bayesvine.numerics.jit import jit
from bayesvine.numerics.quantiles import look_up

_MOST_LOG_RATIO = 30.0  # keeps a diverging trajectory finite


class Funnels(NamedTuple):
    """The constants of the map. All go by edge and family, and `shares` and `means` also by axis.

    Attributes
    ----------
    rates : ndarray
        The slope of log r in the roughness's whitened coordinate; NaN for a parametric family.
    log_volumes : ndarray
        The log-determinant of `root`, the square root of the posterior covariance at the centre.
    shares, means : ndarray
        The prior's share g of the precision, and the centre in the axes' own units.
    """

    rates: np.ndarray
    log_volumes: np.ndarray
    shares: np.ndarray
    means: np.ndarray

    @classmethod
    def blank(cls, centres: np.ndarray) -> Funnels:
        """Return arrays of the right shapes, in which every family is marked as parametric."""
        by_family = centres.shape[:2]
        return cls(np.full(by_family, np.nan), np.zeros(by_family), *np.zeros((2, *centres.shape)))

    def add(
        self, place: tuple[int, int], centre: np.ndarray, root: np.ndarray, tables: np.ndarray
    ) -> None:
        """Fill in the constants of one edge's family, whose two indices are `place`.

        The triangular `root` is rotated onto the principal axes, in place.
        """
        roughness, slope = look_up(tables[ROUGHNESS], centre[ROUGHNESS])
        self.rates[place] = slope / roughness * root[ROUGHNESS, ROUGHNESS]
        self.log_volumes[place] = np.log(root.diagonal()).sum()
        others = np.delete(np.arange(len(root)), ROUGHNESS)
        shares, axes = np.linalg.eigh(root[:, others].T @ root[:, others])
        root[:, others] = root[:, others] @ axes
        # The data determine the first axis best. It must raise tau, as in every other family.
        root[:, 0] *= math.copysign(1.0, root[0, 0])
        self.shares[place][others] = np.clip(shares, 0, 1)
        self.means[place] = np.linalg.solve(root, centre)

    def whitened(self, place: tuple[int, int], root: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the xi that `through_funnel` takes to x."""
        means = self.means[place]
        shares = self.shares[place]
        xi = x[ROUGHNESS] / root[ROUGHNESS, ROUGHNESS] - means[ROUGHNESS]
        ratio = np.exp(self.rates[place] * xi)
        precisions = 1 - shares + shares / ratio**2
        along = np.linalg.solve(root, np.where(np.arange(len(x)) == ROUGHNESS, x, ratio * x))
        return (along - means / precisions) * np.sqrt(precisions)


@jit
def through_funnel(
    funnels: Funnels,
    edge: int,
    family: int,
    root: np.ndarray,
    xi: np.ndarray,
    x: np.ndarray,
    by_xi: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Map xi to the prior's coordinates x, and return the log prior density of xi.

    The last three arguments are outputs: x, its Jacobian in xi, and the log prior's gradient.
    """
    size = len(xi)
    rate = funnels.rates[edge, family]
    shares = funnels.shares[edge, family]
    log_ratio = min(max(rate * xi[ROUGHNESS], -_MOST_LOG_RATIO), _MOST_LOG_RATIO)
    shrinkage = math.exp(-log_ratio)
    log_prior = funnels.log_volumes[edge, family] - (size - 1) * log_ratio
    by_roughness = -(size - 1) * rate
    along = np.empty(size)  # the point's coordinate along each axis
    sds = np.empty(size)
    drifts = np.empty(size)  # the derivatives of `along` in the roughness's coordinate
    for k in range(size):
        precision = 1 - shares[k] + shares[k] * shrinkage**2
        widening = rate * shares[k] * shrinkage**2 / precision  # the slope of the log of the sd
        mean = funnels.means[edge, family, k] / precision
        sds[k] = precision**-0.5
        along[k] = mean + sds[k] * xi[k]
        drifts[k] = widening * (mean + along[k])
        log_prior += math.log(sds[k])
        by_roughness += widening
        gradient[k] = 0.0

    for i in range(size):
        scale = 1.0 if i == ROUGHNESS else shrinkage
        x[i] = drift = 0.0
        for k in range(size):
            x[i] += scale * root[i, k] * along[k]
            drift += scale * root[i, k] * drifts[k]
            by_xi[i, k] = scale * root[i, k] * sds[k]
        by_xi[i, ROUGHNESS] += drift - (0.0 if i == ROUGHNESS else rate * x[i])
        log_prior -= x[i] * x[i] / 2
        for k in range(size):
            gradient[k] -= x[i] * by_xi[i, k]
    gradient[ROUGHNESS] += by_roughness
    return log_prior
