"""Running chains in parallel, in short batches of iterations.

Batches let a run continue until it has converged, and leave every chain the same length after
Ctrl-C. For given seeds, the draws do not depend on the batches, or on where the chains run.
"""

import multiprocessing
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from bayesvine.execution import interrupts
from bayesvine.execution.shipping import pack, unpack
from bayesvine.mcmc.sampler import Chain, Sampler
from bayesvine.mcmc.workers import Worker, WorkerDied
from bayesvine.model.blocks import Point
from bayesvine.numerics import threads

Batch: TypeAlias = dict[str, np.ndarray]
"""One chain's values and statistics by name, with the iteration as the first axis."""

Batches: TypeAlias = dict[int, Batch]
"""A batch for each chain, by the chain's number."""

Seeds: TypeAlias = dict[int, np.random.SeedSequence]

Collect: TypeAlias = Callable[[], Batches]
"""Waits for the iterations that were started, and returns a batch for each surviving chain."""

Start: TypeAlias = Callable[..., Collect]
"""Starts some iterations of every chain. It takes the arguments of `Chains.advance`."""


class WorkersLost(RuntimeError):
    """Every process that ran a chain has died."""


_BATCH_SECONDS = 0.35


class Chains:
    """The chains that run in one process. `seeds` maps each chain's number to its seed."""

    def __init__(self, sampler: Sampler, seeds: Seeds, tune: int) -> None:
        self._chains = {number: Chain(sampler, seed, tune) for number, seed in seeds.items()}

    def advance(self, iterations: int, warm_up: Batches | None = None) -> Batches:
        """Run each chain for more iterations, and return what it recorded.

        If `warm_up` is given, each chain's moves first learn from the other chains' batches in it.
        """
        results = {}
        with np.errstate(all="ignore"):  # NUTS rejects what overflows
            for number, chain in self._chains.items():
                if warm_up:
                    others = [batch for other, batch in warm_up.items() if other != number]
                    chain.learn_from([point for batch in others for point in _points(batch)])
                records = []
                for _ in range(iterations):
                    interrupts.check()
                    records.append(next(chain))
                results[number] = {
                    name: np.array([record[name] for record in records]) for name in records[0]
                }
        return results


def _points(batch: Batch) -> list[Point]:
    """Return a batch as a list with one point for each iteration."""
    return [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]


def joined(parts: Sequence[Batches]) -> Batches:
    """Concatenate consecutive batches, for each chain that survived to the last one."""
    return {
        number: {name: np.concatenate([part[number][name] for part in parts]) for name in batch}
        for number, batch in parts[-1].items()
    }


def _advancer(sampler: Sampler, seeds: Seeds, tune: int) -> Callable[..., Batches]:
    return Chains(sampler, seeds, tune).advance


def _start_method() -> str:
    return "fork" if sys.platform == "linux" else "spawn"


class _RemoteChains(Chains):
    """Chains that run as an actor on a Dask worker."""

    def __init__(self, packed: bytes, seeds: Seeds, tune: int) -> None:
        super().__init__(unpack(packed), seeds, tune)

    def advance(self, iterations: int, warm_up: Batches | None = None) -> Batches:
        with threads.using(1):
            return super().advance(iterations, warm_up)


@contextmanager
def running(
    sampler: Sampler, seeds: Seeds, tune: int, cores: int, client: Any = None
) -> Iterator[Start]:
    """Set up a chain for each seed, and yield the function that starts their iterations.

    The chains run on the Dask cluster `client` if there is one, and otherwise in `cores` processes.
    """
    with interrupts.undisguised(), ExitStack() as stack:
        if client is None and (cores == 1 or multiprocessing.current_process().daemon):
            chains = Chains(sampler, seeds, tune)
            yield lambda *arguments: partial(chains.advance, *arguments)
            return
        # Two throwaway iterations load the kernels here, so that workers do not each compile them.
        Chains(sampler, {0: np.random.SeedSequence(0)}, tune).advance(2)
        if client is None:
            workers = _processes(sampler, seeds, tune, cores, stack)
        else:
            workers = _actors(sampler, seeds, tune, client, stack)
        yield partial(_started, workers)


_Workers: TypeAlias = list[Start]
"""For each worker, the function that starts its own chains. Collecting may raise `WorkerDied`."""


def _shares(chains: int, workers: int) -> list[tuple[int, ...]]:
    """Divide the chains' numbers as evenly as possible among the workers."""
    return [tuple(share.tolist()) for share in np.array_split(range(chains), min(chains, workers))]


def _processes(sampler: Sampler, seeds: Seeds, tune: int, cores: int, stack: ExitStack) -> _Workers:
    """Give each local process a share of the chains. `stack` shuts the processes down."""
    workers: _Workers = []
    for share in _shares(len(seeds), cores):
        build = partial(_advancer, sampler, {k: seeds[k] for k in share}, tune)
        worker = Worker(build, _start_method())
        stack.callback(worker.stop)
        workers.append(worker.submit)
    return workers


def _actors(sampler: Sampler, seeds: Seeds, tune: int, client: Any, stack: ExitStack) -> _Workers:
    """Give each Dask worker one actor, with a share of the chains.

    More actors would gain nothing, because a worker runs all its actors in one thread.
    """
    if not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a distributed.Client, not {type(client).__name__}")
    client.wait_for_workers(1)
    addresses = sorted(client.nthreads())
    packed = pack(sampler)
    futures = {}
    for address, share in zip(addresses, _shares(len(seeds), len(addresses)), strict=False):
        seeds_of_share = {k: seeds[k] for k in share}
        options = {"workers": [address], "actor": True, "pure": False}
        futures[share] = client.submit(_RemoteChains, packed, seeds_of_share, tune, **options)
        stack.callback(futures[share].release)
    # Dask may run an actor's calls out of order, so a local thread sends them one at a time.
    return [
        partial(_submitted, stack.enter_context(ThreadPoolExecutor(1)), future.result())
        for future in futures.values()
    ]


def _submitted(sender: ThreadPoolExecutor, actor: Any, *arguments: Any) -> Collect:
    return sender.submit(_advance_on_actor, actor, *arguments).result


def _advance_on_actor(actor: Any, *arguments: Any) -> Batches:
    """Advance an actor's chains, and report a dead worker as a local one is reported."""
    try:
        return actor.advance(*arguments).result()
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, OSError) or "lost" in str(error):  # as Dask reports a dead worker
            raise WorkerDied from error
        raise


def _started(workers: _Workers, *arguments: Any) -> Collect:
    """Start every worker, and return the function that collects the survivors' results."""
    pending = [start(*arguments) for start in workers]

    def collect() -> Batches:
        results: Batches = {}
        for answer in pending:
            with suppress(WorkerDied):
                results |= answer()
        if not results:
            raise WorkersLost(
                "every worker process died. If memory ran out, use fewer `cores`; in a script on "
                "macOS or Windows, put the fit under `if __name__ == '__main__':`"
            )
        return results

    return collect


def batches(
    start: Start, iterations: int, warm_up: Batches | None = None
) -> Iterator[tuple[int, Batches]]:
    """Run the iterations in batches, and yield each batch's length and results.

    The length adapts so that a batch takes about a third of a second. The next batch is queued
    before the current one is collected, so that no worker waits for a slower one.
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
        results = collect()
        seconds_each = (time.perf_counter() - began) / size
        yield size, results
        interrupts.check()
        length = int(np.clip(_BATCH_SECONDS / seconds_each, 2, 3 * size + 1))
