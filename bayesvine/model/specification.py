"""Checks the arguments that `fit` and `estimate` share, and binds them to the data."""

from __future__ import annotations

import platform
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesvine.arguments import count
from bayesvine.data.columns import Columns
from bayesvine.data.series import as_series, in_time_order
from bayesvine.edge_fits.laplace import EdgePrior
from bayesvine.edge_fits.links import Linker
from bayesvine.families.registry import DEFAULT_FAMILIES, expand, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.margins.collection import Margins
from bayesvine.messages import kept_warnings, notes_of, warn_of
from bayesvine.model import limits
from bayesvine.model.blocks import CopulaBlock, Rows
from bayesvine.model.combinations import check_combination
from bayesvine.model.edge_priors import check_orientation, edge_priors, with_fixed_families
from bayesvine.model.priors import Priors, describe_priors
from bayesvine.model.tables import Table, bind_series
from bayesvine.selection.regression import Regression
from bayesvine.selection.rule import Selection
from bayesvine.selection.trees import KINDS
from bayesvine.vines.cells.intervals import split
from bayesvine.vines.edges import pair_of
from bayesvine.vines.markets import MarketVine
from bayesvine.vines.saved_structures import structure_as_json
from bayesvine.vines.serial import lag_names
from bayesvine.vines.structure import Structure, checked_truncation


class WholeCopula(ABC):
    """A copula that is not built from pair copulas, such as a `Rival`.

    Users pass one as `structure`.
    """

    @abstractmethod
    def _block(self, spec: Specification, rows: Rows) -> CopulaBlock:
        """Return the block for these data, with a first guess at its parameters."""


StructureLike: TypeAlias = Structure | Selection | MarketVine | WholeCopula | str
Families: TypeAlias = Sequence[str] | str | Mapping[str, str]

_VERSIONED = ("bayesvine", "pymc", "numba", "numpy", "scipy")
_OUTLIER_SHARE = 0.05  # the prior mean of the share of outliers, under `outliers=True`


class Candidates(NamedTuple):
    """The families among which each edge chooses.

    Attributes
    ----------
    entries : list of str
        The families as the user listed them.
    choices : tuple of Rotated
        The same families, with each rotation as a candidate of its own.
    edge_prior : callable
        Gives an edge's prior over `choices`, from the edge's label and its tree.
    """

    entries: list[str]
    choices: tuple[Rotated, ...]
    edge_prior: Callable[[str, int], EdgePrior]

    @classmethod
    def of(
        cls, families: Families, priors: Priors, structure: Any, names: tuple[str, ...]
    ) -> Candidates:
        entries, fixed = _families(families, structure, names)
        groups = expand(entries)
        choices = tuple(choice for group in groups for choice in group)
        edge_prior = with_fixed_families(edge_priors(priors, groups), fixed, choices)
        check_orientation(priors, names)
        return cls(entries, choices, edge_prior)


