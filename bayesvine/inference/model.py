"""A model's specification, and `fit`."""

from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from typing import Any

import joblib
import numpy as np
import xarray as xr

from bayesvine.classical.sequential import fit_trees
from bayesvine.classical.trees import KINDS
from bayesvine.data.messages import warn
from bayesvine.families.registry import DEFAULT_FAMILIES, expand
from bayesvine.inference import joint
from bayesvine.inference.compat import to_idata
from bayesvine.inference.convergence import ConvergenceWarning, assess
from bayesvine.inference.pointwise import with_log_likelihood
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.prior_draws import prior_groups
from bayesvine.inference.priors import Priors, edge_priors
from bayesvine.inference.progress import progress
from bayesvine.inference.recording import data_groups
from bayesvine.inference.target import Target, locate
from bayesvine.margins.binding import bind_table
from bayesvine.margins.collection import Margins
from bayesvine.numerics.threads import single_threaded
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure, checked_truncation

_METHODS = ("joint",)
_TUNE = 100


class VineModel:
    """A Bayesian vine on a table, specified but not yet sampled. The arguments are `fit`'s.

    Attributes
    ----------
    structure : Structure
        As given, or as selected from the data.
    """

    @single_threaded()
    def __init__(
        self,
        data: Any,
        *,
        margins: Any = "ranks",
        structure: Structure | str = "rvine",
        families: Sequence[str] | str = DEFAULT_FAMILIES,
        priors: Priors | None = None,
        truncation: int | None = None,
        two_stage: bool = False,
    ) -> None:
        self._priors = Priors() if priors is None else priors
        if not isinstance(self._priors, Priors):
            raise TypeError(f"priors must be a bayesvine.Priors, not {priors!r}")
        if not isinstance(structure, Structure) and structure not in KINDS:
            raise ValueError(f"structure must be a Structure or one of {KINDS}, not {structure!r}")
        groups = expand(families)
        choices = tuple(choice for group in groups for choice in group)
        self._table, models = bind_table(data, margins, self._priors.margins, two_stage)
        names = tuple(self._table.columns)
        trees = checked_truncation(truncation, len(names))
        if isinstance(structure, Structure):
            structure = structure._in_order_of(names)
            trees = min(trees, structure.truncation)

        self._margins, prior = Margins(models), edge_priors(self._priors, groups)
        self.structure, self._fits = fit_trees(
            self._margins.scores, names, structure, trees, choices, prior
        )
        self._network = Network.as_labelled(self.structure, choices)
        for label in self._priors.edges:
            self.structure._locate(label)

    @cached_property
    def _target(self) -> Target:
        with single_threaded():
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
        if method not in _METHODS:
            raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
        if not 0 < target_accept < 1:
            raise ValueError(f"target_accept must be between 0 and 1, not {target_accept!r}")
        draws = None if draws is None else count(draws, "draws")
        tune, chains = count(_TUNE if tune is None else tune, "tune", 0), count(chains, "chains")
        cores = min(chains, joblib.cpu_count() if cores is None else count(cores, "cores"))
        entropy = _entropy(seed)
        seeds = np.random.SeedSequence(entropy).spawn(chains)

        from bayesvine.inference.steps import Sampler  # imports PyMC, which takes seconds

        with single_threaded(), progress(progressbar) as report:
            sampler = Sampler(self.pymc_model, self._target, target_accept)
            groups = joint.sample(sampler, self.structure, seeds, draws, tune, cores, report)
        diagnosis = assess(groups)
        if not diagnosis.ok:
            warn(" ".join(diagnosis.findings), ConvergenceWarning)
        post = self._posterior(groups, method=method, seed=entropy, tune=tune)
        return with_log_likelihood(post) if log_likelihood else post

    def _posterior(self, groups: dict[str, xr.Dataset], **settings: Any) -> Posterior:
        models = self._margins.models
        settings |= {
            "margins": [model.spec for model in models],
            "priors": self._priors._describe(),
            "approximations": list(
                dict.fromkeys(m.approximation for m in models if m.approximation)
            ),
            "versions": {name: version(name) for name in ("bayesvine", "pymc", "numpy", "scipy")},
        }
        groups |= data_groups(self._table, self._network.choices)
        return Posterior(self.structure, groups, settings)

    def __repr__(self) -> str:
        rows, columns = self._table.shape
        return f"VineModel on {rows:,} rows and {columns} columns\n{self.structure}"


def _entropy(seed: Seed) -> int:
    """A seed that can be recorded, even if none was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return count(seed, "seed", 0)


def fit(
    data: Any,
    *,
    margins: Any = "ranks",
    structure: Structure | str = "rvine",
    families: Sequence[str] | str = DEFAULT_FAMILIES,
    priors: Priors | None = None,
    truncation: int | None = None,
    two_stage: bool = False,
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
    """The posterior of a vine copula, over every edge's family and parameters.

    Parameters
    ----------
    data : pandas or Polars DataFrame, or array, of shape (rows, variables)
        Returns, not prices. Incomplete rows are dropped, with a warning.
    margins : str, Margin, or mapping of these by column
        "ranks" (ranks with their uncertainty), "pseudo" (ranks taken as known), "uniform"
        (already on the copula scale), "normal", "skewt", "garch" (AR(1)-GJR-GARCH with skew-t
        innovations) or "auto" (each column's best by BIC). Columns that a mapping leaves out
        get "ranks".
    structure : {"rvine", "cvine", "dvine"} or Structure
        A name selects the structure from the data, on Kendall's tau; it is then held fixed.
    families : sequence of str
        The candidates on every edge. "clayton" is its four rotations, "clayton_90" is one.
    priors : Priors, optional
    truncation : int, optional
        The number of trees; later ones are independence.
    two_stage : bool
        Hold the margins at their maximum-likelihood estimates. It is for comparison: the
        intervals come out too narrow.
    method : {"joint"}
        NUTS for the parameters and indicator moves for the families, on the exact posterior.
    draws : int, optional
        For each chain. By default the chains make 1,600 in all, and go on until `diagnose` is
        satisfied, up to 24,000. Ctrl-C keeps the draws made so far.
    tune : int, optional
        Warm-up iterations for each chain; 100 by default.
    chains, cores : int
        By default, all cores are used. The draws do not depend on their number.
    seed : int or numpy.random.Generator, optional
    target_accept : float
        Raise it if draws diverge.
    log_likelihood : bool
        Whether to keep each row's log-likelihood, for `arviz.loo`.
    progressbar : bool

    Warns
    -----
    ConvergenceWarning
        If `diagnose` is not satisfied.
    """
    model = VineModel(
        data,
        margins=margins,
        structure=structure,
        families=families,
        priors=priors,
        truncation=truncation,
        two_stage=two_stage,
    )
    return model.fit(
        method=method,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        target_accept=target_accept,
        log_likelihood=log_likelihood,
        progressbar=progressbar,
    )
