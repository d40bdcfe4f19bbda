"""Numba's compiled functions, kept in the package's own disk cache.

Numba's own cache raises an error when a file is damaged or the disk is full. Two processes that
write at once can also corrupt its shared index. Here each function and signature has its own file
with a checksum, so any fault only means compiling again.

This is the only file that uses Numba's private names. If one of them changes, nothing is cached,
and everything still runs.
"""

import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite
import numba

from bayesvine.numerics import cache as disk

_OPTIONS = {"error_model": "numpy"}


def cached_function(function: Callable[..., Any], key: str) -> Any:
    """Return `numba.njit` of a function. `key` must change with anything that it depends on."""
    return _with_cache(numba.njit(nogil=True, **_OPTIONS)(function), key)


def cached_c_function(function: Callable[..., Any], signature: Any, key: str) -> Any:
    """Return `numba.cfunc` of a function, which itself would compile before it had our cache."""
    try:
        from numba.core.ccallback import CFunc

        compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS))
        _with_cache(compiled, key).compile()
    except (ImportError, AttributeError, TypeError):
        _announce_no_cache()
        return numba.cfunc(signature, **_OPTIONS)(function)
    return compiled


def _with_cache(compiled: Any, key: str) -> Any:
    if hasattr(compiled, "_cache"):
        compiled._cache = _ChecksummedCache(key, compiled._cache)
    elif not numba.config.DISABLE_JIT:
        _announce_no_cache()
    return compiled


class _ChecksummedCache:
    """The cache of one function. Any other call goes to the empty cache that Numba gave it."""

    def __init__(self, key: str, empty: Any) -> None:
        self._key = key
        self._empty = empty

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_empty"), name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        return _unless_numba_changed(self._load, *arguments, **options)

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        _unless_numba_changed(self._save, *arguments, **options)

    def _file(self, signature: Any, codegen: Any) -> str:
        machine = repr(codegen.magic_tuple())
        versions = numba.__version__, llvmlite.__version__, sys.version
        return disk.digest(self._key, str(signature), machine, *versions) + ".numba"

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        stored = disk.read(self._file(signature, context.codegen()))
        return None if stored is None else CompileResult._rebuild(context, *pickle.loads(stored))

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        if not result.library.has_dynamic_globals:  # Those addresses are specific to this process.
            disk.write(self._file(signature, result.codegen), serialize.dumps(result._reduce()))


def _unless_numba_changed(step: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return step(*arguments, **options)
    except Exception:  # A change in Numba could show as any error.
        _announce_no_cache()
        return None


@cache
def _announce_no_cache() -> None:
    logging.getLogger("bayesvine").warning(
        f"Compiled code cannot be cached with Numba {numba.__version__}, so each session compiles "
        "it again. The results are the same. A newer bayesvine, or an older Numba, may avoid this."
    )
