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
from bayesvine.mcmc.sampler import Chain, Sampler
from bayesvine.model.blocks import Point
from bayesvine.numerics import threads

Batch: TypeAlias = dict[str, np.ndarray]
"""Values and statistics by name, with the iteration as the first axis."""

Batches: TypeAlias = dict[int, Batch]
Seeds: TypeAlias = dict[int, np.random.SeedSequence]

Collect: TypeAlias = Callable[[], Batches]
"""Waits for some iterations, and returns a batch for each chain that is left, by its number."""

Start: TypeAlias = Callable[..., Collect]
"""Sets the chains going, with the arguments of `Chains.advance`."""


class WorkersLost(RuntimeError):
    """Every process that ran a chain has died."""


_BATCH_SECONDS = 0.35


class Chains:
    """Those of a fit's chains that live in one process. Their seeds go by their numbers."""

    def __init__(self, sampler: Sampler, seeds: Seeds, tune: int) -> None:
        self._chains = {number: Chain(sampler, seed, tune) for number, seed in seeds.items()}

    def advance(self, iterations: int, warm_up: Batches | None = None) -> Batches:
        """Run on. With `warm_up`, each chain first learns from the others' batches in that."""
        each = {}
        with np.errstate(all="ignore"):  # NUTS rejects what overflows
            for number, chain in self._chains.items():
                if warm_up:
                    others = [own for other, own in warm_up.items() if other != number]
                    chain.learn_from([point for own in others for point in _points(own)])
                records = [next(chain) for _ in range(iterations)]
                each[number] = {name: np.array([r[name] for r in records]) for name in records[0]}
        return each


def _points(batch: Batch) -> list[Point]:
    return [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]


def joined(parts: Sequence[Batches]) -> Batches:
    """Return consecutive batches as one, for each chain that lasted to the end."""
    return {
        number: {name: np.concatenate([part[number][name] for part in parts]) for name in batch}
        for number, batch in parts[-1].items()
    }


_in_this_worker: list[Chains] = []


def _start_worker(sampler: Any, seeds: Seeds, tune: int) -> None:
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


def _advance_in_worker(*arguments: Any) -> Batches:
    return _in_this_worker[0].advance(*arguments)


def _start_method() -> str:
    return "fork" if sys.platform == "linux" else "spawn"


class _RemoteChains(Chains):
    """The same as an actor on a Dask worker."""

    def __init__(self, packed: bytes, seeds: Seeds, tune: int) -> None:
        super().__init__(unpack(packed), seeds, tune)

    def advance(self, iterations: int, warm_up: Batches | None = None) -> Batches:
        with threads.using(1):
            return super().advance(iterations, warm_up)


@contextmanager
def running(
    sampler: Sampler, seeds: Seeds, tune: int, cores: int, client: Any = None
) -> Iterator[Start]:
    """Start a chain for each seed, in so many processes or on a Dask cluster."""
    if client is None and (cores == 1 or multiprocessing.current_process().daemon):
        chains = Chains(sampler, seeds, tune)
        yield lambda *arguments: partial(chains.advance, *arguments)
        return
    # Two throwaway iterations load the kernels here, so that workers do not each compile them.
    Chains(sampler, {0: np.random.SeedSequence(0)}, tune).advance(2)
    with ExitStack() as stack:
        if client is None:
            workers = _processes(sampler, seeds, tune, cores, stack)
        else:
            workers = _actors(sampler, seeds, tune, client, stack)
        yield partial(_started, workers)


_Workers: TypeAlias = list[Callable[..., Any]]
"""For each worker, what sets it going and returns a future of its batches."""


def _shares(chains: int, workers: int) -> list[tuple[int, ...]]:
    return [tuple(own.tolist()) for own in np.array_split(range(chains), min(chains, workers))]


def _processes(sampler: Sampler, seeds: Seeds, tune: int, cores: int, stack: ExitStack) -> _Workers:
    context = multiprocessing.get_context(_start_method())
    shipped = sampler if _start_method() == "fork" else pack(sampler)
    workers: _Workers = []
    for share in _shares(len(seeds), cores):
        arguments = shipped, {k: seeds[k] for k in share}, tune
        pool = stack.enter_context(ProcessPoolExecutor(1, context, _start_worker, arguments))
        workers.append(partial(pool.submit, _advance_in_worker))
    return workers


def _actors(sampler: Sampler, seeds: Seeds, tune: int, client: Any, stack: ExitStack) -> _Workers:
    """A worker runs its actors in one thread, so each gets one, with a share of the chains."""
    if not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a distributed.Client, not {type(client).__name__}")
    client.wait_for_workers(1)
    addresses = sorted(client.nthreads())
    packed = pack(sampler)
    made = {}
    for address, share in zip(addresses, _shares(len(seeds), len(addresses)), strict=False):
        own = {k: seeds[k] for k in share}
        place = {"workers": [address], "actor": True, "pure": False}
        made[share] = client.submit(_RemoteChains, packed, own, tune, **place)
        stack.callback(made[share].release)
    # An actor's calls can overtake each other, so they wait their turn here.
    return [
        partial(stack.enter_context(ThreadPoolExecutor(1)).submit, _on, future.result())
        for future in made.values()
    ]


def _on(actor: Any, *arguments: Any) -> Batches:
    try:
        return actor.advance(*arguments).result()
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, OSError) or "lost" in str(error):  # as Dask reports a dead worker
            raise BrokenProcessPool from error
        raise


def _started(workers: _Workers, *arguments: Any) -> Collect:
    pending = []
    with warnings.catch_warnings():  # the other threads are idle, and a forked child needs none
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        for start in workers:
            with suppress(BrokenProcessPool):
                pending.append(start(*arguments))

    def collect() -> Batches:
        made: Batches = {}
        for future in pending:
            with suppress(BrokenProcessPool):
                made |= future.result()
        if not made:
            raise WorkersLost(
                "every worker process died. If memory ran out, use fewer `cores`; in a script on "
                "macOS or Windows, put the fit under `if __name__ == '__main__':`"
            )
        return made

    return collect


def batches(
    start: Start, iterations: int, warm_up: Batches | None = None
) -> Iterator[tuple[int, Batches]]:
    """Yield lengths and batches of about a third of a second, until `iterations` are done.

    The next batch is always started already, so that no worker waits for a slower one.
    """
    started: deque[tuple[int, Collect]] = deque()
    length = 2
    while iterations > 0 or started:
        while iterations > 0 and len(started) < 2:
            size = min(length, iterations)
            started.append((size, start(size, warm_up)))
            warm_up = None
            iterations -= size
        size, collect = started.popleft()
        began = time.perf_counter()
        each = collect()
        pace = (time.perf_counter() - began) / size
        yield size, each
        length = int(np.clip(_BATCH_SECONDS / pace, 2, 3 * size + 1))
