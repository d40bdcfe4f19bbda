"""`VineModel`: a specification with its `JointModel`, and the choice of how to sample that."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.copulas.dynamics.specification import Dynamics
from bayesvine.copulas.registry import copula_block
from bayesvine.data.messages import kept_warnings, listed, quoted, warn, warn_of
from bayesvine.execution.progress import progress
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.margins.collection import Margins
from bayesvine.methods import integration, joint, sequential
from bayesvine.methods.prior_predictive import prior_groups
from bayesvine.model import limits
from bayesvine.model.blocks import Groups
from bayesvine.model.combinations import check_combination
from bayesvine.model.cut import CutModel
from bayesvine.model.extended import ExtendedModel
from bayesvine.model.joint import JointModel
from bayesvine.model.priors import Priors
from bayesvine.model.recording import with_data
from bayesvine.model.specification import Families, Specification, StructureLike
from bayesvine.numerics import threads
from bayesvine.results.arviz_versions import to_idata
from bayesvine.results.convergence import ConvergenceWarning, diagnosed, edges_at_limit
from bayesvine.results.pointwise import with_log_likelihood
from bayesvine.results.posterior import Posterior
from bayesvine.vines.arguments import Seed, count, recordable

_METHODS = ("joint", "sequential")
_ROUGHLY = {"maxiter": 30, "gtol": 0.1}


class VineModel:
    """A Bayesian copula model of a table, specified but not yet sampled.

    Parameters
    ----------
    data, margins, structure, families, priors, truncation, conditioning
        As in `fit`.
    two_stage, outliers, dynamics, feedback, missing
        As in `fit`.
    lags : int, optional
        Take `data` as one series, and model it with so many lags, as `fit_series` does.

    Attributes
    ----------
    structure : Structure
        As given, or as selected from the data. With "learn", it is only the greedy choice. A
        rival copula's has no edges.
    """

    @threads.using()
    def __init__(
        self,
        data: Any,
        *,
        margins: Any = "ranks",
        structure: StructureLike = "rvine",
        families: Families = DEFAULT_FAMILIES,
        priors: Priors | None = None,
        truncation: int | str | None = None,
        conditioning: Sequence[str] = (),
        two_stage: bool = False,
        outliers: bool | float = False,
        dynamics: Dynamics | str | None = None,
        lags: int | None = None,
        feedback: bool | None = None,
        missing: str = "drop",
    ) -> None:
        self._spec = Specification(
            data,
            margins,
            structure,
            families,
            priors,
            truncation,
            conditioning=conditioning,
            two_stage=two_stage,
            outliers=outliers,
            dynamics=dynamics,
            lags=lags,
            feedback=feedback,
            missing=missing,
        )
        with self._spec.keeping_warnings():
            copula = copula_block(self._spec)
        if any(block.is_ranked and block.has_intervals for block in self._spec.margins.blocks):
            pulled = JointModel.of(self._spec.margins, copula).climbed(_ROUGHLY).mode["eta"]
            self._spec.margins = Margins(self._spec.margins.unless_pulled(pulled))
        kind = CutModel if self._spec.is_cut else JointModel
        self._first_guess = kind.of(self._spec.margins, copula)
        self.structure = self._first_guess.copula.structure

    @cached_property
    @threads.using()
    def _located(self) -> JointModel:
        return integration.refined(self._first_guess.located())

    @cached_property
    def pymc_model(self) -> Any:
        """The `pymc.Model` of the joint posterior, to inspect, to draw, or to add to.

        Its free variables are the indicators `family`, the edges' whitened coordinates `xi` and the
        margins' `eta`. `tau`, `lambda_lower`, `lambda_upper` and `params` go by `edge`, and the
        margins' parameters by `margin`. `fit` counts any potentials and variables that you add, and
        records those variables and your deterministics.

        A cut posterior has no single log-density, so this is then the model with `feedback=True`.
        """
        from bayesvine.backend.graph import pymc_model  # PyMC takes seconds to import

        model = self._uncut.located() if self._spec.is_cut else self._located
        graph = pymc_model(model, self._spec.columns.variables)
        self._own_names = set(graph.named_vars)
        return graph

    def _added_names(self) -> list[str]:
        """Return the names of what a user has added to `pymc_model`."""
        names = self.pymc_model.named_vars if "pymc_model" in vars(self) else ()
        return [name for name in names if name not in self._own_names]

    def _refuse_additions(self, what: str, cure: str) -> None:
        if added := self._added_names():
            raise ValueError(
                f"{what} cannot count what was added to pymc_model "
                f"({listed(map(quoted, added))}); {cure}"
            )

    def _sampled(self) -> JointModel:
        """Return the model with anything that a user has added, at its mode."""
        if not self._added_names():
            return self._located
        from bayesvine.backend.additions import GraphAdditions

        additions = GraphAdditions(self.pymc_model, self._own_names)
        rough = ExtendedModel.around(self._located, additions).climbed()
        rescaled = additions.rescale(rough.mode)
        return ExtendedModel.around(self._located, additions).at(**rescaled).climbed()

    @property
    def _uncut(self) -> JointModel:
        return JointModel.of(self._spec.margins, self._first_guess.copula)

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> Any:
        """Draw parameters from the prior, and simulate a sample like the data from each draw.

        When the structure is to be learnt, the draws are for the attribute `structure`. Under a
        volatility filter, each sample starts from the filter's state at the end of the data.

        Parameters
        ----------
        draws : int
            How many samples to simulate.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        DataTree or InferenceData
            For ArviZ. The group `prior` has the parameters. `prior_predictive` has the samples on
            the uniform scale as `u`, and in the data's units as `data` if every margin has a law,
            which ranks do not.
        """
        self._refuse_additions("prior_predictive", "call it before you add to the model")
        rng = np.random.default_rng(seed)
        groups = prior_groups(self._uncut, self._posterior, count(draws, "draws"), rng)
        return to_idata(groups)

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
        client: Any = None,
    ) -> Posterior:
        """Sample the posterior.

        Parameters
        ----------
        method, draws, tune, chains, cores, seed, target_accept, log_likelihood, progressbar, client
            As in `bayesvine.fit`.

        Returns
        -------
        Posterior
        """
        check_sampling(method, draws, tune, chains, cores, target_accept)
        check_combination(self._spec.features | {method})
        if method == "sequential":
            self._refuse_additions("the sequential method", "use method='joint'")
        if self._spec.is_cut:
            self._refuse_additions("the cut posterior", "make the VineModel with feedback=True")
        if client is not None and method != "joint":
            raise ValueError("client is for the chains of method='joint'; 'sequential' has none")
        limits.check_draws(draws or 1, chains, len(self._first_guess.copula.edges))
        if log_likelihood:
            limits.check_pointwise((draws or 1) * chains, len(self._spec.table))
        entropy = recordable(seed)
        seeds = np.random.SeedSequence(entropy).spawn(chains)
        notes: list[str] = []
        with threads.using(cores), progress(progressbar) as report:
            if method == "sequential":
                tune = 0
                each = draws or -(-sequential.DRAWS // chains)
                groups, notes = sequential.sample(
                    self._first_guess, self._spec, seeds, each, report
                )
            else:
                model = self._sampled()
                tune = model.copula.warm_up if tune is None else int(tune)
                run = seeds, draws, tune, target_accept, report, client
                groups = joint.sample(model, *run)
        notes += self._first_guess.approximations
        notes += [note for block in self._spec.margins.blocks for note in block.notes]
        notes += integration.notes(self._spec, groups)
        with kept_warnings(self._spec.warnings) as warnings:
            warn_of(edges_at_limit(groups["posterior"]["tau"]))
        options: dict[str, Any] = {"target_accept": float(target_accept)}
        options |= {"added_in_pymc": added} if (added := self._added_names()) else {}
        made = {"method": method, "seed": entropy, "tune": tune, "warnings": warnings}
        post = self._posterior(groups, notes, options, **made)
        if not (diagnosis := diagnosed(post.groups)).ok:
            warn(" ".join(diagnosis.findings), ConvergenceWarning)
        try:
            return with_log_likelihood(post) if log_likelihood else post
        except ValueError as error:  # the run outgrew the limit, and its draws must not be lost
            warn(f"the log-likelihood is left out: {error}", UserWarning)
            return post

    def _posterior(
        self, groups: Groups, notes: Sequence[str] = (), options: dict | None = None, **run: Any
    ) -> Posterior:
        """Return draws as a result. Without `run`, they come from no chains."""
        copula = self._first_guess.copula
        settings = self._spec.settings(
            notes,
            copula=copula.saved_as,
            options=self._spec.options | copula.options | (options or {}),
            **{"method": "sequential", "seed": 0, "tune": 0} | run,
        )
        structure = copula.summary_structure(groups["posterior"])
        return Posterior(
            structure, with_data(groups, self._spec.table, self._spec.columns.others), settings
        )

    def __repr__(self) -> str:
        rows, columns = self._spec.table.shape
        return f"VineModel on {rows:,} rows and {columns} columns\n{self.structure}"


def plug_in(model: VineModel) -> Posterior:
    """Return one draw: each edge's likeliest family at its own mode, with the margins at theirs."""
    return model._posterior(sequential.at_first_guess(model._first_guess))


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
