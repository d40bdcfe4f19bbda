"""The exact sampler's run: warm up, draw, and go on until the chains have converged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.data.messages import warn
from bayesvine.inference.chains import Leg, legs, running
from bayesvine.inference.convergence import LEAST_ESS, ConvergenceWarning, assess
from bayesvine.inference.progress import Report
from bayesvine.inference.recording import statistics_dataset

_FIRST_DRAWS, _MOST_DRAWS = 1600, 24_000  # over all chains, when `draws` is left open
_MOST_VALUES = 20_000_000  # draws times edges, or times half the hidden states, likewise


def sample(
    sampler: Any,
    seeds: Sequence[np.random.SeedSequence],
    draws: int | None,
    tune: int,
    cores: int,
    report: Report,
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`. Ctrl-C keeps the draws made so far."""
    kept: list[Leg] = []
    goal, done = draws or -(-_FIRST_DRAWS // len(seeds)), 0
    try:
        with running(sampler, seeds, tune, cores) as advance:
            for leg in legs(advance, tune):
                done += leg["energy"].shape[1]
                report("Warming up", done, tune + goal)
            while True:
                for leg in legs(advance, tune + goal - done):
                    kept.append(leg)
                    done += leg["energy"].shape[1]
                    report("Sampling", done, tune + goal)
                groups = _record(sampler, kept, seeds[0])
                more = 0 if draws else _further(groups)
                if not more:
                    return groups
                goal += more
    except KeyboardInterrupt:
        if not kept:
            raise
        groups = _record(sampler, kept, seeds[0])
        made = groups["posterior"].sizes["draw"]
        warn(f"sampling was interrupted; keeping {made:,} draws a chain", ConvergenceWarning)
        return groups


def _further(groups: dict[str, xr.Dataset]) -> int:
    """How many more draws each chain should make."""
    diagnosis, (chains, draws, edges) = assess(groups), groups["posterior"]["tau"].shape
    states = groups["posterior"]["state"][0, 0].size if "state" in groups["posterior"] else 0
    divergent = (diagnosis.divergences or 0) > 0.003 * draws * chains
    if diagnosis.ok or (divergent and len(diagnosis.findings) == 1):  # more draws will not help
        return 0
    growth = np.clip(np.nan_to_num(1.15 * LEAST_ESS / diagnosis.min_ess - 1), 0.3, 1.0)
    most = min(_MOST_DRAWS, _MOST_VALUES // max(edges, states // 2)) // chains
    return max(0, min(int(draws * growth), most - draws))


def _record(
    sampler: Any, kept: Sequence[Leg], seed: np.random.SeedSequence
) -> dict[str, xr.Dataset]:
    trace = {name: np.concatenate([leg[name] for leg in kept], axis=1) for name in kept[0]}
    draws, statistics = sampler.record(trace, seed), statistics_dataset(trace, sampler.statistics)
    if "outlier_share" in statistics:  # PyMC knows it as a step's statistic, but it is a parameter
        draws["outlier_share"] = statistics["outlier_share"]
    return {
        "posterior": draws,
        "sample_stats": statistics.drop_vars("outlier_share", errors="ignore"),
    }
