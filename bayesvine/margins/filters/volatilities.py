"""Models of the conditional variance, with the same parameters as in the package arch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import signal, stats

from bayesvine.margins.coordinates import Coordinate, fraction
from bayesvine.margins.filters.components import SCALE, Component, fractional_difference
from bayesvine.numerics.tracing.elementary import log
from bayesvine.numerics.tracing.expression import Expr

_PERSISTENCE = fraction(start=0.93)
# Under a flat prior, a short sample has a second mode at low persistence, which forecasts badly.
_HIGH_PERSISTENCE = fraction(stats.beta(10, 1), start=0.93)
# This prior vanishes at 0. With no reaction and a persistence near 1, the variance would be a
# deterministic trend, which is a third mode.
_REACTION = fraction(stats.beta(2, 8), start=0.08)
_MARKET = {
    "market_share": fraction(stats.beta(2, 2), start=0.3),
    "market_leverage": fraction(stats.beta(2, 1), start=0.7),
}
_SIZE = Coordinate(stats.halfnorm(0, 0.3), low=0, start=0.12)
_SIGN = Coordinate(stats.norm(0, 0.3))


class Volatility(Component):
    """A model of the conditional variance, in the terms of `recursions`."""

    logarithmic = False

    def scalars(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the recursion's omega, alpha, gamma and beta. Any that are left out are 0."""
        return params

    def memory(self, params: Mapping[str, float]) -> np.ndarray:
        """Return the weights on the news of earlier days, from lag 1."""
        return np.ones(1)


class Constant(Volatility):
    coordinates = {"sigma": SCALE}

    def scalars(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        return {"omega": params["sigma"] * params["sigma"]}


class Garch(Volatility):
    """GARCH(1,1) of Bollerslev (1986): sd[t]^2 = omega + alpha e[t-1]^2 + beta sd[t-1]^2.

    `persistence` is alpha + beta, and `reaction` is alpha's share of it. `level` is close to the
    long-run sd, but it stays identified as the persistence nears 1, where the long-run sd does not.
    """

    coordinates = {"level": SCALE, "persistence": _HIGH_PERSISTENCE, "reaction": _REACTION}

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        alpha = at["persistence"] * at["reaction"]
        omega = at["level"] ** 2 * (1 - at["persistence"] + 0.1 * alpha)
        return {"omega": omega, "alpha": alpha, "beta": at["persistence"] - alpha}


class Gjr(Garch):
    """GJR-GARCH, of Glosten, Jagannathan and Runkle (1993). It adds gamma e[t-1]^2 after a fall.

    `leverage` is the share of the reaction that comes from falls.
    """

    coordinates = Garch.coordinates | {"leverage": fraction(start=0.6)}

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        omega, mean_reaction, beta = super().parameters(at, unit).values()
        alpha = 2 * mean_reaction * (1 - at["leverage"])
        return {"omega": omega, "alpha": alpha, "gamma": 2 * (mean_reaction - alpha), "beta": beta}


class Spillover(Volatility):
    """GARCH or GJR in which `market_share` of the reaction is to the market's move.

    `persistence` counts the reaction to both the column's residual and the market. It is below 1 in
    every column, so the whole system is stationary as long as the innovations are no more
    correlated than the sample's values are.

    `market_leverage` is the share of the reaction to the market that comes from falls.
    """

    def __init__(self, garch: Garch) -> None:
        self.garch = garch

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        return self.garch.coordinates | _MARKET

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        params = self.garch.parameters(at, unit)
        for name in params.keys() & {"alpha", "gamma"}:
            params[name] *= 1 - at["market_share"]
        both = 2 * at["persistence"] * at["reaction"] * at["market_share"]
        down = both * at["market_leverage"]
        return params | {"market_down": down, "market_up": both - down}


class Egarch(Volatility):
    """The exponential GARCH of Nelson (1991).

    log sd[t]^2 = omega + alpha (|z[t-1]| - sqrt(2/pi)) + gamma z[t-1] + beta log sd[t-1]^2.
    """

    logarithmic = True
    coordinates = {"level": SCALE, "alpha": _SIZE, "gamma": _SIGN, "beta": _PERSISTENCE}

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        level = at["level"]
        omega = 2 * (1 - at["beta"]) * log(level) + 0.4 * at["alpha"] * log(level / unit)
        return {"omega": omega} | {name: at[name] for name in ("alpha", "gamma", "beta")}


class Figarch(Volatility):
    """The fractionally integrated GARCH of Baillie, Bollerslev and Mikkelsen (1996).

    (1 - beta L) sd^2 = omega + (1 - beta L - (1 - phi L)(1 - L)^d) e^2.

    The coordinates `phi` and `beta` are shares of those parameters' upper bounds, which are (1 - d)
    / 2 and d + phi.
    """

    joint = False
    coordinates = {"level": SCALE, "d": fraction(), "phi": fraction(), "beta": fraction(start=0.7)}

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        phi = at["phi"] * (1 - at["d"]) / 2
        beta = at["beta"] * (at["d"] + phi)
        return {
            "omega": 0.1 * at["level"] ** 2 * (1 - beta),
            "phi": phi,
            "d": at["d"],
            "beta": beta,
        }

    def scalars(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        return {"omega": params["omega"] / (1 - params["beta"]), "alpha": 1.0}

    def memory(self, params: Mapping[str, float]) -> np.ndarray:
        difference = fractional_difference(params["d"])
        return -signal.lfilter([1, -params["phi"]], [1, -params["beta"]], difference)[1:]


class Fiegarch(Volatility):
    """The fractionally integrated EGARCH of Bollerslev and Mikkelsen (1996).

    (1 - beta L)(1 - L)^d (log sd[t]^2 - omega) = alpha (|z[t-1]| - sqrt(2/pi)) + gamma z[t-1].
    """

    joint = False
    logarithmic = True
    coordinates = Egarch.coordinates | {
        "beta": Coordinate(stats.uniform(-1, 2), -1, 1, 0.5),
        "d": fraction(),
    }

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        rest = {name: at[name] for name in ("alpha", "gamma", "beta", "d")}
        return {"omega": 2 * log(at["level"])} | rest

    def scalars(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        return {name: params[name] for name in ("omega", "alpha", "gamma")}

    def memory(self, params: Mapping[str, float]) -> np.ndarray:
        return signal.lfilter([1], [1, -params["beta"]], fractional_difference(-params["d"]))[:-1]


VOLATILITIES = {
    kind.__name__.lower(): kind() for kind in (Constant, Garch, Gjr, Egarch, Figarch, Fiegarch)
}
WITH_SPILLOVER: dict[str, Volatility] = {"garch": Spillover(Garch()), "gjr": Spillover(Gjr())}
