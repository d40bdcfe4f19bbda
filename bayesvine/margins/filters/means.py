"""The conditional mean: zero, constant, ARMA or ARFIMA, with or without a volatility premium."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from bayesvine.margins.coordinates import Coordinate
from bayesvine.margins.filters.components import Component, fractional_difference
from bayesvine.numerics.tracing.expression import Expr

_MOST_LAGS = 12
_NORMAL = stats.norm()
_PARTIAL = Coordinate(stats.norm(0, 0.5), -1, 1)
_FRACTIONAL = Coordinate(stats.uniform(-0.5, 1), -0.5, 0.5)


@dataclass(frozen=True)
class Mean(Component):
    """The conditional mean.

    The coordinates `ar1`, `ma1`, ... are partial autocorrelations, which makes every draw
    stationary and invertible. At order 1 they equal the coefficients.

    Attributes
    ----------
    constant : bool
        Whether there is a long-run mean `mu`.
    p, q : int
        The autoregressive and the moving-average order.
    fractional : bool
        Whether the series is fractionally differenced, by the order `mean_d`.
    premium : bool
        Whether the mean has a term in the conditional sd.
    """

    constant: bool = True
    p: int = 0
    q: int = 0
    fractional: bool = False
    premium: bool = False

    @classmethod
    def parse(cls, text: Any, premium: bool) -> "Mean":
        """Return the mean that a string such as "ar1" or "arma(2,1)" names."""
        spec = str(text).lower().replace(" ", "")
        if spec in ("zero", "constant"):
            return cls(constant=spec == "constant", premium=premium)
        spec = re.sub(r"^ar\(?(\d+)\)?$", r"arma(\1,0)", spec)
        spec = re.sub(r"^ma\(?(\d+)\)?$", r"arma(0,\1)", spec)
        found = re.fullmatch(r"(arma(?!.*d)|arfima)\((\d+),(?:d,)?(\d+)\)", spec)
        if not found or max(int(found[2]), int(found[3])) > _MOST_LAGS:
            raise ValueError(
                f"unknown mean {text!r}; choose from 'zero', 'constant', 'ar1', 'arma(p,q)' and "
                f"'arfima(p,d,q)', with p and q written as numbers up to {_MOST_LAGS}"
            )
        return cls(True, int(found[2]), int(found[3]), found[1] == "arfima", premium)

    @property
    def joint(self) -> bool:  # type: ignore[override]
        return not self.fractional

    @property
    def lag_names(self) -> tuple[list[str], list[str]]:
        return [f"ar{i + 1}" for i in range(self.p)], [f"ma{j + 1}" for j in range(self.q)]

    @property
    def coordinates(self) -> Mapping[str, Coordinate]:
        ar, ma = self.lag_names
        return (
            ({"mu": Coordinate(_NORMAL, units="location")} if self.constant else {})
            | dict.fromkeys(ar + ma, _PARTIAL)
            | ({"mean_d": _FRACTIONAL} if self.fractional else {})
            | ({"premium": Coordinate(_NORMAL)} if self.premium else {})
        )

    def parameters(self, at: Mapping[str, Expr], unit: Expr) -> dict[str, Expr]:
        params = super().parameters(at, unit)
        for names, sign in zip(self.lag_names, (-1, 1), strict=True):
            params |= zip(names, _from_partials([at[name] for name in names], sign), strict=True)
        return params

    def lags(self, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the recursion's `ar` and `ma`. Any fractional difference is folded into `ar`."""
        ar, ma = (np.array([params[name] for name in names], float) for names in self.lag_names)
        if self.fractional:
            ar = -np.convolve(np.r_[1.0, -ar], fractional_difference(params["mean_d"]))[1:]
        return ar, ma


def _from_partials(partials: Sequence[Expr], sign: int) -> list[Expr]:
    """Return lag coefficients from partial autocorrelations, by the Durbin-Levinson recursion."""
    lags: list[Expr] = []
    for partial in partials:
        lags = [a + sign * partial * b for a, b in zip(lags, lags[::-1], strict=True)] + [partial]
    return lags
