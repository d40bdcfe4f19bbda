"""Running chains side by side, in short legs.

`pm.sample` compiles several functions for every fit and cannot go on once it has stopped. Legs
let a run continue until it has converged, and leave every chain the same length after Ctrl-C.
A chain's draws depend on its seed alone, not on the legs or on the number of cores.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from bayesvine.inference.compat import start_chain

Leg: TypeAlias = dict[str, np.ndarray]
"""Values and statistics by name, with the iteration as the first axis."""

_LEG_SECONDS = 0.5


class Chains:
    """Some of a fit's chains, living in one process."""

    def __init__(self, sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int) -> None:
        self._iterations = [self._iterate(sampler, np.random.default_rng(s), tune) for s in seeds]

    @staticmethod
    def _iterate(sampler: Any, rng: np.random.Generator, tune: int) -> Iterator[dict[str, Any]]:
        point, step = sampler.start(rng), sampler.step()
        start_chain(step, rng, tune, 0)
        for done in range(sys.maxsize):
            if done == tune:
                step.stop_tuning()
            point, stats = step.step(point)
            known = ChainMap(*stats)
            kept = {name: value for name, value in point.items() if name != "clean"}  # one a row
            yield kept | {name: known[name] for name in sampler.statistics}

    def advance(self, iterations: int) -> list[Leg]:
        legs = []
        with np.errstate(all="ignore"):  # NUTS rejects what overflows
            for chain in self._iterations:
                records = [next(chain) for _ in range(iterations)]
                legs.append({name: np.array([r[name] for r in records]) for name in records[0]})
        return legs


_resident: list[Chains] = []


def _settle(sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    threadpool_limits(1)
    sampler = cloudpickle.loads(sampler) if isinstance(sampler, bytes) else sampler
    _resident[:] = [Chains(sampler, seeds, tune)]


def _exit_with_parent() -> None:
    """A killed notebook kernel must not leave its workers behind."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _advance(iterations: int) -> list[Leg]:
    return _resident[0].advance(iterations)


def _start_method() -> str:
    return "fork" if sys.platform == "linux" else "spawn"


@contextmanager
def running(
    sampler: Any, seeds: Sequence[np.random.SeedSequence], tune: int, cores: int
) -> Iterator[Callable[[int], list[Leg]]]:
    """A function that advances every chain by some iterations."""
    if cores == 1 or multiprocessing.current_process().daemon:
        yield Chains(sampler, seeds, tune).advance
        return
    # One throwaway iteration loads the kernels here, so that workers do not each compile them.
    Chains(sampler, [np.random.SeedSequence(0)], tune).advance(1)
    context = multiprocessing.get_context(_start_method())
    shipped = sampler if _start_method() == "fork" else cloudpickle.dumps(sampler)
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                ProcessPoolExecutor(1, context, _settle, (shipped, [seeds[k] for k in share], tune))
            )
            for share in np.array_split(range(len(seeds)), cores)
        ]

        def advance(iterations: int) -> list[Leg]:
            with warnings.catch_warnings():  # the other threads are idle, and the child needs none
                warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
                pending = [worker.submit(_advance, iterations) for worker in workers]
            return [leg for future in pending for leg in future.result()]

        yield advance


def legs(advance: Callable[[int], list[Leg]], iterations: int) -> Iterator[Leg]:
    """Legs of about half a second that add up to `iterations`, with the chain as a first axis."""
    length = 2
    while iterations > 0:
        length, started = min(length, iterations), time.perf_counter()
        each = advance(length)
        pace = (time.perf_counter() - started) / length
        yield {name: np.stack([leg[name] for leg in each]) for name in each[0]}
        iterations -= length
        length = int(np.clip(_LEG_SECONDS / pace, 2, 8 * length))
