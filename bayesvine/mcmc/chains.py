"""Running chains side by side, in short batches of iterations.

Batches let a run continue until it has converged, and leave every chain the same length after
Ctrl-C. A chain's draws depend on its seed alone, not on the batches or on where it runs.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from bayesvine.execution.shipping import pack, unpack
from bayesvine.numerics import threads

Batch: TypeAlias = dict[str, np.ndarray]
"""Values and statistics by name, with the iteration as the first axis."""

Collect: TypeAlias = Callable[[], dict[int, Batch]]
"""Waits for some iterations, and returns a batch for each chain that is left, by its number."""

Start: TypeAlias = Callable[[int], Collect]
"""Sets the chains going for so many more iterations."""


class WorkersLost(RuntimeError):
    """Every process that ran a chain has died."""


_BATCH_SECONDS = 0.35


class Chains:
    """Those of a fit's chains that live in one process."""

    def __init__(self, sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int) -> None:
        self._chains = [sampler.iterations(np.random.default_rng(seed), tune) for seed in seeds]

    def advance(self, iterations: int) -> list[Batch]:
        each = []
        with np.errstate(all="ignore"):  # NUTS rejects what overflows
            for chain in self._chains:
                records = [next(chain) for _ in range(iterations)]
                each.append({name: np.array([r[name] for r in records]) for name in records[0]})
        return each


_in_this_worker: list[Chains] = []


def _start_worker(sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    threadpool_limits(1)
    sampler = unpack(sampler) if isinstance(sampler, bytes) else sampler
    _in_this_worker[:] = [Chains(sampler, seeds, tune)]


def _exit_with_parent() -> None:
    """A killed notebook kernel must not leave its workers behind."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _advance_in_worker(iterations: int) -> list[Batch]:
    return _in_this_worker[0].advance(iterations)


def _start_method() -> str:
    return "fork" if sys.platform == "linux" else "spawn"


class _RemoteChains(Chains):
    """The same as an actor on a Dask worker."""

    def __init__(self, packed: bytes, seeds: Sequence[np.random.SeedSequence], tune: int) -> None:
        super().__init__(unpack(packed), seeds, tune)

    def advance(self, iterations: int) -> list[Batch]:
        with threads.using(1):
            return super().advance(iterations)


@contextmanager
def running(
    sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int, cores: int, client: Any = None
) -> Iterator[Start]:
    """Start a chain for each seed, in so many processes or on a Dask cluster."""
    if client is None and (cores == 1 or multiprocessing.current_process().daemon):
        chains = Chains(sampler, seeds, tune)
        yield lambda iterations: lambda: dict(enumerate(chains.advance(iterations)))
        return
    # One throwaway iteration loads the kernels here, so that workers do not each compile them.
    Chains(sampler, [np.random.SeedSequence(0)], tune).advance(1)
    with ExitStack() as stack:
        if client is None:
            workers = _processes(sampler, seeds, tune, cores, stack)
        else:
            workers = _actors(sampler, seeds, tune, client, stack)
        yield partial(_started, workers)


_Workers: TypeAlias = dict[tuple[int, ...], Callable[[int], Any]]
"""By the numbers of its chains, what sets a worker going and returns a future of its batches."""


def _shares(chains: int, workers: int) -> list[tuple[int, ...]]:
    return [tuple(own.tolist()) for own in np.array_split(range(chains), min(chains, workers))]


def _processes(
    sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int, cores: int, stack: ExitStack
) -> _Workers:
    context = multiprocessing.get_context(_start_method())
    shipped = sampler if _start_method() == "fork" else pack(sampler)
    workers: _Workers = {}
    for share in _shares(len(seeds), cores):
        arguments = shipped, [seeds[k] for k in share], tune
        pool = stack.enter_context(ProcessPoolExecutor(1, context, _start_worker, arguments))
        workers[share] = partial(pool.submit, _advance_in_worker)
    return workers


def _actors(
    sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int, client: Any, stack: ExitStack
) -> _Workers:
    """A worker runs its actors in one thread, so each gets one, with a share of the chains."""
    if not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a distributed.Client, not {type(client).__name__}")
    client.wait_for_workers(1)
    addresses = sorted(client.nthreads())
    packed = pack(sampler)
    made = {}
    for address, share in zip(addresses, _shares(len(seeds), len(addresses)), strict=False):
        own = [seeds[k] for k in share]
        place = {"workers": [address], "actor": True, "pure": False}
        made[share] = client.submit(_RemoteChains, packed, own, tune, **place)
        stack.callback(made[share].release)
    # An actor's calls can overtake each other, so they wait their turn here.
    return {
        share: partial(stack.enter_context(ThreadPoolExecutor(1)).submit, _on, future.result())
        for share, future in made.items()
    }


def _on(actor: Any, iterations: int) -> list[Batch]:
    try:
        return actor.advance(iterations).result()
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, OSError) or "lost" in str(error):  # as Dask reports a dead worker
            raise BrokenProcessPool from error
        raise


def _started(workers: _Workers, iterations: int) -> Collect:
    pending = {}
    with warnings.catch_warnings():  # the other threads are idle, and a forked child needs none
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        for share, start in workers.items():
            with suppress(BrokenProcessPool):
                pending[share] = start(iterations)

    def collect() -> dict[int, Batch]:
        made: dict[int, Batch] = {}
        for share, future in pending.items():
            with suppress(BrokenProcessPool):
                made |= zip(share, future.result(), strict=True)
        if not made:
            raise WorkersLost(
                "every worker process died. If memory ran out, use fewer `cores`; in a script on "
                "macOS or Windows, put the fit under `if __name__ == '__main__':`"
            )
        return made

    return collect


def batches(start: Start, iterations: int) -> Iterator[tuple[int, dict[int, Batch]]]:
    """Yield lengths and batches of about a third of a second, until `iterations` are done.

    The next batch is always started already, so that no worker waits for a slower one.
    """
    started: deque[tuple[int, Collect]] = deque()
    length = 2
    while iterations > 0 or started:
        while iterations > 0 and len(started) < 2:
            size = min(length, iterations)
            started.append((size, start(size)))
            iterations -= size
        size, collect = started.popleft()
        began = time.perf_counter()
        each = collect()
        pace = (time.perf_counter() - began) / size
        yield size, each
        length = int(np.clip(_BATCH_SECONDS / pace, 2, 3 * size + 1))
