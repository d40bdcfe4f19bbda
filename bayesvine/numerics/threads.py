"""Control of threads. BLAS gets one, and the kernels, which release the GIL, get one per core."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and found)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_allowed: ContextVar[int | None] = ContextVar("cores", default=None)
_controller = cache(ThreadpoolController)
_available = cache(joblib.cpu_count)


def cores() -> int:
    """Return the number of cores that may be used: that set by `using`, or else all of them."""
    return _allowed.get() or _available()


class _SharedLimit:
    """Holds BLAS to one thread, from the first Python thread's entry until the last one's exit.

    Most BLAS libraries have one limit for the whole process. If each Python thread restored the
    limit that it had found, the last to leave would restore another's limit of one.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits: list[Any] = []

    def after_fork(self) -> None:
        """Renew the lock, which a thread that the child lacks may have held."""
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._limits and any(blas["num_threads"] != 1 for blas in _controller().info()):
                _in_new_thread(lambda: self._limits.append(_controller().limit(limits=1)))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._limits and not self._users:
                _in_new_thread(self._limits.pop().restore_original_limits)


def _in_new_thread(change: Callable[[], None]) -> None:
    """Change only the limits that the whole process shares, and not those of the calling thread.

    threadpoolctl also reserves a shared limit to the thread that set it, for as long as that lives.
    """
    with suppress(RuntimeError):  # no thread can start while Python exits
        thread = threading.Thread(target=change)
        thread.start()
        thread.join()


_shared_limit = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_limit.after_fork)


@contextmanager
def using(count: int | None = None) -> Iterator[None]:
    """Limit the enclosed code to `count` cores, and BLAS to one thread.

    Small matrices gain nothing from BLAS threads, and their number would affect the rounding.
    Apple's Accelerate has no such control, and keeps its own number of threads.
    """
    token = _allowed.set(count or cores())
    try:
        with _shared_limit, _controller().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function(item)` for each item, in order, computed on several threads."""
    items = list(items)
    with using():
        if cores() == 1 or len(items) < 3:
            return [function(item) for item in items]
        # The first item runs alone, so that the threads do not all fill the same caches.
        first = function(items[0])
        pool = ThreadPoolExecutor(cores())
        try:
            return [first, *pool.map(function, items[1:])]
        finally:
            pool.shutdown(cancel_futures=True)
