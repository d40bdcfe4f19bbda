"""Many fits at once, through joblib, with each finished one kept on disk."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from bayesvine.execution.progress import Report, progress
from bayesvine.execution.shipping import pack, unpack
from bayesvine.numerics import cache as disk
from bayesvine.numerics import threads

_BATCHES, _WORTH_WORKERS = 20, 15.0  # seconds


def run_jobs(
    function: Callable[..., Any],
    jobs: Mapping[str, tuple],
    folder: Path | None,
    cores: int | None,
    client: Any,
    report: Report,
) -> list[Any]:
    """`function` of each job's arguments, in order. Results must be JSON.

    A job's key must change with anything that its result depends on. The package's own source
    is added here, so that an upgrade reuses nothing.
    """
    files = {key: f"{disk.digest(key, disk.package_digest())}.window" for key in jobs}
    stored = {key: disk.read(files[key], folder) if folder else None for key in jobs}
    results = {key: json.loads(content) for key, content in stored.items() if content is not None}
    pending = {key: (function, jobs[key]) for key in jobs if key not in results}
    report("Fitting", len(results), len(jobs))
    with nullcontext() if client is None else joblib.parallel_config("dask", client=client):
        workers = -1 if client is not None else max(min(cores or threads.cores(), len(pending)), 1)
        shipped = (
            joblib.delayed(_keyed)(key, job if workers == 1 else pack(job))
            for key, job in pending.items()
        )
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        for key, text in parallel(shipped):
            if folder:
                disk.write(files[key], text.encode(), folder)
            results[key] = json.loads(text)
            report("Fitting", len(results), len(jobs))
    return [results[key] for key in jobs]


def _keyed(key: str, job: tuple | bytes) -> tuple[str, str]:
    function, arguments = unpack(job) if isinstance(job, bytes) else job
    with threads.using(1):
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
    """So many results of `function`, each with a random stream of its own.

    The first is timed here: starting workers takes seconds, which quick ones would not repay.
    """
    with progress(progressbar) as report:
        _batch(function, subject, seed, range(1))  # loads any kernels
        started, results = time.perf_counter(), _batch(function, subject, seed, range(1))
        quick = (time.perf_counter() - started) * count < _WORTH_WORKERS
        size = -(-count // _BATCHES)
        jobs = {
            str(k): (function, subject, seed, range(k, min(k + size, count)))
            for k in range(1, count, size)
        }
        batches = run_jobs(_batch, jobs, None, cores or (1 if quick else None), client, report)
    return results + [result for batch in batches for result in batch]


def _batch(function: Callable[..., Any], subject: Any, seed: int, numbers: range) -> list[Any]:
    return [function(subject, np.random.default_rng([seed, 1, number])) for number in numbers]
