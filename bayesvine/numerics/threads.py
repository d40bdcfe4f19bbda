"""Threads: none inside BLAS, and one a core around the kernels, which release the GIL."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and found)

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Small matrices gain nothing from BLAS threads, whose number would change the rounding."""
    with _controller().limit(limits=1):
        yield


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. The first runs alone, to fill any caches."""
    items = list(items)
    with single_threaded():
        results = [function(item) for item in items[:1]]
        pool = ThreadPoolExecutor(_cores())
        try:
            return results + list(pool.map(function, items[1:]))
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _cores() -> int:
    return joblib.cpu_count()
