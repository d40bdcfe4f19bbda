"""Independence: C(u, v) = uv. The vine's kernels skip such an edge altogether."""

from collections.abc import Mapping
from typing import Any

from bayesvine.families.base import BuiltIn, Terms
from bayesvine.numerics.tracing.expression import ZERO, Expr


class Independence(BuiltIn):
    name = "independence"

    def cdf(self, u: Expr, v: Expr) -> Expr:
        return u * v

    def _terms(self, x: Expr, y: Expr) -> Terms:
        return Terms(ZERO, y, x)

    def _invert(self, x: Expr, w: Expr) -> Expr:
        return w

    def tau(self) -> float:
        return 0.0

    def tails(self) -> Mapping[str, Any]:
        return {}

    def _coordinates(self) -> Mapping[str, Any]:
        return {}
