"""Running many independent jobs in parallel with joblib, optionally with checkpoints on disk."""

import json
import math
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from bayesvine.execution import interrupts
from bayesvine.execution.progress import Report, progress
from bayesvine.execution.shipping import pack, unpack
from bayesvine.messages import warn
from bayesvine.numerics import cache as disk
from bayesvine.numerics import threads

_BATCHES = 20
_SECONDS_WORTH_WORKERS = 15.0  # Less work than this is done without starting worker processes.


def run_jobs(
    function: Callable[..., Any],
    jobs: Mapping[str, tuple],
    folder: Path | None,
    cores: int | None,
    client: Any,
    report: Report,
) -> list[Any]:
    """Return `function(*arguments)` for each job, in the order of `jobs`.

    `jobs` maps a key to a tuple of arguments, and the results must be serialisable as JSON. The
    jobs run on the Dask `client` if there is one, and otherwise in up to `cores` processes.

    If `folder` is given, each result is saved there, and a later call reuses it. So a job's key
    must change with everything that its result depends on. A hash of the package's source is added
    to the key, so that results from another version are never reused.
    """
    files = {key: f"{disk.digest(key, disk.package_digest())}.window" for key in jobs}
    stored = {key: disk.read(files[key], folder) if folder else None for key in jobs}
    results = {key: json.loads(content) for key, content in stored.items() if content is not None}
    pending = {key: (function, jobs[key]) for key in jobs if key not in results}
    report("Fitting", len(results), len(jobs))
    with nullcontext() if client is None else joblib.parallel_config("dask", client=client):
        workers = -1 if client is not None else max(min(cores or threads.cores(), len(pending)), 1)
        shipped = (
            joblib.delayed(_run_job)(key, job if workers == 1 else pack(job))
            for key, job in pending.items()
        )
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        for key, text in parallel(shipped):
            if folder and (error := disk.write(files[key], text.encode(), folder)):
                folder = None
                warn(f"The run goes on without checkpoints: {error.strerror or error}", UserWarning)
            results[key] = json.loads(text)
            report("Fitting", len(results), len(jobs))
    return [results[key] for key in jobs]


def _run_job(key: str, job: tuple | bytes) -> tuple[str, str]:
    """Run one job on one core, and return its key and its result as JSON.

    A fit that Ctrl-C has cut short must not pass for a whole one, nor be kept as a checkpoint.
    """
    function, arguments = unpack(job) if isinstance(job, bytes) else job
    with threads.using(1), interrupts.all_or_nothing():
        return key, json.dumps(function(*arguments))


def replicated(
    function: Callable[[Any, np.random.Generator], Any],
    subject: Any,
    count: int,
    seed: int,
    cores: int | None,
    progressbar: bool,
    client: Any = None,
) -> list[Any]:
    """Return `count` results of `function(subject, rng)`, each with its own random generator.

    Starting worker processes takes seconds. So the first replication is timed, and unless `cores`
    is given, workers are started only if the whole task is long enough to gain from them.
    """
    with progress(progressbar) as report:
        # This first run loads the compiled kernels, which must not count in the timing.
        _batch(function, subject, seed, range(1))
        started = time.perf_counter()
        results = _batch(function, subject, seed, range(1))
        is_quick = (time.perf_counter() - started) * count < _SECONDS_WORTH_WORKERS
        batch_size = math.ceil(count / _BATCHES)
        jobs = {
            str(k): (function, subject, seed, range(k, min(k + batch_size, count)))
            for k in range(1, count, batch_size)
        }
        batches = run_jobs(_batch, jobs, None, cores or (1 if is_quick else None), client, report)
    return results + [result for batch in batches for result in batch]


def _batch(function: Callable[..., Any], subject: Any, seed: int, numbers: range) -> list[Any]:
    return [function(subject, np.random.default_rng([seed, 1, number])) for number in numbers]
