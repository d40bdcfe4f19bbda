"""What every Bayesian model shares: its `fit` method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.data.messages import warn
from bayesvine.inference import joint, limits, sequential
from bayesvine.inference.convergence import ConvergenceWarning, assess
from bayesvine.inference.pointwise import with_log_likelihood
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.progress import Report, progress
from bayesvine.inference.specification import Specification
from bayesvine.numerics import threads
from bayesvine.vines.arguments import Seed, count

_METHODS = ("joint", "sequential")
_TUNE, _LEARNING_TUNE = 100, 500


class Model(ABC):
    _spec: Specification
    _edge_count: int

    @abstractmethod
    def _sampler(self, target_accept: float) -> Any: ...

    def _approximate(
        self, seeds: Sequence[np.random.SeedSequence], draws: int, report: Report
    ) -> tuple[xr.Dataset, list[str]]:
        """Draws by the sequential method, and what they must say about themselves."""
        raise ValueError("this model needs method='joint'")

    @abstractmethod
    def _posterior(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> Posterior: ...

    def fit(
        self,
        *,
        method: str = "joint",
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        seed: Seed = None,
        target_accept: float = 0.8,
        log_likelihood: bool = False,
        progressbar: bool = True,
    ) -> Posterior:
        """Sample the posterior. The arguments are those of `bayesvine.fit`."""
        check_sampling(method, draws, tune, chains, cores, target_accept)
        limits.check_draws(draws or 1, chains, self._edge_count)
        if log_likelihood:
            limits.check_pointwise((draws or 1) * chains, len(self._spec.table))
        entropy, notes = recordable(seed), list[str]()
        seeds = np.random.SeedSequence(entropy).spawn(chains)
        with threads.using(cores), progress(progressbar) as report:
            if method == "sequential":
                drawn, notes = self._approximate(
                    seeds, draws or -(-sequential.DRAWS // chains), report
                )
                tune, groups = 0, {"posterior": drawn}
            else:
                usual = _LEARNING_TUNE if self._spec.learning else _TUNE
                tune, workers = usual if tune is None else int(tune), min(chains, threads.cores())
                sampler = self._sampler(target_accept)
                groups = joint.sample(sampler, seeds, draws, tune, workers, report)
        diagnosis = assess(groups)
        if not diagnosis.ok:
            warn(" ".join(diagnosis.findings), ConvergenceWarning)
        notes += [m.approximation for m in self._spec.margins.models if m.approximation]
        options = self._spec.options | {"target_accept": float(target_accept)}
        settings = self._spec.settings(
            notes, method=method, seed=entropy, tune=tune, options=options
        )
        post = self._posterior(groups, settings)
        try:
            return with_log_likelihood(post) if log_likelihood else post
        except ValueError as error:  # the run outgrew the limit, and its draws must not be lost
            warn(f"the log-likelihood is left out: {error}", UserWarning)
            return post


class TableModel(Model):
    """A model that a backtest can refit."""

    @abstractmethod
    def _at_the_mode(self) -> xr.Dataset:
        """A single draw."""

    def _plug_in(self) -> Posterior:
        settings = self._spec.settings([], method="sequential", seed=0, tune=0)
        return self._posterior({"posterior": self._at_the_mode()}, settings)


def check_sampling(
    method: str, draws: Any, tune: Any, chains: Any, cores: Any, target_accept: float
) -> None:
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept must be between 0 and 1, not {target_accept!r}")
    count(chains, "chains")
    for name, value, least in [("draws", draws, 1), ("tune", tune, 0), ("cores", cores, 1)]:
        if value is not None:
            count(value, name, least)


def recordable(seed: Seed) -> int:
    """A seed that can be recorded, even if none was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return count(seed, "seed", 0)
