"""Generation of LLVM assembly for vectorised loops over rows.

A library has one function `prepare(scalars, constants)`, which computes everything that is the same
in all rows. It also has loops of the form `loop(constants, work, offsets, rows, sums)`. A loop's
column `j` starts at `work[offsets[j]]`, and `rows` must be a positive multiple of `LANES`. A lane
is one row's place in a vector register.

A loop may compute in single precision, but its columns and sums are always in double precision. A
loop in double precision may also read a lookup table, which the caller stores in `constants` from
position `TABLE` on.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from numba.extending import register_jitable

from bayesvine.numerics.tracing.expression import Expr, in_order

LANES = 16
"""The most rows that a loop handles at once. They fill two AVX-512 registers, which gives the
processor independent work to do while it waits for a result."""

TABLE = 512
"""The position of any lookup table in `constants`, after the values that `prepare` computes."""

# A loop is wide if it has this many times more operations than its longest chain of dependent ones.
_WIDE = 6
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul"}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs"}


class Precision(NamedTuple):
    """A floating-point format: its name in LLVM, and the layout of its bits.

    `fraction` is the number of mantissa bits, and `bias` is that of the exponent. `sqrt_half` is
    the bit pattern of sqrt(1/2).
    """

    name: str
    bits: int
    fraction: int
    bias: int
    sqrt_half: int


DOUBLE = Precision("double", 64, 52, 1023, 0x3FE6A09E667F3BCD)
SINGLE = Precision("float", 32, 23, 127, 0x3F3504F3)


@register_jitable
def padded(rows: int) -> int:
    """Return the number of rows rounded up to a positive multiple of `LANES`."""
    return max(rows + -rows % LANES, LANES)


@dataclass(frozen=True)
class Loop:
    """The outputs of one loop over rows.

    `stores` maps a column's number to the expression that is written there. `sums` lists
    expressions to add up over the rows, into the array of the same name.

    `by_entry` maps a table lookup to an expression. After the other sums, that array has one sum
    for each entry of the table. Each row adds the expression to the sum for the entry that it
    looked up.
    """

    stores: Mapping[int, Expr]
    sums: Sequence[Expr] = field(default=())
    by_entry: Mapping[Expr, Expr] = field(default_factory=dict)


class _Writer:
    """Writes the body of one function, on single numbers or on vectors of them."""

    def __init__(self, lanes: int, precision: Precision = DOUBLE) -> None:
        self.lanes = lanes
        self.precision = precision
        self.suffix = (f"v{lanes}" if lanes > 1 else "") + f"f{precision.bits}"
        self.real, self.double, self.integer, self.index, self.flag = (
            f"<{lanes} x {kind}>" if lanes > 1 else kind
            for kind in (precision.name, "double", f"i{precision.bits}", "i32", "i1")
        )
        self.lines: list[str] = []
        self.names: dict[Expr, str] = {}
        self._positions: dict[str, list[str]] = {}

    def emit(self, instruction: str) -> str:
        """Append an instruction, and return the name of its result."""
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
        kind = self.precision.name
        first = self.emit(f"insertelement {self.real} undef, {kind} {value}, i32 0")
        lanes = f"<{self.lanes} x i32> zeroinitializer"
        return self.emit(f"shufflevector {self.real} {first}, {self.real} undef, {lanes}")

    def literal(self, value: float | int) -> str:
        if isinstance(value, float):
            kind = self.precision.name
            text = "0x" + struct.pack(">d", value).hex()
        else:
            kind = f"i{self.precision.bits}"
            text = str(value)
        return "<" + ", ".join([f"{kind} {text}"] * self.lanes) + ">" if self.lanes > 1 else text

    def bits(self, x: str, *steps: tuple[str, int]) -> str:
        """Apply integer operations to the bits of a number."""
        x = self.emit(f"bitcast {self.real} {x} to {self.integer}")
        for operation, operand in steps:
            x = self.emit(f"{operation} {self.integer} {x}, {self.literal(operand)}")
        return self.emit(f"bitcast {self.integer} {x} to {self.real}")

    def narrowed(self, x: str) -> str:
        """Convert from double precision to the loop's precision."""
        is_same = self.precision == DOUBLE
        return x if is_same else self.emit(f"fptrunc {self.double} {x} to {self.real}")

    def widened(self, x: str) -> str:
        """Convert from the loop's precision to double precision."""
        is_same = self.precision == DOUBLE
        return x if is_same else self.emit(f"fpext {self.real} {x} to {self.double}")

    def as_index(self, x: str) -> str:
        return self.emit(f"fptosi {self.real} {x} to {self.index}")

    def in_lanes(self, vector: str, kind: str) -> list[str]:
        """Return a vector's elements."""
        if self.lanes == 1:
            return [vector]
        return [self.emit(f"extractelement {kind} {vector}, i32 {k}") for k in range(self.lanes)]

    def entries(self, array: str, start: int, index: str) -> list[str]:
        """Return, for each lane, a pointer to `array[start + index]`."""
        if index not in self._positions:
            lanes = self.in_lanes(self.as_index(index), self.index)
            self._positions[index] = [self.emit(f"zext i32 {lane} to i64") for lane in lanes]
        return [self.element(self.element(array, lane), start) for lane in self._positions[index]]

    def looked_up(self, index: str, offset: int) -> str:
        pointers = self.entries("%constants", TABLE + offset, index)
        values = [self.emit(f"load double, ptr {pointer}") for pointer in pointers]
        if self.lanes == 1:
            return values[0]
        vector = "undef"
        for k, value in enumerate(values):
            vector = self.emit(f"insertelement {self.double} {vector}, double {value}, i32 {k}")
        return vector

    def add_to_sums(self, start: int, index: str, vector: str) -> None:
        """Add each lane to `sums[start + index]`, one at a time, since lanes may share an index."""
        values = self.in_lanes(vector, self.double)
        for pointer, value in zip(self.entries("%sums", start, index), values, strict=True):
            before = self.emit(f"load double, ptr {pointer}")
            self.store(self.emit(f"fadd double {before}, {value}"), pointer)

    def fused(self, node: Expr, value: Callable[[Expr], str]) -> str | None:
        """Write a * b + c, a * b - c or c - a * b as a fused multiply-add, or else return None.

        This is for single precision only. Left to itself, LLVM fuses only if nothing else needs the
        product. Two loops could then round the same node differently, and the Metropolis correction
        needs every loop to give the same value.
        """
        if self.precision == DOUBLE or node.op not in ("add", "subtract"):
            return None
        products = [k for k, arg in enumerate(node.args) if arg.op == "multiply" and arg.varies]
        if not products:
            return None
        k = products[0]
        operands = [*map(value, node.args[k].args), value(node.args[1 - k])]
        if node.op == "subtract":
            negated = 0 if k else 2
            operands[negated] = self.emit(f"fneg {self.real} {operands[negated]}")
        listed = ", ".join(f"{self.real} {operand}" for operand in operands)
        return self.emit(f"call {self.real} @llvm.fmuladd.{self.suffix}({listed})")

    def compute(self, node: Expr, args: Sequence[str]) -> str:
        """Write the instructions for one node, given the names of its operands."""
        real = self.real
        _, _, fraction, bias, sqrt_half = self.precision
        # Adding this to the bits makes the mantissa lie in [sqrt(1/2), sqrt(2)), and not in [1, 2).
        centre = ("add", (bias << fraction) - sqrt_half)
        fusing = "contract" if self.precision == DOUBLE else ""
        match node.op:
            case "ruled":
                return args[0]
            case "add" | "subtract" | "multiply":
                return self.emit(f"{_ARITHMETIC[node.op]} {fusing} {real} {args[0]}, {args[1]}")
            case "negative":
                return self.emit(f"fneg {fusing} {real} {args[0]}")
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
            case "whole_part":
                return self.emit(f"sitofp {self.index} {self.as_index(args[0])} to {real}")
            case "lookup":
                return self.looked_up(args[0], node.detail)
            case "low_bits_to_exponent":
                return self.bits(args[0], ("shl", fraction))
            case "mantissa":
                return self.bits(args[0], centre, ("and", 2**fraction - 1), ("add", sqrt_half))
            case "exponent":
                as_integer = ("and", 2 * bias + 1), ("or", (bias + fraction) << fraction)
                biased = self.bits(args[0], centre, ("lshr", fraction), *as_integer)
                return self.emit(f"fsub {real} {biased}, {self.literal(2.0**fraction + bias)}")
        raise NotImplementedError(node.op)

    def declarations(self) -> list[str]:
        real, suffix = self.real, self.suffix
        lines = [f"declare {real} @llvm.{name}.{suffix}({real})" for name in _INTRINSICS.values()]
        lines.append(f"declare {real} @llvm.fmuladd.{suffix}({real}, {real}, {real})")
        reduce = f"declare double @llvm.vector.reduce.fadd.v{self.lanes}f64(double, {self.double})"
        return [*lines, reduce] if self.lanes > 1 else lines

    def function(self, name: str, arguments: str) -> str:
        return "\n".join(
            [f"define void @{name}({arguments}) alignstack(64) {{", *self.lines, "ret void", "}"]
        )


