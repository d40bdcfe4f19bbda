"""Decorators that compile functions with Numba and cache them on disk, and some array helpers."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import event

from bayesvine.numerics import cache as disk
from bayesvine.numerics.jit_cache import cached_c_function, cached_function

Function = TypeVar("Function", bound=Callable[..., Any])
_dispatchers: set[Any] = set()
_IMPORT = re.compile(r"^(?:from|import) (bayesvine[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def jit(function: Function) -> Function:
    """Compile with `numba.njit`, cached under a hash of the function's module and its imports.

    Numba's own cache would miss a change in a called function's file, or in an imported constant.
    There is no `fastmath`, under which results would depend on what had been compiled before.
    """
    compiled = cached_function(function, _key_of(function))
    _dispatchers.add(compiled)
    return cast(Function, compiled)


def _key_of(function: Callable[..., Any]) -> str:
    name = f"{function.__module__}.{function.__qualname__}"
    return f"{name} {source_digest(function.__module__)}"


def address_of(function: Callable[..., None]) -> int:
    """Compile a function whose arguments are pointers to floats, and return its address.

    Other compiled code reaches it through `call`, and so is compiled without it. Only a fit that
    uses the function has to wait for its compilation.
    """
    return _as_c_function(function).address


@cache  # This also keeps the machine code alive.
def _as_c_function(function: Callable[..., None]) -> Any:
    pointers = [types.CPointer(types.float64)] * function.__code__.co_argcount
    return cached_c_function(function, types.void(*pointers), _key_of(function))


@cache
def source_digest(module_name: str) -> str:
    """Return a hash of a module's source and, recursively, of its imports from this package."""
    source = disk.source_of(Path(inspect.getfile(sys.modules[module_name])))
    skipped = module_name, disk.__name__  # where files are kept has no bearing on their code
    imported = [name for name in _modules_imported_by(source) if name not in skipped]
    return disk.digest(source, *map(source_digest, imported))


def _modules_imported_by(source: str) -> Iterator[str]:
    """Yield this package's modules that the source imports, or imports names from, as it loads."""
    for origin, names in _IMPORT.findall(source):
        yield origin
        submodules = (f"{origin}.{name}" for name in re.findall(r"\w+", names))
        yield from (name for name in submodules if name in sys.modules)


class _Announcer(event.Listener):
    """Tells the user when Numba starts to compile one of this package's functions."""

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _dispatchers:
            disk.announce_compilation()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@jit
def aligned(size: int) -> np.ndarray:
    """Return an empty array that starts on a cache line, so that no vector load spans two lines."""
    memory = np.empty(size + 8)
    start = (64 - np.int64(memory.ctypes.data) % 64) % 64 // 8
    return memory[start : start + size]


@jit
def fill(block: np.ndarray, values: np.ndarray) -> None:
    """Copy `values` into `block` and pad it with zeros. Slicing is slower to compile and to run."""
    for i in range(len(values)):
        block[i] = values[i]
    for i in range(len(values), len(block)):
        block[i] = 0.0
