"""Scalar expression graphs, and their symbolic derivatives.

A formula is an ordinary Python function. Calling it with `Expr` arguments, which is called tracing,
records its operations as a graph. Equal subexpressions are the same object. So a logarithm that
both the density and an h-function need is computed only once.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

Real: TypeAlias = "Expr | float"
Rule: TypeAlias = Callable[["Expr", Sequence["Expr"], Sequence["Expr"]], "Expr"]
"""A differentiation rule. It takes a result, its arguments and their derivatives (tangents), and
returns the result's derivative."""

_tracing = threading.RLock()


class Expr:
    """One node of a graph: the operation `op`, applied to the nodes `args`.

    `detail` holds a constant's value, an input's index, a lookup's offset, or a differentiation
    rule.
    """

    __slots__ = ("__weakref__", "args", "detail", "op", "varies")
    ufuncs: ClassVar[dict[str, Callable[..., Any]]] = {}
    _known: ClassVar[WeakValueDictionary[tuple[Any, ...], Expr]] = WeakValueDictionary()

    op: str
    args: tuple[Expr, ...]
    detail: Any
    varies: bool  # whether it differs from row to row

    def __new__(cls, op: str, *args: Expr, detail: Any = None) -> Expr:
        with _tracing:  # Several threads may trace the same formula at once.
            node = cls._known.get((op, args, detail))
            if node is None:
                node = cls._known[op, args, detail] = super().__new__(cls)
                node.op, node.args, node.detail = op, args, detail
                node.varies = op == "column" or any(arg.varies for arg in args)
        return node

    def __add__(self, other: Real) -> Expr:
        a, b = self, lift(other)
        if a.op == b.op == "constant":
            return lift(a.detail + b.detail)
        return b if a is ZERO else a if b is ZERO else Expr("add", a, b)

    def __sub__(self, other: Real) -> Expr:
        b = lift(other)
        return self + -b if self is ZERO or b.op == "constant" else Expr("subtract", self, b)

    def __mul__(self, other: Real) -> Expr:
        a, b = self, lift(other)
        if a.op == b.op == "constant":
            return lift(a.detail * b.detail)
        if a is ZERO or b is ZERO:
            return ZERO
        return b if a is ONE else a if b is ONE else Expr("multiply", a, b)

    def __truediv__(self, other: Real) -> Expr:
        b = lift(other)
        return self * (1 / b.detail if b.op == "constant" else Expr("reciprocal", b))

    def __neg__(self) -> Expr:
        if self.op == "constant":
            return lift(-self.detail)
        return self.args[0] if self.op == "negative" else Expr("negative", self)

    def __radd__(self, other: float) -> Expr:
        return self + other

    def __rmul__(self, other: float) -> Expr:
        return self * other

    def __rsub__(self, other: float) -> Expr:
        return lift(other) - self

    def __rtruediv__(self, other: float) -> Expr:
        return lift(other) / self

    def __pow__(self, exponent: Real) -> Expr:
        return self.ufuncs["power"](self, exponent)

    def __rpow__(self, base: float) -> Expr:
        return self.ufuncs["power"](lift(base), self)

    def __abs__(self) -> Expr:
        return Expr("absolute", self)

    def __lt__(self, other: Real) -> Expr:
        return Expr("less", self, lift(other))

    def __gt__(self, other: Real) -> Expr:
        return Expr("less", lift(other), self)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch with `if` on its arguments; use numpy.where")

    def __float__(self) -> float:
        raise TypeError("a formula's arguments are symbols; use numpy's functions, not math's")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Real) -> Expr:
        if method != "__call__" or ufunc.__name__ not in self.ufuncs:
            raise TypeError(
                f"a formula cannot use {ufunc.__name__}; it may use numpy.where and "
                + ", ".join(sorted(self.ufuncs))
            )
        return self.ufuncs[ufunc.__name__](*map(lift, args))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return where(*args) if function is np.where else NotImplemented


def lift(x: Real) -> Expr:
    """Return a number as a constant expression, and an expression unchanged."""
    return x if isinstance(x, Expr) else Expr("constant", detail=float(x))


ZERO, ONE = lift(0.0), lift(1.0)


def column(index: int) -> Expr:
    """Return an input that has a different value in each row."""
    return Expr("column", detail=index)


def scalar(index: int) -> Expr:
    """Return an input that has the same value in all rows."""
    return Expr("scalar", detail=index)


