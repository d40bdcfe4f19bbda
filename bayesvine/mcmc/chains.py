"""Running chains side by side, in short batches of iterations.

`pm.sample` compiles several functions for every fit, and cannot go on once it has stopped. Batches
let a run continue until it has converged, and leave every chain the same length after Ctrl-C. A
chain's draws depend on its seed alone, not on the batches or on the number of cores.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from bayesvine.execution.shipping import pack, unpack

Batch: TypeAlias = dict[str, np.ndarray]
"""Values and statistics by name, with the iteration as the first axis."""

Advance: TypeAlias = Callable[[int], dict[int, Batch]]
"""Runs the chains for so many iterations, and returns a batch for each that is left, by number."""


class WorkersLost(RuntimeError):
    """Every process that ran a chain has died."""


_BATCH_SECONDS = 0.5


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


@contextmanager
def running(
    sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int, cores: int
) -> Iterator[Advance]:
    """Start a chain for each seed, shared out among so many processes."""
    if cores == 1 or multiprocessing.current_process().daemon:
        chains = Chains(sampler, seeds, tune)
        yield lambda iterations: dict(enumerate(chains.advance(iterations)))
        return
    # One throwaway iteration loads the kernels here, so that workers do not each compile them.
    Chains(sampler, [np.random.SeedSequence(0)], tune).advance(1)
    context = multiprocessing.get_context(_start_method())
    shipped = sampler if _start_method() == "fork" else pack(sampler)
    with ExitStack() as stack:
        workers = {}
        for share in np.array_split(range(len(seeds)), cores):
            arguments = shipped, [seeds[k] for k in share], tune
            pool = ProcessPoolExecutor(1, context, _start_worker, arguments)
            workers[tuple(share.tolist())] = stack.enter_context(pool)

        def advance(iterations: int) -> dict[int, Batch]:
            pending = {}
            with warnings.catch_warnings():  # the other threads are idle, and the child needs none
                warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
                for share, worker in workers.items():
                    with suppress(BrokenProcessPool):
                        pending[share] = worker.submit(_advance_in_worker, iterations)
            made: dict[int, Batch] = {}
            for share, future in pending.items():
                with suppress(BrokenProcessPool):
                    made |= zip(share, future.result(), strict=True)
            if not made:
                raise WorkersLost(
                    "every worker process died. If memory ran out, use fewer `cores`; in a script "
                    "on macOS or Windows, put the fit under `if __name__ == '__main__':`"
                )
            return made

        yield advance


def batches(advance: Advance, iterations: int) -> Iterator[tuple[int, dict[int, Batch]]]:
    """Yield lengths and batches of about half a second, until `iterations` are done."""
    length = 2
    while iterations > 0:
        length = min(length, iterations)
        started = time.perf_counter()
        each = advance(length)
        pace = (time.perf_counter() - started) / length
        yield length, each
        iterations -= length
        length = int(np.clip(_BATCH_SECONDS / pace, 2, 8 * length))
