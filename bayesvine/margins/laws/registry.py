"""The distributions that `Law` can name, with their parameters, links and default priors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesvine.families.base import Range
from bayesvine.margins.coordinates import Coordinate, fraction
from bayesvine.margins.laws.ordinal import OrdinalProbit

LINKS = {
    "identity": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
}
"""Each link function, and its inverse."""

_REAL = Range(-np.inf)
_POSITIVE = Range(0, ends="()")
_FROM_ZERO = Range(0)


class Distribution(NamedTuple):
    """A parametric distribution.

    Attributes
    ----------
    support : Range
        The values that are possible under some choice of the parameters.
    link : str
        The key in `LINKS` of the scale on which covariates shift the first parameter.
    coordinates : callable
        Maps the column's values to each parameter's default prior, by name and in order.
    family
        The distribution in `scipy.stats`.
    arguments : callable
        Maps the parameters to the arguments of `family`.
    shape_limits : callable, optional
        For a support that depends on the last parameter. It maps the values and the other
        parameters to the least and the greatest last parameter that each value allows.
    """

    support: Range
    link: str
    coordinates: Callable[[np.ndarray], dict[str, Coordinate]]
    family: Any
    arguments: Callable[..., tuple] = lambda *parameters: parameters
    shape_limits: Callable[..., tuple[np.ndarray, np.ndarray]] | None = None

    @property
    def is_discrete(self) -> bool:
        return hasattr(self.family, "pmf")


def spread_of(values: np.ndarray) -> float:
    """Return a robust estimate of the sd, from the interquartile range if that is not 0."""
    return float(stats.iqr(values, scale="normal") or values.std() or 1.0)


def _location(values: np.ndarray) -> Coordinate:
    return Coordinate(stats.norm(np.median(values), 10 * spread_of(values)))


def _positive(typical: float, log_sd: float = 2.5) -> Coordinate:
    """Return a positive coordinate, whose prior is lognormal with the median `typical`."""
    return Coordinate(stats.lognorm(log_sd, scale=typical), low=0)


def _location_and_scale(values: np.ndarray, names: tuple[str, str]) -> dict[str, Coordinate]:
    return {names[0]: _location(values), names[1]: _positive(spread_of(values))}


def _size(values: np.ndarray) -> Coordinate:
    """Return a mean or a scale, whose prior is centred on the median of the positive values."""
    return _positive(np.median(values[values > 0]))


def _tail_limits(excess: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest shape for which 1 + shape * excess / scale is positive."""
    with np.errstate(divide="ignore"):
        limit = -scale / excess
    return np.where(excess > 0, limit, -np.inf), np.where(excess < 0, limit, np.inf)


_SHAPE = _positive(1.0, 2.0)
_TAIL_SHAPE = Coordinate(stats.norm(0, 0.5), low=-1)
_MU_SIGMA = "mu", "sigma"

LAWS = {
    "normal": Distribution(
        _REAL, "identity", lambda y: _location_and_scale(y, _MU_SIGMA), stats.norm
    ),
    "student": Distribution(
        _REAL,
        "identity",
        lambda y: _location_and_scale(y, _MU_SIGMA) | {"nu": _positive(7.0, 1.0)},
        stats.t,
        lambda mu, sigma, nu: (nu, mu, sigma),
    ),
    "lognormal": Distribution(
        _POSITIVE,
        "identity",
        lambda y: _location_and_scale(np.log(y[y > 0]), _MU_SIGMA),
        stats.lognorm,
        lambda mu, sigma: (sigma, 0, np.exp(mu)),
    ),
    "exponential": Distribution(
        _FROM_ZERO, "log", lambda y: {"mean": _size(y)}, stats.expon, lambda mean: (0, mean)
    ),
    "gamma": Distribution(
        _POSITIVE,
        "log",
        lambda y: {"mean": _size(y), "shape": _positive(2.0)},
        stats.gamma,
        lambda mean, shape: (shape, 0, mean / shape),
    ),
    "weibull": Distribution(
        _POSITIVE,
        "log",
        lambda y: {"scale": _size(y), "shape": _SHAPE},
        stats.weibull_min,
        lambda scale, shape: (shape, 0, scale),
    ),
    "lomax": Distribution(
        _FROM_ZERO,
        "log",
        lambda y: {"scale": _size(y), "shape": _SHAPE},
        stats.lomax,
        lambda scale, shape: (shape, 0, scale),
    ),
    "generalised_pareto": Distribution(
        _FROM_ZERO,
        "log",
        lambda y: {"scale": _size(y), "shape": _TAIL_SHAPE},
        stats.genpareto,
        lambda scale, shape: (shape, 0, scale),
        _tail_limits,
    ),
    "gev": Distribution(
        _REAL,
        "identity",
        lambda y: _location_and_scale(y, ("location", "scale")) | {"shape": _TAIL_SHAPE},
        stats.genextreme,
        lambda location, scale, shape: (-shape, location, scale),
        lambda y, location, scale: _tail_limits(y - location, scale),
    ),
    "beta": Distribution(
        Range(0, 1, "()"),
        "logit",
        lambda y: {"mean": fraction(start=y.mean()), "precision": _positive(5.0)},
        stats.beta,
        lambda mean, precision: (mean * precision, (1 - mean) * precision),
    ),
    "bernoulli": Distribution(Range(0, 1), "logit", lambda y: {"p": fraction()}, stats.bernoulli),
    "ordinal_probit": Distribution(_REAL, "identity", OrdinalProbit.coordinates, OrdinalProbit),
    "poisson": Distribution(_FROM_ZERO, "log", lambda y: {"mean": _size(y)}, stats.poisson),
    "negative_binomial": Distribution(
        _FROM_ZERO,
        "log",
        lambda y: {"mean": _size(y), "shape": _SHAPE},
        stats.nbinom,
        lambda mean, shape: (shape, shape / (shape + mean)),
    ),
}

_OTHER_NAMES = {
    "t": "student",
    "gpd": "generalised_pareto",
    "genpareto": "generalised_pareto",
    "generalized_pareto": "generalised_pareto",
    "genextreme": "gev",
    "ordinal": "ordinal_probit",
    "negbin": "negative_binomial",
    "nbinom": "negative_binomial",
    "negativebinomial": "negative_binomial",
}


def law_name(name: Any) -> str | None:
    """Return a law's key in `LAWS` from any of its usual names, or None if there is no such law."""
    plain = str(name).lower().replace(" ", "_").replace("-", "_")
    plain = _OTHER_NAMES.get(plain, plain)
    return plain if plain in LAWS else None