class Specification:
    """A model as the user asked for it. The arguments are those of `fit`.

    Attributes
    ----------
    table : DataFrame
        The rows that are fitted, with any categories coded as numbers.
    columns : Columns
        The role of each of its columns.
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
        dynamics: Any = None,
        lags: int | None = None,
        feedback: bool | None = None,
        missing: str = "drop",
        method_features: Collection[str] = (),
    ) -> None:
        self.priors = Priors() if priors is None else priors
        if not isinstance(self.priors, Priors):
            raise TypeError(f"priors must be a bayesvine.Priors, not {priors!r}")
        self.structure = structure
        self.outliers = _outlier_share(outliers)
        self.dynamics = dynamics
        self.lags = 0 if lags is None else checked_lags(lags)
        self.features = self._features(families, truncation, conditioning) | set(method_features)
        if feedback not in (None, True, False):
            raise ValueError(f"feedback must be True, False or None, not {feedback!r}")
        self.features |= set() if feedback is None else {"feedback" if feedback else "cut"}
        self.features |= {"two_stage"} if two_stage else set()
        check_combination(self.features)
        if self.priors.structure and "learn" not in self.features:
            raise ValueError("Priors(structure=...) is for structure='learn'")
        if self.priors.dynamics and dynamics is None:
            raise ValueError("Priors(dynamics=...) is for a fit with `dynamics`")

        with kept_warnings(notes_of(data)) as self.warnings:
            self._bind(data, margins, families, truncation, conditioning, two_stage, missing)
            for name, block in zip(self.columns.variables, self.margins.blocks, strict=True):
                warn_of(block.cautions(name))
        blocks = self.margins.blocks
        if feedback is None:
            feedback = not any(block.has_volatility_filter for block in blocks)
        self.is_cut = not feedback and any(block.stands_alone for block in blocks)
        self.options["feedback"] = not self.is_cut

    def _bind(
        self,
        data: Any,
        margins: Any,
        families: Families,
        truncation: Any,
        conditioning: Any,
        two_stage: bool,
        missing: str,
    ) -> None:
        """Check the table and the vine's options against each other, and fit the margins."""
        if self.lags:
            table = None
            rows = len(data := as_series(data, gaps=True))
            self.columns = Columns((str(data.name),))
            self.names = lag_names(self.lags)
            self.structure = Structure.dvine(self.names)
        else:
            in_structure = getattr(self.structure, "names", ())
            covariates = getattr(self.dynamics, "covariates", ())
            table = Table.of(data, margins, in_structure, missing, covariates)
            if self.features & {"hidden states", "driven state"}:
                table = table._replace(rows=in_time_order(table.rows))
            rows = len(table.rows)
            self.columns = table.columns
            self.names = table.columns.variables
        self._read_vine_options(families, truncation, conditioning)
        self.options |= {"two_stage": bool(two_stage), "outliers": self.outliers}
        self.options |= {"missing": missing} if self.columns.keeps_gaps else {}
        automatic = [name for name in self.columns.variables if _is_automatic(margins, name)]
        self.options |= {"automatic_margins": automatic} if automatic else {}
        edges = None
        if isinstance(self.rule, Structure):
            edges = sum(edge.tree <= self.trees for edge in self.rule.edges)
        limits.check_model(rows, len(self.names), self.trees, edges)

        if table is None:
            self.table, blocks = bind_series(data, margins, self.priors, two_stage, self.lags)
            self.options["lags"] = self.lags
        else:
            self.table, blocks = table.bound(self.priors, self.features)
        self.margins = Margins(blocks)

    def _features(self, families: Families, truncation: Any, conditioning: Any) -> set[str]:
        """Return the names of the features that the arguments ask for."""
        rule = self.structure if isinstance(self.structure, str) else None
        asked_for = {
            "learn": rule == "learn",
            "rival": isinstance(self.structure, WholeCopula),
            "regression": isinstance(self.structure, Regression),
            "structure": rule != "rvine",
            "series": self.lags,
            "outliers": self.outliers,
            "dynamics": self.dynamics is not None,
            "hidden states": getattr(self.dynamics, "kind", self.dynamics) in ("ar1", "regimes"),
            "driven state": getattr(self.dynamics, "kind", self.dynamics) == "score",
            "families": list(families) != list(DEFAULT_FAMILIES),
            "truncation": truncation is not None,
            "automatic truncation": truncation == "auto",
            "conditioning": len(conditioning),
            "edge priors": describe_priors(self.priors).keys() - {"nu", "margins"},
        }
        return {feature for feature, is_on in asked_for.items() if is_on}

    def _read_vine_options(self, families: Families, truncation: Any, conditioning: Any) -> None:
        """Set the candidate families, the rule for the structure, and the number of trees."""
        candidates = Candidates.of(families, self.priors, self.structure, self.names)
        entries, self.choices, self.edge_prior = candidates
        self.rule = selection_rule(self.structure, self.names, self.choices)
        if any(choice.is_nonparametric for choice in self.choices):
            self.features.add("spline")
            check_combination(self.features)
        automatic = "automatic truncation" in self.features
        self.trees = checked_truncation(None if automatic else truncation, len(self.names))
        if isinstance(self.rule, Structure):
            self.trees = checked_truncation(min(self.trees, self.rule.truncation), len(self.names))
        selecting = isinstance(self.rule, Selection) and "learn" not in self.features
        self.conditioning = _positions(conditioning, self.names, selecting)
        self.options: dict[str, Any] = {
            "structure": recorded_structure(self.structure),
            "families": dict(families) if isinstance(families, Mapping) else entries,
            "truncation": "auto" if automatic else self.trees,
            "conditioning": [self.names[j] for j in sorted(self.conditioning)],
        }

    @property
    def rows(self) -> Rows:
        """The data as a copula receives them, with each margin fitted to its own column alone."""
        scores, intervals = split(self.margins.cells, self.margins.intervals)
        return Rows(scores, np.ones(len(self.table)), intervals)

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

    def settings(self, notes: Sequence[str], **own: Any) -> dict[str, Any]:
        """Return the record of how a result was made.

        `notes` name its approximations, and the keywords are any further entries.
        """
        return {
            "options": self.options,
            "margins": [block.spec for block in self.margins.blocks],
            "columns": self.columns.as_json(),
            "priors": describe_priors(self.priors),
            "approximations": list(dict.fromkeys(notes)),
            "warnings": list(self.warnings),
            "versions": installed_versions(),
        } | own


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