def where(condition: Expr, if_true: Real, if_false: Real) -> Expr:
    """Select between two values. Both are computed, and the one not selected may even be NaN."""
    if not isinstance(condition, Expr) or condition.op != "less":
        raise TypeError("a formula's condition must compare its arguments with < or >")
    a, b = lift(if_true), lift(if_false)
    return a if a is b else Expr("where", condition, a, b)


def minimum(x: Expr, y: Real) -> Expr:
    return where(x > y, y, x)


def maximum(x: Expr, y: Real) -> Expr:
    return where(x < y, y, x)


def clip(x: Expr, low: Real, high: Real) -> Expr:
    return minimum(maximum(x, low), high)


def sqrt(x: Expr) -> Expr:
    return Expr("sqrt", x)


def whole_part(x: Expr) -> Expr:
    """Round down a number that is not negative."""
    return Expr("whole_part", x)


def lookup(index: Expr, offset: int = 0) -> Expr:
    """Return entry `index + offset` of the lookup table. The bounds are not checked."""
    return Expr("lookup", index, detail=offset)


def with_rule(value: Expr, rule: Rule, *args: Expr) -> Expr:
    """Return `value`, marked to be differentiated by `rule` as a function of `args`.

    For instance, the derivative of exp is then exp itself, and not the derivative of the polynomial
    that approximates it.
    """
    return Expr("ruled", value, *args, detail=rule)


def held_constant(value: Expr) -> Expr:
    """Return `value`, marked to have a derivative of 0."""
    return with_rule(value, _zero_derivative)


def _zero_derivative(result: Expr, args: Sequence[Expr], tangents: Sequence[Expr]) -> Expr:
    return ZERO


def with_slope(slope: Callable[[Expr, Expr], Real]) -> Callable[[Callable], Callable[..., Expr]]:
    """Return a decorator that gives a unary function the derivative `slope(argument, result)`."""

    def rule(result: Expr, args: Sequence[Expr], tangents: Sequence[Expr]) -> Expr:
        return tangents[0] * slope(args[0], result)

    return lambda function: lambda x: with_rule(function(lift(x)), rule, lift(x))


_RULES: dict[str, Rule] = {
    "add": lambda y, x, dx: dx[0] + dx[1],
    "subtract": lambda y, x, dx: dx[0] - dx[1],
    "multiply": lambda y, x, dx: dx[0] * x[1] + dx[1] * x[0],
    "negative": lambda y, x, dx: -dx[0],
    "reciprocal": lambda y, x, dx: dx[0] * -(y * y),
    "sqrt": lambda y, x, dx: dx[0] * (0.5 / y),
    "absolute": lambda y, x, dx: dx[0] * where(x[0] < 0, -1, 1),
    "where": lambda y, x, dx: where(x[0], dx[1], dx[2]),
    "less": _zero_derivative,
    "whole_part": _zero_derivative,
    "lookup": _zero_derivative,
}


def in_order(roots: Iterable[Expr], arguments: Callable[[Expr], Sequence[Expr]]) -> list[Expr]:
    """Return every node that can be reached from `roots`, with each after its arguments."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(arguments(node)) if arg not in done)
    return list(done)


def _differentiated_arguments(node: Expr) -> Sequence[Expr]:
    return node.args[1:] if node.op == "ruled" else node.args


def lookups_in(outputs: Sequence[Expr]) -> list[Expr]:
    """Return the table lookups that the outputs depend on, except those that are held constant."""
    return [node for node in in_order(outputs, _differentiated_arguments) if node.op == "lookup"]


def jacobian(outputs: Sequence[Expr], inputs: Sequence[Expr]) -> list[list[Expr]]:
    """Return the derivatives by forward-mode differentiation, indexed as `[output][input]`.

    A derivative that is identically 0 is the node `ZERO`, which adds no operations to a graph.
    """

    def arguments(node: Expr) -> Sequence[Expr]:
        return () if node in inputs else _differentiated_arguments(node)

    nodes = [(node, arguments(node)) for node in in_order(outputs, arguments)]
    directions = []
    for variable in inputs:
        tangent = {variable: ONE}
        for node, args in nodes:
            tangents = [tangent.get(arg, ZERO) for arg in args]
            if any(t is not ZERO for t in tangents):
                rule = node.detail if node.op == "ruled" else _RULES[node.op]
                tangent[node] = rule(node, args, tangents)
        directions.append(tangent)
    return [[tangent.get(output, ZERO) for tangent in directions] for output in outputs]


def derivative(output: Expr, variable: Expr) -> Expr:
    return jacobian([output], [variable])[0][0]
