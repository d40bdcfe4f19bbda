"""LLVM assembly for loops over rows.

A library has one `prepare(scalars, constants)` function, which computes once whatever does not
vary by row, and loops of the form `loop(constants, work, offsets, rows, sums)`. Column `j` of a
loop starts at `work[offsets[j]]`, and `rows` is a positive multiple of `LANES`.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from numba.extending import register_jitable

from bayesvine.numerics.expression import Expr, in_order

LANES = 16
"""The most rows handled at once: two registers' worth, so that independent work hides latency."""

_WIDE = 6  # operations for each link of the longest chain
_SQRT_HALF_BITS, _ONE_BITS, _TWO_52_BITS = 0x3FE6A09E667F3BCD, 0x3FF << 52, 0x433 << 52
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul"}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs"}


@register_jitable
def padded(rows: int) -> int:
    """The least number of rows, at or above this one, that a loop accepts."""
    return max(rows + -rows % LANES, LANES)


@dataclass(frozen=True)
class Loop:
    """What to store, by column, and what to add up over the rows into `sums`."""

    stores: Mapping[int, Expr]
    sums: Sequence[Expr] = field(default=())


class _Writer:
    """Writes the body of one function, on single numbers or on vectors of them."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.suffix = lanes, f"v{lanes}f64" if lanes > 1 else "f64"
        self.real, self.integer, self.flag = (
            f"<{lanes} x {kind}>" if lanes > 1 else kind for kind in ("double", "i64", "i1")
        )
        self.lines: list[str] = []
        self.names: dict[Expr, str] = {}

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def element(self, array: str, index: int | str, kind: str = "double") -> str:
        return self.emit(f"getelementptr {kind}, ptr {array}, i64 {index}")

    def load(self, array: str, index: int, kind: str = "double") -> str:
        return self.emit(f"load {kind}, ptr {self.element(array, index, kind)}")

    def store(self, value: str, pointer: str, kind: str = "double") -> None:
        self.lines.append(f"store {kind} {value}, ptr {pointer}, align 8")

    def broadcast(self, value: str) -> str:
        first = self.emit(f"insertelement {self.real} undef, double {value}, i32 0")
        lanes = f"<{self.lanes} x i32> zeroinitializer"
        return self.emit(f"shufflevector {self.real} {first}, {self.real} undef, {lanes}")

    def literal(self, value: float | int) -> str:
        kind, text = "i64", str(value)
        if isinstance(value, float):
            kind, text = "double", "0x" + struct.pack(">d", value).hex()
        return "<" + ", ".join([f"{kind} {text}"] * self.lanes) + ">" if self.lanes > 1 else text

    def bits(self, x: str, *steps: tuple[str, int]) -> str:
        """Apply integer operations to the bits of a number."""
        x = self.emit(f"bitcast {self.real} {x} to {self.integer}")
        for operation, operand in steps:
            x = self.emit(f"{operation} {self.integer} {x}, {self.literal(operand)}")
        return self.emit(f"bitcast {self.integer} {x} to {self.real}")

    def compute(self, node: Expr, args: Sequence[str]) -> str:
        real = self.real
        centre = ("add", _ONE_BITS - _SQRT_HALF_BITS)  # puts mantissas in [sqrt(1/2), sqrt(2))
        match node.op:
            case "ruled":
                return args[0]
            case "add" | "subtract" | "multiply":
                return self.emit(f"{_ARITHMETIC[node.op]} contract {real} {args[0]}, {args[1]}")
            case "negative":
                return self.emit(f"fneg contract {real} {args[0]}")
            case "reciprocal":
                return self.emit(f"fdiv {real} {self.literal(1.0)}, {args[0]}")
            case "sqrt" | "absolute":
                name = f"llvm.{_INTRINSICS[node.op]}.{self.suffix}"
                return self.emit(f"call {real} @{name}({real} {args[0]})")
            case "less":
                return self.emit(f"fcmp olt {real} {args[0]}, {args[1]}")
            case "where":
                test, a, b = args
                return self.emit(f"select {self.flag} {test}, {real} {a}, {real} {b}")
            case "low_bits_to_exponent":
                return self.bits(args[0], ("shl", 52))
            case "mantissa":
                return self.bits(args[0], centre, ("and", 2**52 - 1), ("add", _SQRT_HALF_BITS))
            case "exponent":
                biased = self.bits(
                    args[0], centre, ("lshr", 52), ("and", 0x7FF), ("or", _TWO_52_BITS)
                )
                return self.emit(f"fsub {real} {biased}, {self.literal(2.0**52 + 1023)}")
        raise NotImplementedError(node.op)

    def declarations(self) -> list[str]:
        real, suffix = self.real, self.suffix
        lines = [f"declare {real} @llvm.{name}.{suffix}({real})" for name in _INTRINSICS.values()]
        reduce = f"declare double @llvm.vector.reduce.fadd.{suffix}(double, {real})"
        return [*lines, reduce] if self.lanes > 1 else lines

    def function(self, name: str, arguments: str) -> str:
        return "\n".join(
            [f"define void @{name}({arguments}) alignstack(64) {{", *self.lines, "ret void", "}"]
        )


def _operands(node: Expr) -> Sequence[Expr]:
    return node.args[:1] if node.op == "ruled" else node.args


def _is_prepared(node: Expr) -> bool:
    return not node.varies and node.op != "less"


def _schedule(roots: Sequence[Expr]) -> tuple[list[Expr], int]:
    """Return each node as early as it can come, and the length of the longest chain among them."""
    depth: dict[Expr, int] = {}
    for node in in_order(roots, lambda node: () if _is_prepared(node) else _operands(node)):
        if not _is_prepared(node):
            depth[node] = 1 + max((depth.get(arg, 0) for arg in _operands(node)), default=0)
    return sorted(depth, key=depth.__getitem__), max(depth.values(), default=0)


def _write_loop(name: str, loop: Loop, constants: dict[Expr, int], lanes: int) -> str:
    """Write one loop, and add what it needs prepared to `constants`."""
    nodes, longest_chain = _schedule([*loop.stores.values(), *loop.sums])
    # A loop that has independent work of its own gains nothing from a second register's worth of
    # rows, and with only sixteen registers it would spill them.
    lanes = lanes // 2 if lanes < LANES and len(nodes) > _WIDE * longest_chain > 200 else lanes
    w = _Writer(lanes)
    w.lines.append("entry:")
    columns = sorted({node.detail for node in nodes if node.op == "column"} | set(loop.stores))
    starts = {j: w.element("%work", w.load("%offsets", j, "i64")) for j in columns}
    w.lines += ["br label %body", "body:", "%row = phi i64 [0, %entry], [%next, %body]"]
    totals = [
        w.emit(f"phi {w.real} [zeroinitializer, %entry], [%sum{k}, %body]")
        for k in range(len(loop.sums))
    ]

    def value(node: Expr) -> str:
        if not _is_prepared(node):
            return w.names[node]
        pointer = w.element("%constants", constants.setdefault(node, len(constants)))
        return w.broadcast(w.emit(f"load double, ptr {pointer}"))

    for node in nodes:
        if node.op == "column":
            pointer = w.element(starts[node.detail], "%row")
            w.names[node] = w.emit(f"load {w.real}, ptr {pointer}, align 8")
        else:
            w.names[node] = w.compute(node, [value(arg) for arg in _operands(node)])
    for j, node in loop.stores.items():
        w.store(value(node), w.element(starts[j], "%row"), w.real)
    for k, node in enumerate(loop.sums):
        w.lines.append(f"%sum{k} = fadd contract {w.real} {totals[k]}, {value(node)}")
    w.lines.append(f"%next = add i64 %row, {lanes}")
    w.lines += [f"br i1 {w.emit('icmp slt i64 %next, %rows')}, label %body, label %exit", "exit:"]
    for k in range(len(loop.sums)):
        reduce = f"call reassoc double @llvm.vector.reduce.fadd.{w.suffix}"
        total = w.emit(f"{reduce}(double {w.load('%sums', k)}, {w.real} %sum{k})")
        w.store(total, w.element("%sums", k))
    return w.function(name, "ptr %constants, ptr %work, ptr %offsets, i64 %rows, ptr %sums")


def _write_prepare(outputs: Sequence[Expr]) -> str:
    w = _Writer(lanes=1)
    slots: dict[Expr, list[int]] = {}
    for index, node in enumerate(outputs):
        slots.setdefault(node, []).append(index)
    for node in in_order(outputs, _operands):
        if node.op == "constant":
            w.names[node] = w.literal(node.detail)
        elif node.op == "scalar":
            w.names[node] = w.load("%scalars", node.detail)
        else:
            w.names[node] = w.compute(node, [w.names[arg] for arg in _operands(node)])
        for index in slots.get(node, ()):
            w.store(w.names[node], w.element("%constants", index))
    return w.function("prepare", "ptr noalias %scalars, ptr noalias %constants")


def assemble(loops: Sequence[Loop], results: Sequence[Expr], lanes: int) -> tuple[str, int]:
    """The assembly of `prepare`, `loop0`, `loop1`, ..., and the number of constants.

    A library has either loops or `results`, which `prepare` then writes in order.
    """
    constants: dict[Expr, int] = {}
    functions = [_write_loop(f"loop{k}", loop, constants, lanes) for k, loop in enumerate(loops)]
    declarations = [line for own in (1, lanes // 2, lanes) for line in _Writer(own).declarations()]
    outputs = [*constants, *results]
    return "\n".join([*declarations, *functions, _write_prepare(outputs)]), len(outputs)
