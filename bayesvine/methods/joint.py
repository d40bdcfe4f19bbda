"""`method="joint"`: run MCMC chains on the exact posterior until they have converged."""

import numpy as np
import xarray as xr

from bayesvine.execution import interrupts
from bayesvine.mcmc.chains import Batch, Batches, WorkersLost, batches, joined, running
from bayesvine.mcmc.sampler import STATISTICS, Sampler
from bayesvine.messages import warn
from bayesvine.methods.costs import announce_if_long
from bayesvine.methods.method import Run, Sampled, Target
from bayesvine.model.blocks import Groups
from bayesvine.model.joint import JointModel
from bayesvine.model.recording import numbered
from bayesvine.numerics import threads
from bayesvine.results.convergence import LEAST_ESS, ConvergenceWarning, Diagnosis, assess

_FIRST_DRAWS = 1600  # over all chains, when `draws` is not given
_FIRST_DRAWS_IF_LARGE = 1200
_LARGE = 5000  # values in the table
_MOST_DRAWS = 24_000
_MOST_VALUES = 20_000_000  # draws times edges; fewer if a draw has many states or parameters
_HOPELESSLY_DIVERGENT = 0.003  # above this share of divergences, more draws will not help


def sample(target: Target, run: Run) -> Sampled:
    """Run one chain for each seed.

    If `run.draws` is None, the chains continue until they have converged or reached a limit.
    Ctrl-C, or the loss of the workers, keeps the draws made so far.
    """
    seeds, draws, tune, target_accept, report, client = run
    cores = min(len(seeds), threads.cores())
    iterations = (tune or 0) * len(seeds) + (draws * len(seeds) if draws else _FIRST_DRAWS)
    announce_if_long(target, iterations / (cores if client is None else len(seeds)))
    model = target.at_mode()
    tune = model.copula.tags.warm_up if tune is None else int(tune)
    sampler = Sampler(model, target_accept)
    kept: list[Batches] = []

    def recorded() -> Groups:
        chains = list(joined(kept).values())
        trace = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
        groups = model.record(trace, seeds[0])
        statistics = xr.Dataset({name: (("chain", "draw"), trace[name]) for name in STATISTICS})
        return groups | {"sample_stats": numbered(statistics).merge(groups.get("sample_stats", {}))}

    first_draws = _FIRST_DRAWS_IF_LARGE if model.margins.cells.size > _LARGE else _FIRST_DRAWS
    goal = tune + (draws or -(-first_draws // len(seeds)))
    done = 0
    converged = None
    try:
        with running(sampler, dict(enumerate(seeds)), tune, cores, client) as start:
            warm_up_batches = []
            for length, by_chain in batches(start, tune):
                warm_up_batches.append(
                    {k: _copula_variables(model, batch) for k, batch in by_chain.items()}
                )
                done += length
                report("Warming up", done, goal)
            while done < goal:
                warm_up = joined(warm_up_batches) if warm_up_batches and not kept else None
                for length, by_chain in batches(start, goal - done, warm_up):
                    interrupts.defer()
                    kept.append(by_chain)
                    done += length
                    report("Sampling", done, goal)
                groups = recorded()
                if not draws:
                    diagnosis = assess(groups)
                    converged = diagnosis if diagnosis.ok else None
                    goal += _further_draws(groups, diagnosis)
    except (KeyboardInterrupt, WorkersLost) as error:
        if not kept:
            raise
        groups = recorded()
        cause = str(error) if isinstance(error, WorkersLost) else "sampling was interrupted"
        made = groups["posterior"].sizes["draw"]
        warn(f"{cause}; keeping {made:,} draws of each chain", ConvergenceWarning)
    if lost := len(seeds) - len(kept[-1]):
        warn(
            f"a worker process died, perhaps for want of memory, and {lost} of the {len(seeds)} "
            "chains were lost; the others' draws are kept. To get all the chains, fit again with "
            "fewer `cores`",
            ConvergenceWarning,
        )
    return Sampled(groups, (), tune, converged)


def _copula_variables(model: JointModel, batch: Batch) -> Batch:
    """Return the copula's variables in a batch of draws. The moves adapt to these alone."""
    return {name: values for name, values in batch.items() if name in model.copula.variables}


def _further_draws(groups: Groups, diagnosis: Diagnosis) -> int:
    """Return how many more draws each chain should make, or 0 to stop."""
    chains, draws, edges = groups["posterior"]["tau"].shape
    divergent = (diagnosis.divergences or 0) > _HOPELESSLY_DIVERGENT * draws * chains
    if diagnosis.ok or (divergent and len(diagnosis.findings) == 1):
        return 0
    states = groups["states"]["state"][0, 0].size if "states" in groups else 0
    growth = np.clip(np.nan_to_num(LEAST_ESS / diagnosis.min_ess - 1), 0.12, 1.0)
    values_per_draw = max(edges, states // 2, groups["posterior"]["params"][0, 0].size // 4)
    most = min(_MOST_DRAWS, _MOST_VALUES // values_per_draw) // chains
    return max(0, min(int(draws * growth), most - draws))
