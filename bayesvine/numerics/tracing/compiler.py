"""Compilation of expression graphs to machine code, which NumPy or Numba code can then call."""

import ctypes
import json
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import codegen, config
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from bayesvine.numerics import cache as disk
from bayesvine.numerics.tracing.assembly import DOUBLE, LANES, Loop, Precision, assemble, padded
from bayesvine.numerics.tracing.expression import Expr, Real, column, jacobian, lift, scalar
from bayesvine.numerics.tracing.single import in_single_precision

_POINTER = ctypes.c_void_p
_PREPARE = ctypes.CFUNCTYPE(None, _POINTER, _POINTER)
_LOOP = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _POINTER, ctypes.c_int64, _POINTER)


@dataclass(frozen=True)
class Library:
    """The addresses of compiled functions, which are valid only in this process and its forks.

    `constants` is the number of values that `prepare` writes. `digest` is a hash of the assembly.
    """

    prepare: int
    loops: tuple[int, ...]
    constants: int
    digest: str

    def prepared(self, scalars: np.ndarray) -> np.ndarray:
        """Return the constants that the loops need, computed from these scalar inputs."""
        constants = np.empty(self.constants)
        _PREPARE(self.prepare)(scalars.ctypes.data, constants.ctypes.data)
        return constants


def compile_library(
    loops: Sequence[Loop] = (), results: Sequence[Expr] = (), precision: Precision = DOUBLE
) -> Library:
    """Compile the loops, or load them from the disk cache, where their assembly is the key."""
    return _library(*_assembled(loops, results, precision))


def remembered_library(
    name: str, trace: Callable[[], Sequence[Loop]], precision: Precision
) -> Library:
    """Compile the loops that `trace` returns, and cache their assembly under `name` too.

    That saves tracing and differentiating, which take a third of a second for a family. The key
    covers only the package's own source, so this must not be used for a user's formulas.
    """
    file = disk.digest(name, precision.name, str(_lanes()), disk.package_digest()) + ".ll"
    if (stored := disk.read(file)) is not None:
        return _library(*json.loads(zlib.decompress(stored)))
    written = _assembled(trace(), (), precision)
    disk.write(file, zlib.compress(json.dumps(written).encode(), 1))
    return _library(*written)


def _assembled(
    loops: Sequence[Loop], results: Sequence[Expr], precision: Precision
) -> tuple[str, int, int]:
    """Return the assembly, the number of constants and the number of loops."""
    loops = loops if precision == DOUBLE else in_single_precision(loops)
    return *assemble(loops, results, _lanes(), precision), len(loops)


def _lanes() -> int:
    """Return how many rows a loop handles at once. Without AVX-512, `LANES` would not fit."""
    return LANES if "+avx512f" in _features() else LANES // 2


def _library(source: str, constants: int, loops: int) -> Library:
    with global_compiler_lock:
        address = _load(source).get_function_address
        starts = tuple(address(f"loop{k}") for k in range(loops))
        return Library(address("prepare"), starts, constants, disk.digest(source))


def compile_map(formula: Callable[..., Sequence[Real]], size: int) -> int:
    """Compile a formula of `size` numbers, and return its address.

    The compiled function writes the formula's results, and then their Jacobian row by row.
    """
    inputs = [scalar(k) for k in range(size)]
    results = [lift(result) for result in formula(*inputs)]
    return compile_library(results=[*results, *chain(*jacobian(results, inputs))]).prepare


@cache
def _features() -> str:
    return codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES


@cache  # This also keeps each engine alive. Its machine code would be freed with it.
def _load(source: str) -> llvm.ExecutionEngine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = config.CPU_NAME or llvm.get_host_cpu_name()
    features = _features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(
        cpu, features, reloc="static" if target.name.startswith("x86") else "default", jit=True
    )
    name = disk.digest(source, machine.triple, cpu, features, llvmlite.__version__) + ".o"
    code = disk.read(name)
    if code is None:
        code = machine.emit_object(llvm.parse_assembly(source))
        disk.write(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def vectorize(formula: Callable[..., Any]) -> Callable[..., np.ndarray]:
    """Return a compiled function that applies a formula to arrays, with broadcasting.

    If the formula has several results, they are stacked along a new first axis.
    """

    @cache
    def build(varying: tuple[bool, ...]) -> tuple[Library, tuple[int, ...]]:
        inputs = [column(j) if varies else scalar(j) for j, varies in enumerate(varying)]
        outputs = formula(*inputs)
        several = isinstance(outputs, tuple | list)
        stores = dict(enumerate(map(lift, outputs if several else [outputs]), len(inputs)))
        return compile_library([Loop(stores)]), (len(stores),) if several else ()

    def apply(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        library, results = build(tuple(array.ndim > 0 for array in arrays))
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        size = int(np.prod(shape))
        work = np.zeros((len(arrays) + sum(results or [1]), padded(size)))
        scalars = np.zeros(len(arrays))
        for j, array in enumerate(arrays):
            if array.ndim:
                work[j, :size].reshape(shape)[...] = array
            else:
                scalars[j] = array
        offsets = np.arange(len(work), dtype=np.int64) * work.shape[1]
        constants = library.prepared(scalars)
        _LOOP(library.loops[0])(
            constants.ctypes.data, work.ctypes.data, offsets.ctypes.data, work.shape[1], None
        )
        return work[len(arrays) :, :size].reshape(results + shape)

    return apply


def with_slopes(formula: Callable[..., Sequence[Expr]], count: int) -> Callable[..., np.ndarray]:
    """Return `vectorize(formula)`, with its derivatives in the first `count` arguments too.

    The first axis of the output is the formula's result. The second has that result's value, and
    then its `count` derivatives.
    """

    def flat(*inputs: Expr) -> list[Expr]:
        results = formula(*inputs)
        rows = zip(results, jacobian(results, inputs[:count]), strict=True)
        return [each for result, slopes in rows for each in (result, *slopes)]

    compiled = vectorize(flat)

    def apply(*arguments: Any) -> np.ndarray:
        stacked = compiled(*arguments)
        return stacked.reshape(-1, 1 + count, *stacked.shape[1:])

    return apply


@intrinsic
def call(typing_context: Any, address: Any, *arguments: Any) -> Any:
    """In Numba code, call the function at `address` on integers and contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        passed = []
        for k, kind in enumerate(arguments):
            value = builder.extract_value(values[1], k)
            is_array = isinstance(kind, types.Array)
            passed.append(
                context.make_array(kind)(context, builder, value).data if is_array else value
            )
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), generate


def exported(array: np.ndarray, name: str) -> Callable[[], Any]:
    """Return a function that gives Numba code the address of `array`, which must stay alive.

    The address is looked up by `name` when the code is loaded. A literal address would prevent the
    code from being cached on disk.
    """
    llvm.add_symbol(name, array.ctypes.data)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        known = builder.module.globals.get(name)
        return known or ir.GlobalVariable(builder.module, ir.IntType(8), name)

    return intrinsic(lambda typing_context: (types.voidptr(), generate))
