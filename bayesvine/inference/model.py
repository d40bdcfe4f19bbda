"""A Bayesian vine on a table, and the choice of how to sample it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.classical.links import Linker
from bayesvine.classical.rivals.rival import Rival
from bayesvine.classical.sequential import fit_every_edge, fit_trees
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.inference import contamination, limits, sequential, tree_draws
from bayesvine.inference.atlas import Atlas
from bayesvine.inference.compat import to_idata
from bayesvine.inference.dynamic.model import Dynamics, MovingVine
from bayesvine.inference.dynamic.posterior import DynamicPosterior
from bayesvine.inference.dynamic.recording import with_states_apart
from bayesvine.inference.locating import locate, margins_mode
from bayesvine.inference.posterior import Posterior, most_visited
from bayesvine.inference.prior_draws import prior_groups
from bayesvine.inference.priors import Priors
from bayesvine.inference.progress import Report
from bayesvine.inference.recording import data_groups
from bayesvine.inference.sampling import TableModel
from bayesvine.inference.specification import Families, Specification, StructureLike
from bayesvine.inference.target import Target
from bayesvine.numerics import threads
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.edges import pair_of
from bayesvine.vines.network import Network


class VineModel(TableModel):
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
        structure: StructureLike = "rvine",
        families: Families = DEFAULT_FAMILIES,
        priors: Priors | None = None,
        truncation: int | str | None = None,
        conditioning: Sequence[str] = (),
        two_stage: bool = False,
        outliers: bool | float = False,
        dynamics: Dynamics | str | None = None,
    ) -> None:
        if isinstance(structure, Rival):
            raise TypeError("a Rival is not a vine; give it to `fit`")
        self._outliers = contamination.prior_share(outliers)
        self._spec = spec = Specification(
            data,
            margins,
            structure,
            families,
            priors,
            truncation,
            conditioning,
            two_stage,
            dynamic=dynamics is not None,
        )
        if dynamics is not None and (spec.learning or self._outliers):
            raise ValueError("dynamics cannot be combined with structure='learn' or with outliers")
        spec.options["outliers"], self._margins = self._outliers, spec.margins
        for round_ in range(contamination.ROUNDS if self._outliers else 1):
            if round_:  # the sampler is charted where the likely outliers count for little
                self._margins.weights = contamination.likely_clean(
                    self._target_of_trees(), self._outliers
                )
            linker = spec.linker(self._margins.scores, weights=self._margins.weights)
            self.structure, self._fits = fit_trees(
                linker, spec.rule, spec.trees, spec.automatic, spec.together
            )
            self._network = Network.as_labelled(self.structure, spec.choices)
        self._edge_count = len(self._fits)
        for label in spec.priors.edges:
            pair_of(label, spec.names) if spec.learning else self.structure._locate(label)
        self._moving = None if dynamics is None else MovingVine(dynamics, self.structure, spec)

    def _target_of_trees(self) -> Target:
        return Target.of(self._network, self._fits, self._margins)

    @cached_property
    def _target(self) -> Target:
        with threads.using():
            if self._moving:
                return self._moving.target()
            return locate(self._network, self._fits, self._margins)

    @cached_property
    def _eta(self) -> np.ndarray:
        """The copula moves the margins' mode."""
        margins = self._margins
        return margins_mode(self._network, self._fits, margins) if margins.size else np.zeros(0)

    def _relinker(self, remember: bool = False) -> Linker:
        scores = self._margins.forward(self._eta)[0]
        return self._spec.linker(scores, remember, weights=self._margins.weights)

    @cached_property
    def _atlas(self) -> Atlas:
        greedy, prior = self.structure, self._spec.structure_prior
        limits.check_learning(len(greedy.names), greedy.truncation)
        with threads.using():
            fits = fit_every_edge(self._relinker(), greedy.truncation)
            return Atlas(fits, prior, greedy._pairs, self._network, self._margins, self._eta)

    @cached_property
    def pymc_model(self) -> Any:
        """The `pymc.Model` that `fit` samples, in whitened coordinates."""
        from bayesvine.inference.graph import build_learning_model, build_model, build_whole_model

        if self._spec.learning:
            return build_learning_model(self._atlas, self._outliers)
        if self._moving:
            return build_whole_model(self._target)
        return build_model(self._target, self.structure, self._outliers)

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> Any:
        """For ArviZ, the groups `prior` and `prior_predictive`; the latter on the uniform scale.

        They are for the attribute `structure`, also when the structure is to be learnt.
        """
        if self._moving:
            raise ValueError("prior_predictive is for constant dependence; leave out `dynamics`")
        rng, table, draws = np.random.default_rng(seed), self._spec.table, count(draws, "draws")
        groups = prior_groups(self.structure, self._network, self._fits, draws, len(table), rng)
        return to_idata(groups | data_groups(table, self._network.choices))

    def _sampler(self, target_accept: float) -> Any:
        model = self.pymc_model  # imports PyMC, which takes seconds
        from bayesvine.inference.restructuring import StructureSampler
        from bayesvine.inference.steps import DynamicSampler, VineSampler

        options = target_accept, self._outliers
        if self._spec.learning:
            return StructureSampler(model, self._atlas, self.structure.names, *options)
        kind = DynamicSampler if self._moving else VineSampler
        return kind(model, self._target, self.structure, *options)

    def _approximate(
        self, seeds: Sequence[np.random.SeedSequence], draws: int, report: Report
    ) -> tuple[xr.Dataset, list[str]]:
        if self._outliers or self._moving:
            raise ValueError("outliers and dynamics need method='joint'")
        structure = self.structure
        trees = self.structure.truncation
        notes = [sequential.APPROXIMATION]
        linker = self._relinker(remember=self._spec.learning)
        fits = fit_trees(linker, structure, trees)[1] if self._margins.size else self._fits
        target = Target.of(self._network, fits, self._margins, self._eta)
        if not self._spec.learning:
            root = sequential.margins_root(target)
            return sequential.sample(target, root, fits, structure, seeds, draws, report), notes
        shared = len(seeds) * tree_draws.structures_a_chain(len(fits), len(seeds), draws)
        prior, note = self._spec.structure_prior, tree_draws.APPROXIMATION.format(shared)
        return tree_draws.sample(linker, prior, trees, target, seeds, draws, report), [*notes, note]

    def _at_the_mode(self) -> xr.Dataset:
        """Each edge's likeliest family at its tree-by-tree mode."""
        target = self._target_of_trees()
        codes, xi, eta = (part[None, None] for part in (target.codes, *target.split(target.mode)))
        return target.record(self.structure, codes, xi, eta, np.random.SeedSequence(0))

    def _posterior(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> Posterior:
        structure = most_visited(groups["posterior"]) if self._spec.learning else self.structure
        groups |= data_groups(self._spec.table, self._spec.choices)
        if self._moving:
            return DynamicPosterior(structure, with_states_apart(groups), settings)
        return Posterior(structure, groups, settings)

    def __repr__(self) -> str:
        rows, columns = self._spec.table.shape
        return f"VineModel on {rows:,} rows and {columns} columns\n{self.structure}"
