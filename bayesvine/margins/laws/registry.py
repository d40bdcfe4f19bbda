"""The laws that `Law` can name. Each is a scipy distribution, its parameters and their priors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesvine.families.base import Range
from bayesvine.margins.components import Coordinate, fraction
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
    """A parametric law.

    Attributes
    ----------
    support : Range
        The values that it can take under some parameters.
    link : str
        Covariates move the first parameter on this scale.
    coordinates : callable
        From the column's values to each parameter's default prior, by name and in order.
    family, arguments
        A distribution of `scipy.stats`, and the function from the parameters to its arguments.
    shape_limits : callable, optional
        Where the support depends on the last parameter: the least and the greatest that each value
        allows, given the other parameters.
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
    """Return about the sd, in a way that a few wild values do not sway."""
    return float(stats.iqr(values, scale="normal") or values.std() or 1.0)


def _location(values: np.ndarray) -> Coordinate:
    return Coordinate(stats.norm(np.median(values), 10 * spread_of(values)))


def _positive(typical: float, log_sd: float = 2.5) -> Coordinate:
    return Coordinate(stats.lognorm(log_sd, scale=typical), low=0)


def _location_and_scale(values: np.ndarray, names: tuple[str, str]) -> dict[str, Coordinate]:
    return {names[0]: _location(values), names[1]: _positive(spread_of(values))}


def _size(values: np.ndarray) -> Coordinate:
    return _positive(np.median(values[values > 0]))


def _tail_limits(excess: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value needs 1 + shape * excess / scale to be positive."""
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
