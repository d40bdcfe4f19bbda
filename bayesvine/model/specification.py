"""Checks the arguments that `fit` and `estimate` share, and binds them to the data."""

import platform
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from bayesvine import limits
from bayesvine.arguments import count
from bayesvine.data.columns import Columns
from bayesvine.data.doubts import near_copies
from bayesvine.data.preparation import PreparedTable, prepare_series, prepare_table
from bayesvine.data.roles import Role, Use
from bayesvine.data.sampling import AT_RANDOM, Sampling
from bayesvine.data.table import as_frame
from bayesvine.design.sample_design import SampleDesign
from bayesvine.edge_fits.links import Linker
from bayesvine.families.base import MAX_TAU
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.collection import Margins
from bayesvine.messages import kept_warnings, notes_of, warn_of
from bayesvine.model import row_doubts
from bayesvine.model.asked_margins import AskedMargins, of_whole_columns
from bayesvine.model.blocks import Rows
from bayesvine.model.candidates import Candidates, Families
from bayesvine.model.combinations import can_add, check_combination
from bayesvine.model.copula_options import DynamicsOption
from bayesvine.model.design_doubts import scores_of, unordered_numbers
from bayesvine.model.feedback import biased_by_gaps
from bayesvine.model.priors import Priors, checked_priors, describe_priors
from bayesvine.model.recorded_rule import StructureRule
from bayesvine.model.row_design import decides_alone, settled_design
from bayesvine.model.structure_rules import (
    StructureLike,
    check_size,
    conditioning_positions,
    recorded_structure,
    selection_rule,
    structure_features,
)
from bayesvine.selection.rule import Selection
from bayesvine.vines.cells.intervals import split
from bayesvine.vines.serial import lag_names
from bayesvine.vines.structure import Structure, checked_truncation

_VERSIONED = ("bayesvine", "pymc", "numba", "numpy", "scipy")
_OUTLIER_SHARE = 0.05  # the prior mean of the share of outliers, under `outliers=True`
_MISSING = ("drop", "impute")


