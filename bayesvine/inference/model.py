"""A model's specification, and the choice of how to sample it."""

import platform
from collections.abc import Sequence
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.classical.links import Linker
from bayesvine.classical.selection import Selection
from bayesvine.classical.sequential import fit_every_edge, fit_trees
from bayesvine.classical.trees import KINDS
from bayesvine.data import as_table
from bayesvine.data.messages import warn
from bayesvine.families.registry import DEFAULT_FAMILIES, expand
from bayesvine.inference import joint, limits, sequential, tree_draws
from bayesvine.inference.atlas import Atlas
from bayesvine.inference.compat import to_idata
from bayesvine.inference.convergence import ConvergenceWarning, assess
from bayesvine.inference.locating import locate, margins_mode
from bayesvine.inference.pointwise import with_log_likelihood
from bayesvine.inference.posterior import Posterior, most_visited
from bayesvine.inference.prior_draws import prior_groups
from bayesvine.inference.priors import Priors, edge_priors, structure_prior, with_fixed_families
from bayesvine.inference.progress import Report, progress
from bayesvine.inference.recording import data_groups
from bayesvine.inference.target import Target
from bayesvine.margins.binding import bind_table
from bayesvine.margins.collection import Margins
from bayesvine.numerics import threads
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.edges import pair_of
from bayesvine.vines.markets import MarketVine
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure, checked_truncation

_METHODS = ("joint", "sequential")
_TUNE, _LEARNING_TUNE = 100, 500
_VERSIONED = ("bayesvine", "pymc", "numba", "numpy", "scipy")


