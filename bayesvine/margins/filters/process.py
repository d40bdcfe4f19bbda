"""The time-series model behind a `Margin`: a mean, a volatility and innovations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayesvine.margins.coordinates import Coordinate
from bayesvine.margins.filters import recursions
from bayesvine.margins.filters.components import Component
from bayesvine.margins.filters.innovations import INNOVATIONS, Innovations
from bayesvine.margins.filters.market import Market
from bayesvine.margins.filters.means import Mean
from bayesvine.margins.filters.volatilities import VOLATILITIES, WITH_SPILLOVER, Volatility
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.expression import Expr, scalar


class Filtered(NamedTuple):
    """The standardised residuals, the conditional sds, and the state for the days that follow."""

    z: np.ndarray
    sd: np.ndarray
    ahead: np.ndarray


@dataclass(frozen=True)
class Process:
    """The three parts of a `Margin`, and the filter that they define together."""

    mean: Mean
    volatility_name: str
    innovations_name: str
    spillover: bool = False

    def __hash__(self) -> int:
        """Hash only the names, for speed: the kernels are looked up for every gradient."""
        return hash((self.volatility_name, self.innovations_name))

    @property
    def volatility(self) -> Volatility:
        return (WITH_SPILLOVER if self.spillover else VOLATILITIES)[self.volatility_name]

    @property
    def innovations(self) -> Innovations:
        return INNOVATIONS[self.innovations_name]

    @property
    def parts(self) -> tuple[Component, ...]:
        return self.mean, self.volatility, self.innovations

    @property
    def joint(self) -> bool:
        """Whether every part has a compiled gradient, so that it can be sampled exactly."""
        return all(part.joint for part in self.parts)

    @property
    def dynamic(self) -> bool:
        """Whether the order of the rows matters."""
        return self.volatility_name != "constant" or self.mean != Mean(self.mean.constant)

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        return {
            name: coordinate for part in self.parts for name, coordinate in part.coordinates.items()
        }

    def parameters(self, *coordinates: Expr) -> dict[str, Expr]:
        """Return the parameters as expressions, from the coordinates and then the unit of scale."""
        at = dict(zip(self.coordinates, coordinates, strict=False))
        return {
            k: v for part in self.parts for k, v in part.parameters(at, coordinates[-1]).items()
        }

    def parameters_at(self, coordinates: np.ndarray, unit: float) -> dict[str, np.ndarray]:
        """Return the parameters as arrays, for an array of shape (coordinates, draws)."""
        names, compiled = _compiled_parameters(self)
        return dict(zip(names, compiled(*coordinates, unit), strict=True))

    def scalars(self, params: Mapping[str, Any]) -> list[Any]:
        """Return the recursion's coefficients in the order of `SCALARS`, with 0 for any unused."""
        known = {name: params[name] for name in self.mean.coordinates}
        known |= self.volatility.scalars({k: params[k] for k in _volatility_names(self)})
        return [known.get(name, 0.0) for name in recursions.SCALARS]

    def shape(self, params: Mapping[str, Any]) -> list[Any]:
        """Return the parameters of the innovations' distribution."""
        return [params[name] for name in self.innovations.coordinates]

    def filter(self, params: Mapping[str, float]) -> recursions.Filter:
        memory = np.ascontiguousarray(self.volatility.memory(params))
        scalars = np.array(self.scalars(params), dtype=float)
        return scalars, *self.mean.lags(params), memory, self.volatility.logarithmic

    def run(
        self,
        params: Mapping[str, float],
        values: np.ndarray,
        market: Market,
        sample: int,
        days: int = 0,
    ) -> Filtered:
        """Filter `values`, and keep the state for `days` more.

        The starting variance is computed from only the first `sample` values, so that later values
        do not change earlier residuals.
        """
        filter = self.filter(params)
        path = np.empty((2, len(values)))
        later = len(values) - sample + days
        ahead = recursions.begin(filter, values[:sample], later, market.moves[: len(values)])
        recursions.recurse(filter, ahead, values, False, path)
        sd = np.sqrt(path[recursions.VARIANCE])
        return Filtered(path[recursions.RESIDUAL] / sd, sd, ahead[:, len(values) :].copy())

    def log_density(self, params: Mapping[str, float], filtered: Filtered) -> np.ndarray:
        return self.innovations.logpdf(filtered.z, *self.shape(params)) - np.log(filtered.sd)


@cache
def _volatility_names(process: Process) -> list[str]:
    at = {name: scalar(k) for k, name in enumerate(process.volatility.coordinates)}
    return list(process.volatility.parameters(at, scalar(len(at))))


@cache
def _compiled_parameters(process: Process) -> tuple[list[str], Any]:
    names = list(process.parameters(*map(scalar, range(len(process.coordinates) + 1))))
    return names, vectorize(lambda *at: list(process.parameters(*at).values()))