class Specification:
    """A model as the user asked for it. The arguments are those of `fit` and `estimate`.

    Attributes
    ----------
    data : PreparedTable
        The rows that are fitted, and the role of each column.
    design : SampleDesign
        How the rows were sampled, with what the data add to the user's account of it.
    names : tuple of str
        The copula's variables: the table's columns, or with `lags` one series and its lags.
    features : set of str
        The features that were asked for, under the names that `check_combination` uses.
    rule : Structure or Selection
        The vine's structure, or the rule that selects it. With "learn", it gives the first guess.
    outliers : float
        The prior mean of the outliers' share, or 0 for none.
    is_cut : bool
        Whether some margins are learnt from their own columns alone.
    options : dict
        The arguments in JSON, for the result to keep.
    warnings : list of str
        The text of every `DataWarning` about the data, including those from reading their file.
    """

    def __init__(
        self,
        data: Any,
        margins: Any,
        structure: StructureLike,
        families: Families,
        priors: Priors | None,
        truncation: int | str | None,
        *,
        conditioning: Sequence[str] = (),
        two_stage: bool = False,
        outliers: bool | float = False,
        dynamics: DynamicsOption | None = None,
        lags: int | None = None,
        feedback: bool | None = None,
        missing: str = "drop",
        model_error: bool | None = False,
        weights: Any = None,
        sampling: Sampling = AT_RANDOM,
        method_features: Collection[str] = (),
    ) -> None:
        for name, choice in [("feedback", feedback), ("model_error", model_error)]:
            if choice not in (None, True, False):
                raise ValueError(f"{name} must be True, False or None, not {choice!r}")
        self._model_error = model_error
        self._sampling = sampling
        self.priors = checked_priors(priors)
        self.structure = structure
        self.outliers = _outlier_share(outliers)
        self.dynamics = dynamics
        self.lags = 0 if lags is None else checked_lags(lags)
        asked_margins = AskedMargins.of(margins)
        asked_for = {
            "series": self.lags,
            "outliers": self.outliers,
            "families": list(families) != list(DEFAULT_FAMILIES),
            "truncation": truncation is not None,
            "automatic truncation": truncation == "auto",
            "conditioning": len(conditioning),
            "edge priors": describe_priors(self.priors).keys() - {"nu", "margins"},
            "feedback" if feedback else "cut": feedback is not None,
            "two_stage": two_stage,
            "model error": model_error,
            "weights": weights is not None,
        }
        self.features = {feature for feature, is_on in asked_for.items() if is_on}
        self.features |= set() if dynamics is None else dynamics._features
        self.features |= sampling.features
        self._add(*structure_features(structure), *asked_margins.features, *method_features)
        if self.priors.structure and "learn" not in self.features:
            raise ValueError("Priors(structure=...) is for structure='learn'")
        if self.priors.dynamics and dynamics is None:
            raise ValueError("Priors(dynamics=...) is for a fit with `dynamics`")

        with kept_warnings(notes_of(data)) as self.warnings:
            self.data = self._prepared(data, asked_margins, truncation, missing, weights)
            self.names = lag_names(self.lags) if self.lags else self.columns.variables
            self.structure = Structure.dvine(self.names) if self.lags else structure
            self._read_vine_options(families, truncation, conditioning)
            if dynamics is not None:
                dynamics._check_size(self)
            self._fit_margins(asked_margins, feedback)
        by_variable = asked_margins.by_variable(self.columns.variables)
        automatic = [name for name, margin in by_variable.items() if margin == "auto"]
        self.options |= {"two_stage": bool(two_stage), "outliers": self.outliers}
        self.options |= {"missing": missing} if self.columns.keeps_gaps else {}
        self.options |= {"automatic_margins": automatic} if automatic else {}
        self.options |= {"lags": self.lags} if self.lags else {}
        self.options["feedback"] = not self.is_cut
        self.options |= {} if self.design.is_simple else sampling.as_json

    def check_with(self, *features: str, **words: str) -> None:
        """Raise an error if the model does not go with these further features.

        `words` fill the blanks in the reason.
        """
        check_combination(
            {*self.features, *features}, copula=type(self.structure).__name__, **words
        )

    def allows_for_model_error(self, has_additions: bool) -> bool:
        """Return whether answers are to be corrected for model error.

        Unless the user has said, they are if the package chooses among the families. They are not
        if the user has named the copula, or has added to the model in PyMC.
        """
        if self._model_error is not None:
            return bool(self._model_error)
        is_fixed_by_edge = isinstance(self.options["families"], Mapping)
        is_named = is_fixed_by_edge or len({choice.family for choice in self.choices}) == 1
        return not (is_named or has_additions or self.features & {"series", "without families"})

    def _add(self, *features: str) -> None:
        self.check_with(*features)
        self.features.update(features)

    def _prepared(
        self, data: Any, margins: AskedMargins, truncation: Any, missing: str, weights: Any
    ) -> PreparedTable:
        """Return the table as this model needs it. Nothing else reads the user's data."""
        limit = partial(check_size, self.structure, truncation)
        request = replace(margins.request(self.features), check_size=limit)
        if self.lags:
            return prepare_series(data, self.lags, request)
        if missing not in _MISSING:
            raise ValueError(f"missing must be one of {_MISSING}, not {missing!r}")
        covariates = () if self.dynamics is None else self.dynamics.covariates
        request = replace(
            request,
            uses=[*request.uses, *(Use(name, Role.COVARIATE, "Dynamics") for name in covariates)],
            variables=getattr(self.structure, "names", ()),
            keeps_gaps=missing == "impute",
            is_in_time_order=not self.features.isdisjoint({"hidden states", "driven state"}),
        )
        frame = as_frame(data)
        table = prepare_table(frame, request, weights, self._sampling)
        margins.check_covariates(table.columns.variables, covariates)
        warn_of(unordered_numbers(frame, table.columns.variables))
        warn_of(near_copies(table.variables, MAX_TAU))
        return table

    def _read_vine_options(self, families: Families, truncation: Any, conditioning: Any) -> None:
        """Set the candidate families, the rule for the structure, and the number of trees."""
        candidates = Candidates.of(families, self.priors, self.structure, self.names)
        entries, self.choices, self.edge_prior = candidates
        self.rule = selection_rule(self.structure, self.names, self.choices)
        if any(choice.is_nonparametric for choice in self.choices):
            self._add("spline")
        automatic = "automatic truncation" in self.features
        self.trees = checked_truncation(None if automatic else truncation, len(self.names))
        if isinstance(self.rule, Structure):
            self.trees = checked_truncation(min(self.trees, self.rule.truncation), len(self.names))
        selecting = isinstance(self.rule, Selection) and "learn" not in self.features
        self.conditioning = conditioning_positions(conditioning, self.names, selecting)
        self.options: dict[str, Any] = {
            "structure": recorded_structure(self.structure),
            "families": dict(families) if isinstance(families, Mapping) else entries,
            "truncation": "auto" if automatic else self.trees,
            "conditioning": [self.names[j] for j in sorted(self.conditioning)],
        }

    def _fit_margins(self, margins: AskedMargins, feedback: bool | None) -> None:
        """Fit each margin to its own column, and decide whether the copula informs them."""
        covariates = () if self.dynamics is None else self.dynamics.covariates
        observed = margins.of_observed(self.data, self.priors.margins, covariates)
        scores = scores_of(observed, self.data)
        # The dependence of one series on its past is what the copula models.
        self.design = self.data.design if self.lags else self._settled_design(observed, scores)
        blocks = of_whole_columns(observed, self.data, self.design, self.features)
        if any(block.traits.has_intervals for block in blocks):
            self._add("intervals")
        for name, block in zip(self.columns.variables, blocks, strict=True):
            warn_of(block.cautions(name))
        self.margins = Margins(blocks)
        if feedback is None:
            feedback = not any(block.traits.has_volatility_filter for block in blocks)
        self.is_cut = not feedback and any(block.traits.stands_alone for block in blocks)
        each = zip(self.columns.variables, blocks, strict=True)
        alone = [name for name, block in each if self._is_fitted_alone(block)]
        warn_of(biased_by_gaps(scores, alone))

    def _is_fitted_alone(self, margin: MarginBlock) -> bool:
        """Return whether a margin is estimated from its own column, without the copula."""
        if margin.spec == "uniform" or margin.traits.has_latent_ranks:
            return False
        if "mle" in self.features:
            return margin.likelihood is None
        return self.is_cut or not margin.traits.stands_alone

    def _settled_design(
        self, margins: Mapping[str, MarginBlock], scores: pd.DataFrame
    ) -> SampleDesign:
        """Return how the rows were sampled, and warn of anything about them that it leaves out."""
        table, serial = self.data, self._sampling.serial
        scores = scores.fillna(0)
        design = settled_design(table, scores.to_numpy().T, serial, self.features)
        warn_of(row_doubts.weak_design(design), row_doubts.changing_spread(table, margins, design))
        if not design.has_dependent_rows and "clusters" not in self.features:
            arguments = table, scores, can_add("serial", self.features)
            doubts = list(row_doubts.ignored_subjects(*arguments))
            is_decided = serial is not None or decides_alone(table, serial, self.features)
            warn_of(doubts if doubts or is_decided else row_doubts.ignored_order(*arguments))
        warn_of(row_doubts.unweighted_margins(table, margins, scores))
        return design

    @property
    def table(self) -> pd.DataFrame:
        return self.data.rows

    @property
    def columns(self) -> Columns:
        return self.data.columns

    @property
    def rows(self) -> Rows:
        """The data as a copula receives them, with each margin fitted to its own column alone."""
        scores, intervals = split(self.margins.cells, self.margins.intervals)
        return Rows(scores, self.data.weights * self.design.powers, intervals)

    @contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """Add to `warnings` each `DataWarning` that is issued inside the `with` block."""
        with kept_warnings(self.warnings) as self.warnings:
            yield

    def linker(self, rows: Rows, remember: bool = False, rule: Any = None) -> Linker:
        """Return a `Linker`, which fits this model's candidate families to one edge at a time."""
        remember = remember or (isinstance(self.rule, Selection) and self.rule.exhaustive)
        vine = self.names, self.choices, self.edge_prior
        return Linker(rows.scores, *vine, remember, rows.weights, rule, rows.intervals)

    def settings(self, notes: Sequence[str], **further: Any) -> dict[str, Any]:
        """Return the record of how a result was made.

        `notes` name its approximations, and the keywords are any further entries.
        """
        return {
            "options": self.options,
            "structure_rule": asdict(StructureRule.of(self.structure)),
            "margins": [block.spec for block in self.margins.blocks],
            "columns": self.columns.as_json(),
            "priors": describe_priors(self.priors),
            "approximations": list(dict.fromkeys(notes)),
            "warnings": list(self.warnings),
            "versions": installed_versions(),
        } | further


def installed_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a result depends on."""
    return {"python": platform.python_version()} | {name: version(name) for name in _VERSIONED}


def checked_lags(lags: Any) -> int:
    """Return the number of lags, which must be a positive integer within the limit."""
    if count(lags, "lags") > limits.MOST_LAGS:
        raise ValueError(f"lags is at most {limits.MOST_LAGS}, not {lags}")
    return int(lags)


def _outlier_share(outliers: Any) -> float:
    """Return the prior mean of the share of outliers, from the argument `outliers`."""
    if isinstance(outliers, bool | np.bool_):
        return _OUTLIER_SHARE * bool(outliers)
    if not (isinstance(outliers, float) and 0 < outliers < 0.5):
        raise ValueError(f"outliers is True, or their expected share below 0.5, not {outliers!r}")
    return outliers