class VineModel:
    """A Bayesian vine on a table, specified but not yet sampled. The arguments are `fit`'s.

    Attributes
    ----------
    structure : Structure
        As given, or as selected from the data. With "learn", it is only the greedy choice.
    """

    @threads.using()
    def __init__(
        self,
        data: Any,
        *,
        margins: Any = "ranks",
        structure: Structure | Selection | MarketVine | str = "rvine",
        families: Sequence[str] | str = DEFAULT_FAMILIES,
        priors: Priors | None = None,
        truncation: int | str | None = None,
        conditioning: Sequence[str] = (),
        two_stage: bool = False,
    ) -> None:
        self._priors = Priors() if priors is None else priors
        if not isinstance(self._priors, Priors):
            raise TypeError(f"priors must be a bayesvine.Priors, not {priors!r}")
        self._learning, rule = isinstance(structure, str) and structure == "learn", _rule(structure)
        if self._priors.structure and not self._learning:
            raise ValueError("Priors(structure=...) is for structure='learn'")
        families = [families] if isinstance(families, str) else list(map(str, families))
        groups = expand(families)
        choices = tuple(choice for group in groups for choice in group)
        table, automatic = as_table(data), truncation == "auto"
        names = tuple(table.columns)
        trees = checked_truncation(None if automatic else truncation, len(names))
        if isinstance(rule, Structure):
            rule = rule._in_order_of(names)
            trees = checked_truncation(min(trees, rule.truncation), len(names))
        together = _positions(
            conditioning, names, isinstance(rule, Selection) and not self._learning
        )
        limits.check_model(len(table), len(names), trees)
        self._structure_prior = structure_prior(self._priors, names)
        self._options = {
            "structure": _described(structure),
            "families": families,
            "truncation": "auto" if automatic else trees,
            "conditioning": [names[j] for j in sorted(together)],
            "two_stage": bool(two_stage),
        }

        self._table, models = bind_table(table, margins, self._priors.margins, two_stage)
        self._margins, prior = Margins(models), edge_priors(self._priors, groups)
        if isinstance(structure, MarketVine):
            prior = with_fixed_families(prior, structure.fixed_families, choices)
        self._linker = partial(Linker, names=names, choices=choices, prior=prior)
        linker = self._linker(
            self._margins.scores, remember=isinstance(rule, Selection) and rule.exhaustive
        )
        self.structure, self._fits = fit_trees(linker, rule, trees, automatic, together)
        self._network = Network.as_labelled(self.structure, choices)
        for label in self._priors.edges:
            pair_of(label, names) if self._learning else self.structure._locate(label)

    @cached_property
    def _target(self) -> Target:
        with threads.using():
            return locate(self._network, self._fits, self._margins)

    @cached_property
    def _eta(self) -> np.ndarray:
        """The copula moves the margins' mode."""
        margins = self._margins
        return margins_mode(self._network, self._fits, margins) if margins.size else np.zeros(0)

    def _relinker(self, remember: bool = False) -> Linker:
        return self._linker(self._margins.forward(self._eta)[0], remember=remember)

    @cached_property
    def _atlas(self) -> Atlas:
        greedy = self.structure
        limits.check_learning(len(greedy.names), greedy.truncation)
        with threads.using():
            fits = fit_every_edge(self._relinker(), greedy.truncation)
            return Atlas(
                fits, self._structure_prior, greedy._pairs, self._network, self._margins, self._eta
            )

    @cached_property
    def pymc_model(self) -> Any:
        """The `pymc.Model` that `fit` samples: `family`, and whitened `xi` and `eta`."""
        from bayesvine.inference.graph import build_learning_model, build_model

        if self._learning:
            return build_learning_model(self._atlas)
        return build_model(self._target, self.structure)

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> Any:
        """For ArviZ, the groups `prior` and `prior_predictive`; the latter on the uniform scale.

        They are for the attribute `structure`, also when the structure is to be learnt.
        """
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
                draws = draws or -(-sequential.DRAWS // chains)
                tune, (groups, notes) = 0, self._approximate(seeds, draws, report)
            else:
                tune, workers = (
                    (_LEARNING_TUNE if self._learning else _TUNE) if tune is None else int(tune),
                    min(chains, threads.cores()),
                )
                sampler, notes = self._sampler(target_accept), []
                groups = joint.sample(sampler, seeds, draws, tune, workers, report)
        diagnosis = assess(groups)
        if not diagnosis.ok:
            warn(" ".join(diagnosis.findings), ConvergenceWarning)
        options = self._options | {"target_accept": float(target_accept)}
        post = self._posterior(
            groups, notes, method=method, seed=entropy, tune=tune, options=options
        )
        return with_log_likelihood(post) if log_likelihood else post

    def _sampler(self, target_accept: float) -> Any:
        model = self.pymc_model  # imports PyMC, which takes seconds
        from bayesvine.inference.restructuring import StructureSampler
        from bayesvine.inference.steps import Sampler

        if self._learning:
            return StructureSampler(model, self._atlas, self.structure.names, target_accept)
        return Sampler(model, self._target, self.structure, target_accept)

    def _approximate(
        self, seeds: Sequence[np.random.SeedSequence], draws: int, report: Report
    ) -> tuple[dict[str, xr.Dataset], list[str]]:
        """The groups, and what they must say about themselves."""
        structure, trees, notes = (
            self.structure,
            self.structure.truncation,
            [sequential.APPROXIMATION],
        )
        linker = self._relinker(remember=self._learning)
        fits = fit_trees(linker, structure, trees)[1] if self._margins.size else self._fits
        target = Target.of(self._network, fits, self._margins, self._eta)
        if self._learning:
            shared = len(seeds) * tree_draws.structures_a_chain(len(fits), len(seeds), draws)
            groups = tree_draws.sample(
                linker, self._structure_prior, trees, target, seeds, draws, report
            )
            return groups, [*notes, tree_draws.APPROXIMATION.format(shared)]
        root = sequential.margins_root(target)
        return {
            "posterior": sequential.sample(target, root, fits, structure, seeds, draws, report)
        }, notes

    def _plug_in(self) -> Posterior:
        """A single draw: each edge's likeliest family at its tree-by-tree mode."""
        target = Target.of(self._network, self._fits, self._margins)
        codes, xi, eta = (part[None, None] for part in (target.codes, *target.split(target.mode)))
        draws = target.record(self.structure, codes, xi, eta, np.random.SeedSequence(0))
        return self._posterior(
            {"posterior": draws}, [sequential.APPROXIMATION], method="sequential", seed=0, tune=0
        )

    def _posterior(
        self, groups: dict[str, xr.Dataset], notes: list[str], **settings: Any
    ) -> Posterior:
        models = self._margins.models
        notes += dict.fromkeys(model.approximation for model in models if model.approximation)
        settings |= {
            "margins": [model.spec for model in models],
            "priors": self._priors._describe(),
            "approximations": notes,
            "versions": {"python": platform.python_version()}
            | {name: version(name) for name in _VERSIONED},
        }
        groups |= data_groups(self._table, self._network.choices)
        structure = most_visited(groups["posterior"]) if self._learning else self.structure
        return Posterior(structure, groups, settings)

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


def _rule(structure: Any) -> Structure | Selection:
    """What gives the one structure, or for "learn" the first guess."""
    if isinstance(structure, Structure | Selection):
        return structure
    if isinstance(structure, MarketVine):
        return structure.structure
    if not isinstance(structure, str) or structure not in (*KINDS, "learn"):
        raise ValueError(
            f"structure must be one of {(*KINDS, 'learn')}, or a Structure, Selection or "
            f"MarketVine, not {structure!r}"
        )
    return Selection("rvine" if structure == "learn" else structure)


def _positions(conditioning: Any, names: tuple[str, ...], selecting: bool) -> frozenset[int]:
    wanted = [conditioning] if isinstance(conditioning, str) else list(map(str, conditioning))
    if wanted and not selecting:
        raise ValueError(
            "conditioning guides the selection of a structure, not one given or learnt"
        )
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"conditioning names {unknown[0]!r}, which is not among {list(names)}")
    return frozenset(map(names.index, wanted))


def _described(structure: Any) -> Any:
    if isinstance(structure, Structure):
        return {"names": list(structure.names), "matrix": structure.matrix.tolist()}
    return str(structure)


def _entropy(seed: Seed) -> int:
    """A seed that can be recorded, even if none was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return count(seed, "seed", 0)
