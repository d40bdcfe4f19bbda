"""`VineModel`: a model that is bound to its data, and the choice of a method to sample it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine import limits
from bayesvine.arguments import Seed, count, recordable
from bayesvine.copulas.dynamics.specification import Dynamics, checked_dynamics
from bayesvine.copulas.registry import copula_block
from bayesvine.data.sampling import Sampling
from bayesvine.design.recording import as_groups
from bayesvine.execution import interrupts
from bayesvine.execution.home import imported
from bayesvine.execution.progress import progress
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.margins.collection import Margins
from bayesvine.messages import kept_warnings, listed, quoted, warn, warn_of
from bayesvine.methods import integration, joint, sequential
from bayesvine.methods.method import Method, Run, Target
from bayesvine.methods.prior_predictive import prior_groups
from bayesvine.methods.truncation_check import check_truncation
from bayesvine.model.blocks import CopulaBlock, Groups
from bayesvine.model.candidates import Families
from bayesvine.model.cut import CutModel
from bayesvine.model.extended import ExtendedModel
from bayesvine.model.joint import JointModel
from bayesvine.model.priors import Priors
from bayesvine.model.recording import with_data
from bayesvine.model.specification import Specification
from bayesvine.model.structure_rules import StructureLike
from bayesvine.numerics import threads
from bayesvine.results.arviz_versions import to_idata
from bayesvine.results.convergence import ConvergenceWarning, diagnosed, edges_at_limit
from bayesvine.results.pointwise import with_log_likelihood
from bayesvine.results.posterior import Posterior

_METHODS: dict[str, Method] = {"joint": joint.sample, "sequential": sequential.sample}
_PSEUDO_POSTERIOR = (
    "This is a pseudo-posterior: the likelihood is weighted and tempered, so that its spread is "
    "that of the sample's design in large samples."
)
_ROUGH_SEARCH = {"maxiter": 30, "gtol": 0.1}  # the optimiser's options, for an approximate mode


class VineModel:
    """A Bayesian copula model of a table, specified but not yet sampled.

    `bayesvine.fit` makes one and calls its `fit` method. Make one yourself to see the selected
    structure before sampling, to simulate from the prior, or to add terms to the model in PyMC. The
    arguments are described in full under `bayesvine.fit`.

    Parameters
    ----------
    data : DataFrame or array of shape (rows, variables)
        The table to fit.
    margins : str, Ranks, Law, Margin, or mapping of these by column, default "ranks"
        The model of each column on its own.
    structure : str, Structure, Dag, Selection, Regression, MarketVine or Rival, default "rvine"
        The vine's trees, or the rule that selects them.
    families : str, sequence of str, or mapping, optional
        The candidate families on every edge.
    priors : Priors, optional
        Priors to use in place of the default ones.
    truncation : int or "auto", optional
        The number of trees to fit, by default all.
    conditioning : sequence of str, default ()
        Variables on whose values you will condition in `simulate`.
    two_stage : bool, default False
        Whether to hold the margins at their maximum-likelihood estimates.
    outliers : bool or float, default False
        Whether some rows may be outliers, or the prior mean of their share.
    dynamics : {"score", "ar1", "regimes"} or Dynamics, optional
        How dependence changes from row to row. By default it is constant.
    lags : int, optional
        If given, `data` is one time series, which is modelled with this many lags as in
        `fit_series`.
    feedback : bool, optional
        Whether the copula informs the parametric margins. By default it does, unless a margin has a
        volatility filter.
    missing : {"drop", "impute"}, default "drop"
        Whether to drop incomplete rows, or to treat their missing values as unknown.
    model_error : bool, optional
        Whether answers about the rows are corrected for model error. By default they are, unless
        you name the copula or add to `pymc_model`.
    row_weights : str, array or Series, optional
        Sampling weights: a column's name, or a number for each row.
    clusters : str, array or Series, optional
        A column or an index level, or a label for each row. Rows that share a value are dependent.
    serial : bool, optional
        Whether neighbouring rows are dependent. By default the data decide, if the rows are dated.

    Attributes
    ----------
    structure : Structure
        The structure that was given, or the one selected from the data. With "learn", it is only
        the greedy selection from which sampling starts. A `Rival` copula's has no edges.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> model = bv.VineModel(returns, families=["gaussian", "student"])
    >>> model.structure.edges[:2]
    ('DAX,CAC', 'CAC,FTSE')
    >>> model.fit(method="sequential", draws=50, seed=1).method
    'sequential'
    """

    @interrupts.undisguised()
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
        model_error: bool | None = None,
        row_weights: Any = None,
        clusters: Any = None,
        serial: bool | None = None,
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
            dynamics=checked_dynamics(dynamics),
            lags=lags,
            feedback=feedback,
            missing=missing,
            model_error=model_error,
            sampling=Sampling(row_weights, clusters, serial),
        )
        with self._spec.keeping_warnings():
            copula = copula_block(self._spec)
        if any(
            block.traits.has_latent_ranks and block.traits.has_atoms
            for block in self._spec.margins.blocks
        ):
            # Tied rank margins that the copula would pull far from their ranks are held fixed.
            at_mode = self._joint(copula).at_local_mode(_ROUGH_SEARCH)
            self._spec.margins = Margins(self._spec.margins.fixed_if_distorted(at_mode.mode["eta"]))
        kind = CutModel if self._spec.is_cut else JointModel
        self._first_guess = kind.of(self._spec.margins, copula, self._spec.design)
        self.structure = self._first_guess.copula.structure

    @cached_property
    @threads.using()
    def _at_posterior_mode(self) -> JointModel:
        """The model at its posterior mode, with enough integration points for any intervals."""
        return integration.refined(self._first_guess.at_posterior_mode())

    @cached_property
    def pymc_model(self) -> Any:
        """The `pymc.Model` of the joint posterior, which you can inspect or add to.

        Its free variables are the family indicators `family`, the edges' standardised parameters
        `xi`, and the margins' standardised parameters `eta`. The deterministics `tau`,
        `lambda_lower`, `lambda_upper` and `params` have the dimension `edge`, and the margins'
        parameters have the dimension `margin`. The method `fit` includes any potentials and random
        variables that you add, and records those variables and your deterministics.

        A cut posterior has no single log-density. For a cut model, this attribute is therefore the
        model with `feedback=True`.
        """
        pymc_model = imported("bayesvine.backend.graph").pymc_model  # PyMC takes seconds to import
        model = self._uncut.at_posterior_mode() if self._spec.is_cut else self._at_posterior_mode
        graph = pymc_model(model, self._spec.columns.variables)
        self._built_in_names = set(graph.named_vars)
        return graph

    def _added_names(self) -> list[str]:
        """Return the names of what a user has added to `pymc_model`."""
        names = self.pymc_model.named_vars if "pymc_model" in vars(self) else ()
        return [name for name in names if name not in self._built_in_names]

    def _check_with(self, *features: str) -> None:
        """Raise an error if the model, with anything added to it, does not go with the features."""
        added = self._added_names()
        holds = {"additions": added, "cut posterior": self._spec.is_cut}
        of_model = [feature for feature, is_on in holds.items() if is_on]
        self._spec.check_with(*features, *of_model, added=listed(map(quoted, added)))

    def _sampled(self) -> JointModel:
        """Return the model to sample, at its mode, with anything that a user has added."""
        if not self._added_names():
            return self._at_posterior_mode
        from bayesvine.backend.additions import GraphAdditions

        additions = GraphAdditions(self.pymc_model, self._built_in_names)
        rough = ExtendedModel.around(self._at_posterior_mode, additions).at_local_mode()
        rescaled = additions.rescale(rough.mode)
        return (
            ExtendedModel.around(self._at_posterior_mode, additions).at(**rescaled).at_local_mode()
        )

    @property
    def _uncut(self) -> JointModel:
        """The model with feedback from the copula to the margins, even if the fit is cut."""
        return self._joint(self._first_guess.copula)

    def _joint(self, copula: CopulaBlock) -> JointModel:
        return JointModel.of(self._spec.margins, copula, self._spec.design)

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> Any:
        """Draw parameters from the prior, and simulate a sample like the data from each draw.

        If the structure is to be learnt, the draws are for the attribute `structure` only. If a
        margin has a volatility filter, each sample starts from the filter's state at the end of the
        data.

        Parameters
        ----------
        draws : int, default 200
            The number of draws, and so of simulated samples.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Without one, each call gives a different result.

        Returns
        -------
        DataTree or InferenceData
            Groups for ArviZ. `prior` has the parameters. `prior_predictive` has the samples on the
            uniform scale as `u`, with dimensions `chain`, `draw`, `row` and `variable`. If every
            margin is parametric, it also has them in the data's units as `data`.

        Examples
        --------
        >>> import bayesvine as bv
        >>> prices = bv.datasets.eu_stocks()[["DAX", "CAC", "FTSE"]]
        >>> returns = 100 * bv.log_returns(prices).iloc[-300:]
        >>> prior = bv.VineModel(returns, families="gaussian").prior_predictive(10, seed=1)
        >>> prior["prior_predictive"]["u"].shape
        (1, 10, 300, 3)
        """
        self._check_with("prior predictive")
        limits.check_simulation(count(draws, "draws"), self._spec.table.size, "`draws`")
        rng = np.random.default_rng(seed)
        groups = prior_groups(self._uncut, self._posterior, count(draws, "draws"), rng)
        return to_idata(groups)

    @interrupts.watched()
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
        """Sample the posterior of this model.

        The arguments are described in full under `bayesvine.fit`.

        Parameters
        ----------
        method : {"joint", "sequential"}, default "joint"
            MCMC on the exact posterior, or the fast tree-by-tree approximation.
        draws : int, optional
            The number of draws in each chain. By default, "joint" continues until the chains have
            converged, and "sequential" makes 1,000 in all.
        tune : int, optional
            The number of warm-up iterations in each chain. The default depends on the model.
        chains : int, default 4
            The number of chains.
        cores : int, optional
            The number of processor cores to use, by default all.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Without one, each call gives a different result.
        target_accept : float, default 0.8
            The acceptance rate to which NUTS tunes its step size.
        log_likelihood : bool, default False
            Whether to keep each row's log-likelihood under each draw.
        progressbar : bool, default True
            Whether to show a progress bar.
        client : distributed.Client, optional
            A Dask cluster on which to run the chains of the "joint" method.

        Returns
        -------
        Posterior
            The draws, with the data and the settings that produced them.

        Warns
        -----
        ConvergenceWarning
            If `diagnose` finds a problem with the draws.
        """
        check_sampling(method, draws, tune, chains, cores, target_accept)
        self._check_with(method, *([] if client is None else ["client"]))
        limits.check_draws(draws or 1, chains, len(self._first_guess.copula.edges))
        if log_likelihood:
            limits.check_pointwise((draws or 1) * chains, len(self._spec.table))
        entropy = recordable(seed)
        seeds = np.random.SeedSequence(entropy).spawn(chains)
        target = Target(self._spec, self._first_guess, self._sampled)
        with threads.using(cores), progress(progressbar) as report:
            run = Run(seeds, draws, tune, target_accept, report, client)
            groups, of_method, tune, converged = _METHODS[method](target, run)
            interrupts.defer()
        notes = [*of_method, *self._first_guess.approximations]
        notes += [note for block in self._spec.margins.blocks for note in block.traits.notes]
        notes += [] if self._spec.design.is_simple else [_PSEUDO_POSTERIOR]
        notes += integration.notes(self._spec, groups)
        with kept_warnings(self._spec.warnings) as warnings:
            warn_of(edges_at_limit(groups["posterior"]["tau"]))
        options: dict[str, Any] = {"target_accept": float(target_accept)}
        if added := self._added_names():
            options["added_in_pymc"] = added
        options["model_error"] = self._spec.allows_for_model_error(has_additions=bool(added))
        post = self._posterior(
            groups, notes, options, method=method, seed=entropy, tune=tune, warnings=warnings
        )
        check_truncation(post.contents)
        if not (diagnosis := diagnosed(post.contents.groups, of_chains=converged)).ok:
            warn(" ".join(diagnosis.findings), ConvergenceWarning)
        return _with_log_likelihood_if_possible(post) if log_likelihood else post

    def _posterior(
        self, groups: Groups, notes: Sequence[str] = (), options: dict | None = None, **run: Any
    ) -> Posterior:
        """Return a `Posterior` that holds these draws, the data and the settings.

        `notes` are its approximations. `run` has the method, the seed and the length of warm-up,
        and its defaults describe draws that come from no chains.
        """
        copula = self._first_guess.copula
        display = copula.display
        settings = self._spec.settings(
            notes,
            copula=copula.saved_as,
            options=self._spec.options | display.options | (options or {}),
            **{"method": "sequential", "seed": 0, "tune": 0} | run,
        )
        summarise = display.summary_structure
        structure = summarise(groups["posterior"]) if summarise else copula.structure
        groups = groups | as_groups(self._spec.design)
        return Posterior(
            structure, with_data(groups, self._spec.table, self._spec.columns.others), settings
        )

    def __repr__(self) -> str:
        rows, columns = self._spec.table.shape
        return f"VineModel on {rows:,} rows and {columns} columns\n{self.structure}"


def _with_log_likelihood_if_possible(post: Posterior) -> Posterior:
    """Add the pointwise log-likelihood, but keep the draws if it is too large or is interrupted."""
    try:
        with interrupts.watched():
            return with_log_likelihood(post)
    except (ValueError, MemoryError) as error:
        reason = str(error) or "memory ran out"
    except KeyboardInterrupt:
        reason = "it was interrupted; `with_log_likelihood` adds it"
    warn(f"the log-likelihood is left out: {reason}", UserWarning)
    return post


def plug_in(model: VineModel) -> Posterior:
    """Return a posterior of one draw, which serves as a quick point estimate.

    Each edge has its likeliest family, at that family's mode, and each margin is at its own mode.
    """
    return model._posterior(sequential.at_first_guess(model._first_guess))


def check_sampling(
    method: str, draws: Any, tune: Any, chains: Any, cores: Any, target_accept: float
) -> None:
    """Raise an error that names the first invalid argument of a sampling method."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {tuple(_METHODS)}, not {method!r}")
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept must be between 0 and 1, not {target_accept!r}")
    count(chains, "chains")
    for name, value, least in [("draws", draws, 1), ("tune", tune, 0), ("cores", cores, 1)]:
        if value is not None:
            count(value, name, least)