def selection_rule(
    structure: Any, names: tuple[str, ...], choices: Sequence[Rotated]
) -> Structure | Selection:
    """Return the structure on these columns, or the rule that selects it for these families."""
    structure = structure.structure if isinstance(structure, MarketVine) else structure
    if isinstance(structure, Structure):
        return structure._in_order_of(names)
    if isinstance(structure, Regression):
        structure._position_in(names)  # refuses an unknown target before any margin is fitted
    if isinstance(structure, Selection):
        return structure
    if isinstance(structure, WholeCopula):
        return Selection()
    if not isinstance(structure, str) or structure not in (*KINDS, "learn"):
        raise ValueError(
            f"structure must be one of {(*KINDS, 'learn')}, or a Structure, Dag, Selection, "
            f"Regression, MarketVine or Rival, not {structure!r}"
        )
    weight = "mcor" if any(choice.is_nonparametric for choice in choices) else "tau"
    return Selection("rvine" if structure == "learn" else structure, weight)


def _families(
    families: Families, structure: Any, names: tuple[str, ...]
) -> tuple[list[str], dict[str, str]]:
    """Return the list of candidate families, and the family of each edge that has a fixed one."""
    if not isinstance(families, Mapping):
        entries = [families] if isinstance(families, str) else list(map(str, families))
        return entries, structure.fixed_families if isinstance(structure, MarketVine) else {}
    if not isinstance(structure, Structure):
        raise ValueError("families by edge need a Structure or a Dag that has those edges")
    fixed: dict[str, str] = dict.fromkeys(structure.edges, "independence")
    for label, family in families.items():
        first, second, _ = pair_of(label, names)
        choice = resolve(family)
        # Swapping an edge's two variables reverses the direction of a rotation.
        choice = choice if first < second else Rotated(choice.family, -choice.rotation % 360)
        fixed[structure.edges[structure._locate(label)[0]]] = choice.label
    labels = list(dict.fromkeys(fixed.values()))
    if labels == ["independence"]:
        labels.append("gaussian")  # `edge_priors` needs a dependent candidate, even if unused
    return labels, fixed


def _positions(conditioning: Any, names: tuple[str, ...], selecting: bool) -> frozenset[int]:
    """Return the column numbers of the variables that `conditioning` names."""
    wanted = [conditioning] if isinstance(conditioning, str) else list(map(str, conditioning))
    if wanted and not selecting:
        raise ValueError(
            "conditioning guides the selection of a structure; leave it out if the structure is "
            "given or learnt"
        )
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"conditioning names {unknown[0]!r}, which is not among {list(names)}")
    return frozenset(map(names.index, wanted))


def recorded_structure(structure: Any) -> Any:
    """Return the argument `structure` in a form that JSON can hold."""
    return structure_as_json(structure) if isinstance(structure, Structure) else str(structure)


def _is_automatic(margins: Any, name: str) -> bool:
    """Return whether the argument `margins` leaves this column's margin to be chosen by BIC."""
    if isinstance(margins, Mapping):
        margins = {str(column): own for column, own in margins.items()}.get(name)
    return isinstance(margins, str) and margins == "auto"
