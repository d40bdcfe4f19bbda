"""Threads: none inside BLAS, and one a core around the kernels, which release the GIL."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and found)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_allowed: ContextVar[int | None] = ContextVar("cores", default=None)
_controller, _available = cache(ThreadpoolController), cache(joblib.cpu_count)


def cores() -> int:
    return _allowed.get() or _available()


@contextmanager
def using(count: int | None = None) -> Iterator[None]:
    """Use at most `count` cores, and give BLAS just one.

    Small matrices gain nothing from BLAS threads, whose number would change the rounding.
    """
    token = _allowed.set(count or cores())
    try:
        with _controller().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order."""
    items = list(items)
    with using():
        if cores() == 1 or len(items) < 3:
            return [function(item) for item in items]
        first, pool = function(items[0]), ThreadPoolExecutor(cores())  # alone, to fill any caches
        try:
            return [first, *pool.map(function, items[1:])]
        finally:
            pool.shutdown(cancel_futures=True)
