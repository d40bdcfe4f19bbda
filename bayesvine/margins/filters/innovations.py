"""Distributions of the innovations, each standardised to have mean 0 and variance 1."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from bayesvine.margins.coordinates import Coordinate
from bayesvine.margins.filters.components import Component
from bayesvine.numerics import normal, student
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.elementary import exp, log
from bayesvine.numerics.tracing.expression import ZERO, Expr, sqrt, where

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
# Under this prior, 2 / nu is Beta(1, 2). One that is flatter in nu favours light tails, and so
# understates the value at risk.
_NU = Coordinate(stats.betaprime(2, 1, loc=2, scale=2), low=2, start=8)
_SKEW = Coordinate(stats.norm(0, 0.5), -1, 1)


class Innovations(Component, ABC):
    """A distribution. Its methods take its parameters in the order of `coordinates`."""

    @abstractmethod
    def logpdf(self, z: np.ndarray, *params: Any, **_: Any) -> np.ndarray: ...

    @abstractmethod
    def score(self, z: np.ndarray, *params: float) -> np.ndarray:
        """Return the normal scores of z, precisely even where the cdf would round to 1."""

    @abstractmethod
    def quantile(self, scores: np.ndarray, *params: float) -> np.ndarray:
        """Return the innovations at these normal scores. This is the inverse of `score`."""


class TracedInnovations(Innovations):
    """A distribution that is written as expressions, which can be differentiated for NUTS."""

    @abstractmethod
    def terms(self, z: Expr, *params: Any, **_: Any) -> tuple[Expr, Expr]:
        """Return the normal score and the log-density of z."""

    @abstractmethod
    def invert(self, score: Expr, *params: Any, **_: Any) -> Expr:
        """Return the innovation that has this normal score."""

    @cached_property
    def _compiled(self) -> tuple[Any, Any]:
        return vectorize(self.terms), vectorize(self.invert)

    def logpdf(self, z: np.ndarray, *params: Any, **_: Any) -> np.ndarray:
        return self._compiled[0](z, *params)[1]

    def score(self, z: np.ndarray, *params: float) -> np.ndarray:
        return self._compiled[0](z, *params)[0]

    def quantile(self, scores: np.ndarray, *params: float) -> np.ndarray:
        return self._compiled[1](scores, *params)


class Normal(TracedInnovations):
    def terms(self, z: Expr) -> tuple[Expr, Expr]:
        return z, z * z * -0.5 - _LOG_ROOT_2PI

    def invert(self, score: Expr) -> Expr:
        return score


class SkewT(TracedInnovations):
    """The skewed t distribution of Hansen (1994).

    The lower half of a t distribution is stretched by 1 - skew, and the upper half by 1 + skew. The
    result is then standardised.
    """

    coordinates = {"nu": _NU, "skew": _SKEW}

    def terms(self, z: Expr, nu: Expr, skew: Expr = ZERO) -> tuple[Expr, Expr]:
        log_peak, shift, scale, unit = _hansen(nu, skew)
        side = where(scale * z + shift < 0, -1, 1)
        # The t variable, reflected to be negative, so that only a lower tail is ever evaluated.
        reflected = (scale * z + shift) * where(side < 0, unit / (1 - skew), -unit / (1 + skew))
        score = student.score(reflected, nu)
        if skew is not ZERO:
            log_weight = where(side < 0, log(1 - skew), log(1 + skew))
            score = normal.score_of_log(log_weight + normal.log_cdf(score))
        return -side * score, log(scale) + log_peak - (nu + 1) / 2 * student.log_term(reflected, nu)

    def invert(self, score: Expr, nu: Expr, skew: Expr = ZERO) -> Expr:
        _, shift, scale, unit = _hansen(nu, skew)
        side = where(score < normal.score((1 - skew) / 2), -1, 1)
        log_weight = where(side < 0, log(1 - skew), log(1 + skew))
        log_tail = normal.log_cdf(normal.clip_score(-side * score)) - log_weight
        reflected = student.quantile(normal.score_of_log(log_tail), nu)[0]
        return (-reflected * (side + skew) / unit - shift) / scale


def _hansen(nu: Expr, skew: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """Return Hansen's constants log c, a and b, and the sd of the plain t distribution."""
    unit = sqrt(nu / (nu - 2))
    log_peak = student.log_peak_ratio(nu) - _LOG_ROOT_2PI + log(unit)
    shift = 4 * skew * exp(log_peak) * (nu - 2) / (nu - 1)
    return log_peak, shift, sqrt(1 + 3 * skew * skew - shift * shift), unit


