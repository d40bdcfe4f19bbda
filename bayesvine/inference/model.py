"""A model's specification, and the choice of how to sample it."""

import platform
from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.classical.sequential import fit_trees
from bayesvine.classical.trees import KINDS
from bayesvine.data import as_table
from bayesvine.data.messages import warn
from bayesvine.families.registry import DEFAULT_FAMILIES, expand
from bayesvine.inference import joint, limits, sequential
from bayesvine.inference.compat import to_idata
from bayesvine.inference.convergence import ConvergenceWarning, assess
from bayesvine.inference.locating import locate, margins_mode
from bayesvine.inference.pointwise import with_log_likelihood
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.prior_draws import prior_groups
from bayesvine.inference.priors import Priors, edge_priors
from bayesvine.inference.progress import Report, progress
from bayesvine.inference.recording import data_groups
from bayesvine.inference.target import Target
from bayesvine.margins.binding import bind_table
from bayesvine.margins.collection import Margins
from bayesvine.numerics import threads
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure, checked_truncation

_METHODS = ("joint", "sequential")
_TUNE = 100
_VERSIONED = ("bayesvine", "pymc", "numba", "numpy", "scipy")


class VineModel:
    """A Bayesian vine on a table, specified but not yet sampled. The arguments are `fit`'s.

    Attributes
    ----------
    structure : Structure
        As given, or as selected from the data.
    """

    @threads.using()
    def __init__(
        self,
        data: Any,
        *,
        margins: Any = "ranks",
        structure: Structure | str = "rvine",
        families: Sequence[str] | str = DEFAULT_FAMILIES,
        priors: Priors | None = None,
        truncation: int | str | None = None,
        conditioning: Sequence[str] = (),
        two_stage: bool = False,
    ) -> None:
        self._priors = Priors() if priors is None else priors
        if not isinstance(self._priors, Priors):
            raise TypeError(f"priors must be a bayesvine.Priors, not {priors!r}")
        if not isinstance(structure, Structure) and structure not in KINDS:
            raise ValueError(f"structure must be a Structure or one of {KINDS}, not {structure!r}")
        families = [families] if isinstance(families, str) else list(map(str, families))
        groups = expand(families)
        choices = tuple(choice for group in groups for choice in group)
        table, automatic = as_table(data), truncation == "auto"
        names = tuple(table.columns)
        trees = checked_truncation(None if automatic else truncation, len(names))
        if isinstance(structure, Structure):
            structure = structure._in_order_of(names)
            trees = checked_truncation(min(trees, structure.truncation), len(names))
        together = _positions(conditioning, names, structure)
        limits.check_model(len(table), len(names), trees)

        self._options = {
            "structure": structure.matrix.tolist()
            if isinstance(structure, Structure)
            else structure,
            "families": families,
            "truncation": "auto" if automatic else trees,
            "conditioning": [names[j] for j in sorted(together)],
            "two_stage": bool(two_stage),
        }
        self._table, models = bind_table(table, margins, self._priors.margins, two_stage)
        self._margins, self._prior = Margins(models), edge_priors(self._priors, groups)
        self.structure, self._fits = fit_trees(
            self._margins.scores, names, structure, trees, choices, self._prior, automatic, together
        )
        self._network = Network.as_labelled(self.structure, choices)
        for label in self._priors.edges:
            self.structure._locate(label)

    @cached_property
    def _target(self) -> Target:
        with threads.using():
            return locate(self._network, self._fits, self._margins)

    @cached_property
    def pymc_model(self) -> Any:
        """The `pymc.Model` that `fit` samples: `family`, and whitened `xi` and `eta`."""
        from bayesvine.inference.graph import build_model

        return build_model(self._target, self.structure)

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> Any:
        """For ArviZ, the groups `prior` and `prior_predictive`; the latter on the uniform scale."""
        rng, rows = np.random.default_rng(seed), len(self._table)
        groups = prior_groups(
            self.structure, self._network, self._fits, count(draws, "draws"), rows, rng
        )
        return to_idata(groups | data_groups(self._table, self._network.choices))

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
        limits.check_draws(draws or 1, chains, len(self.structure.edges))
        entropy = _entropy(seed)
        seeds = np.random.SeedSequence(entropy).spawn(chains)
        with threads.using(cores), progress(progressbar) as report:
            if method == "sequential":
                tune, groups = 0, self._approximate(seeds, draws, report)
            else:
                model = self.pymc_model  # imports PyMC, which takes seconds
                from bayesvine.inference.steps import Sampler

                tune, workers = _TUNE if tune is None else int(tune), min(chains, threads.cores())
                sampler = Sampler(model, self._target, target_accept)
                groups = joint.sample(sampler, self.structure, seeds, draws, tune, workers, report)
        diagnosis = assess(groups)
        if not diagnosis.ok:
            warn(" ".join(diagnosis.findings), ConvergenceWarning)
        options = self._options | {"target_accept": float(target_accept)}
        post = self._posterior(groups, method=method, seed=entropy, tune=tune, options=options)
        return with_log_likelihood(post) if log_likelihood else post

    def _approximate(
        self, seeds: Sequence[np.random.SeedSequence], draws: int | None, report: Report
    ) -> dict[str, xr.Dataset]:
        structure, network, margins = self.structure, self._network, self._margins
        fits, eta = self._fits, np.zeros(margins.size)
        if margins.size:  # the copula moves the margins' mode, so fit the trees again there
            eta = margins_mode(network, fits, margins)
            again = structure.names, structure, structure.truncation, network.choices, self._prior
            _, fits = fit_trees(margins.forward(eta)[0], *again)
        target = Target.of(network, fits, margins, eta)
        draws = draws or -(-sequential.DRAWS // len(seeds))
        return sequential.sample(target, fits, structure, seeds, draws, report)

    def _plug_in(self) -> Posterior:
        """A single draw: each edge's likeliest family at its tree-by-tree mode."""
        target = Target.of(self._network, self._fits, self._margins)
        codes, xi, eta = (part[None, None] for part in (target.codes, *target.split(target.mode)))
        draws = target.record(self.structure, codes, xi, eta, np.random.SeedSequence(0))
        return self._posterior({"posterior": draws}, method="sequential", seed=0, tune=0)

    def _posterior(self, groups: dict[str, xr.Dataset], **settings: Any) -> Posterior:
        models = self._margins.models
        notes = [sequential.APPROXIMATION] if settings["method"] == "sequential" else []
        notes += dict.fromkeys(model.approximation for model in models if model.approximation)
        settings |= {
            "margins": [model.spec for model in models],
            "priors": self._priors._describe(),
            "approximations": notes,
            "versions": {"python": platform.python_version()}
            | {name: version(name) for name in _VERSIONED},
        }
        groups |= data_groups(self._table, self._network.choices)
        return Posterior(self.structure, groups, settings)

    def __repr__(self) -> str:
        rows, columns = self._table.shape
        return f"VineModel on {rows:,} rows and {columns} columns\n{self.structure}"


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


def _positions(conditioning: Any, names: tuple[str, ...], structure: Any) -> frozenset[int]:
    wanted = [conditioning] if isinstance(conditioning, str) else list(map(str, conditioning))
    if wanted and isinstance(structure, Structure):
        raise ValueError("conditioning guides the selection of a structure, but one was given")
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"conditioning names {unknown[0]!r}, which is not among {list(names)}")
    return frozenset(map(names.index, wanted))


def _entropy(seed: Seed) -> int:
    """A seed that can be recorded, even if none was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return count(seed, "seed", 0)