def _operands(node: Expr) -> Sequence[Expr]:
    """Return the nodes that are needed for a node's value, leaving out those for its derivative."""
    return node.args[:1] if node.op == "ruled" else node.args


def _is_prepared(node: Expr) -> bool:
    """Return whether `prepare` computes the node. It cannot store a comparison's result."""
    return not node.varies and node.op != "less"


def _schedule(roots: Sequence[Expr]) -> tuple[list[Expr], int]:
    """Return the loop's nodes in order of depth, and the greatest depth.

    That order puts independent operations next to each other, so the processor can overlap them.
    """
    depth: dict[Expr, int] = {}
    for node in in_order(roots, lambda node: () if _is_prepared(node) else _operands(node)):
        if not _is_prepared(node):
            depth[node] = 1 + max((depth.get(arg, 0) for arg in _operands(node)), default=0)
    return sorted(depth, key=depth.__getitem__), max(depth.values(), default=0)


def _write_loop(
    name: str, loop: Loop, constants: dict[Expr, int], lanes: int, precision: Precision
) -> str:
    """Return the assembly of one loop, and add the nodes that it needs prepared to `constants`."""
    indices = [entry.args[0] for entry in loop.by_entry]
    roots = [*loop.stores.values(), *loop.sums, *indices, *loop.by_entry.values()]
    nodes, longest_chain = _schedule(roots)
    # Without AVX-512 there are only sixteen registers. A long, wide loop has enough independent
    # work in one register of rows, and a second would spill to memory.
    lanes = lanes // 2 if lanes < LANES and len(nodes) > _WIDE * longest_chain > 200 else lanes
    writer = _Writer(min(lanes * DOUBLE.bits // precision.bits, LANES), precision)
    writer.lines.append("entry:")
    columns = sorted({node.detail for node in nodes if node.op == "column"} | set(loop.stores))
    starts = {j: writer.element("%work", writer.load("%offsets", j, "i64")) for j in columns}
    writer.lines += ["br label %body", "body:", "%row = phi i64 [0, %entry], [%next, %body]"]
    totals = [
        writer.emit(f"phi {writer.double} [zeroinitializer, %entry], [%sum{k}, %body]")
        for k in range(len(loop.sums))
    ]

    def value(node: Expr) -> str:
        if not _is_prepared(node):
            return writer.names[node]
        index = constants.setdefault(node, len(constants))
        return writer.broadcast(writer.load("%constants", index, precision.name))

    for node in nodes:
        if node.op == "column":
            pointer = writer.element(starts[node.detail], "%row")
            writer.names[node] = writer.narrowed(
                writer.emit(f"load {writer.double}, ptr {pointer}, align 8")
            )
        elif (fused := writer.fused(node, value)) is not None:
            writer.names[node] = fused
        else:
            writer.names[node] = writer.compute(node, [value(arg) for arg in _operands(node)])
    for j, node in loop.stores.items():
        writer.store(writer.widened(value(node)), writer.element(starts[j], "%row"), writer.double)
    for entry, node in loop.by_entry.items():
        writer.add_to_sums(len(loop.sums) + entry.detail, value(entry.args[0]), value(node))
    for k, node in enumerate(loop.sums):
        term = writer.widened(value(node))
        writer.lines.append(f"%sum{k} = fadd contract {writer.double} {totals[k]}, {term}")
    writer.lines.append(f"%next = add i64 %row, {writer.lanes}")
    writer.lines += [
        f"br i1 {writer.emit('icmp slt i64 %next, %rows')}, label %body, label %exit",
        "exit:",
    ]
    for k in range(len(loop.sums)):
        reduce = f"call reassoc double @llvm.vector.reduce.fadd.v{writer.lanes}f64"
        total = writer.emit(f"{reduce}(double {writer.load('%sums', k)}, {writer.double} %sum{k})")
        writer.store(total, writer.element("%sums", k))
    return writer.function(name, "ptr %constants, ptr %work, ptr %offsets, i64 %rows, ptr %sums")


def _write_prepare(outputs: Sequence[Expr], precision: Precision) -> str:
    """Return the assembly of `prepare`, which computes in double and stores in `precision`."""
    writer = _Writer(lanes=1)
    slots: dict[Expr, list[int]] = {}
    for index, node in enumerate(outputs):
        slots.setdefault(node, []).append(index)
    for node in in_order(outputs, _operands):
        if node.op == "constant":
            writer.names[node] = writer.literal(node.detail)
        elif node.op == "scalar":
            writer.names[node] = writer.load("%scalars", node.detail)
        else:
            writer.names[node] = writer.compute(
                node, [writer.names[arg] for arg in _operands(node)]
            )
        for index in slots.get(node, ()):
            stored = writer.names[node]
            if precision != DOUBLE:
                stored = writer.emit(f"fptrunc double {stored} to {precision.name}")
            writer.store(
                stored, writer.element("%constants", index, precision.name), precision.name
            )
    return writer.function("prepare", "ptr noalias %scalars, ptr noalias %constants")


def assemble(
    loops: Sequence[Loop], results: Sequence[Expr], lanes: int, precision: Precision = DOUBLE
) -> tuple[str, int]:
    """Return the assembly of `prepare`, `loop0`, `loop1`, ..., and the number of constants.

    A library has either `loops` or `results`. In the second case, `prepare` writes those results
    into `constants`, in order.
    """
    constants: dict[Expr, int] = {}
    functions = [
        _write_loop(f"loop{k}", loop, constants, lanes, precision) for k, loop in enumerate(loops)
    ]
    writers = [_Writer(1), *(_Writer(LANES // split, precision) for split in (1, 2, 4))]
    declarations = [line for writer in writers for line in writer.declarations()]
    outputs = [*constants, *results]
    return "\n".join([*declarations, *functions, _write_prepare(outputs, precision)]), len(outputs)