class StudentT(SkewT):
    coordinates = {"nu": _NU}


_GRID = 0.05 * np.sinh(np.linspace(-8, 8, 6001))  # it reaches 75 standard deviations


class NumericalInnovations(Innovations):
    """A distribution whose cdf is found by integrating its density, to within about 1e-5."""

    joint = False

    def _table(self, *params: float) -> tuple[np.ndarray, np.ndarray]:
        """Return a grid of innovations and their normal scores."""
        logpdf = np.maximum(self.logpdf(_GRID, *params), -1e4)
        # The mass between two grid points, taking the log-density as linear between them.
        mass = np.diff(_GRID) * special.exprel(-np.abs(np.diff(logpdf)))
        mass *= np.exp(np.maximum(logpdf[1:], logpdf[:-1]))
        below = np.cumsum(mass)[:-1] / mass.sum()
        above = np.cumsum(mass[::-1])[-2::-1] / mass.sum()
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        inside = np.abs(scores) < normal.MAX_SCORE
        return _GRID[1:-1][inside], scores[inside]

    def score(self, z: np.ndarray, *params: float) -> np.ndarray:
        return np.interp(z, *self._table(*params))

    def quantile(self, scores: np.ndarray, *params: float) -> np.ndarray:
        return np.interp(scores, *self._table(*params)[::-1])


class Ged(NumericalInnovations):
    """The generalised error distribution. Shape 2 is the normal, and shape 1 is Laplace's."""

    coordinates = {"shape": Coordinate(stats.lognorm(0.5, scale=1.5), 0.5, 20)}

    def logpdf(self, z: np.ndarray, shape: float) -> np.ndarray:
        scale = np.exp((special.gammaln(1 / shape) - special.gammaln(3 / shape)) / 2)
        return stats.gennorm.logpdf(z, shape, scale=scale)


class Hyperbolic(NumericalInnovations):
    """The generalised hyperbolic distribution.

    In terms of SciPy's `genhyperbolic`, shape = sqrt(a^2 - b^2), skew = b / a and order = p.
    """

    coordinates = {
        "shape": Coordinate(stats.lognorm(1, scale=2), 0.05, 200),
        "skew": Coordinate(_SKEW.law, -0.95, 0.95),
        "order": Coordinate(stats.norm(-0.5, 1.5), -8, 8),
    }

    def logpdf(self, z: np.ndarray, shape: float, skew: float, order: float = -0.5) -> np.ndarray:
        """Return the log-density, with scaled Bessel functions: SciPy's underflows in the tails."""
        a = shape / math.sqrt(1 - skew * skew)
        b = a * skew
        bessel = special.kve(order + np.arange(3), shape)
        mixing = bessel[1] / (shape * bessel[0])  # the mean variance in the normal mixture
        sd = math.sqrt(mixing + b * b * (bessel[2] / (shape * shape * bessel[0]) - mixing**2))
        x = b * mixing + sd * z
        radius = np.hypot(1, x)
        constant = math.log(sd / bessel[0]) + order * math.log(shape) + shape - _LOG_ROOT_2PI
        shaped = np.log(special.kve(order - 0.5, a * radius)) + (order - 0.5) * np.log(radius / a)
        return constant + shaped + b * x - a * radius


class Nig(Hyperbolic):
    """The normal inverse Gaussian distribution: the generalised hyperbolic one of order -1/2."""

    coordinates = {name: Hyperbolic.coordinates[name] for name in ("shape", "skew")}


INNOVATIONS: dict[str, Innovations] = {
    "normal": Normal(),
    "student": StudentT(),
    "skewt": SkewT(),
    "ged": Ged(),
    "nig": Nig(),
    "gh": Hyperbolic(),
    "ranks": Normal(),  # the filter is fitted by normal quasi-likelihood
}
