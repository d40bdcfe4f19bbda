"""The arguments that `fit` and `estimate` share, checked and bound to the data."""

import platform
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any, TypeAlias

import numpy as np

from bayesvine.classical.links import Linker
from bayesvine.classical.rivals.rival import Rival
from bayesvine.classical.selection import Selection
from bayesvine.classical.trees import KINDS
from bayesvine.data import as_table
from bayesvine.data.series import in_time_order
from bayesvine.families.registry import DEFAULT_FAMILIES, expand, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.inference import limits
from bayesvine.inference.priors import (
    Priors,
    check_orientation,
    edge_priors,
    structure_prior,
    with_fixed_families,
)
from bayesvine.margins.binding import bind_series, bind_table
from bayesvine.margins.collection import Margins
from bayesvine.vines.edges import pair_of
from bayesvine.vines.markets import MarketVine
from bayesvine.vines.serial import lag_names
from bayesvine.vines.structure import Structure, checked_truncation

StructureLike: TypeAlias = Structure | Selection | MarketVine | Rival | str
Families: TypeAlias = Sequence[str] | str | Mapping[str, str]

_VERSIONED = ("bayesvine", "pymc", "numba", "numpy", "scipy")


class Specification:
    """`rule` gives the one structure, or for "learn" the first guess. A rival has none.

    With `lags`, the data are one series, and the vine's variables are that and its lags.
    """

    def __init__(
        self,
        data: Any,
        margins: Any,
        structure: StructureLike,
        families: Families,
        priors: Priors | None,
        truncation: int | str | None,
        conditioning: Sequence[str] = (),
        two_stage: bool = False,
        lags: int = 0,
        dynamic: bool = False,
    ) -> None:
        self.priors = Priors() if priors is None else priors
        if not isinstance(self.priors, Priors):
            raise TypeError(f"priors must be a bayesvine.Priors, not {priors!r}")
        self.learning = isinstance(structure, str) and structure == "learn"
        if self.priors.structure and not self.learning:
            raise ValueError("Priors(structure=...) is for structure='learn'")
        if self.priors.dynamics and not dynamic:
            raise ValueError("Priors(dynamics=...) is for a fit with `dynamics`")
        if isinstance(structure, Rival):
            _check_rival(families, self.priors, truncation, conditioning)
        table = in_time_order(as_table(data)) if dynamic else as_table(data)
        self.names = names = lag_names(lags) if lags else tuple(table.columns)
        entries, fixed = _families(families, structure, names)
        groups = expand(entries)
        self.choices = tuple(choice for group in groups for choice in group)
        self.automatic, self.rule = truncation == "auto", _rule(structure, names)
        self.trees = checked_truncation(None if self.automatic else truncation, len(names))
        if isinstance(self.rule, Structure):
            self.trees = checked_truncation(min(self.trees, self.rule.truncation), len(names))
        self.together = _positions(
            conditioning, names, isinstance(self.rule, Selection) and not self.learning
        )
        check_orientation(self.priors, names)
        self.structure_prior = structure_prior(self.priors, names)
        limits.check_model(len(table), len(names), self.trees)
        self.options = {
            "structure": _described(structure),
            "families": dict(families) if isinstance(families, Mapping) else entries,
            "truncation": "auto" if self.automatic else self.trees,
            "conditioning": [names[j] for j in sorted(self.together)],
            "two_stage": bool(two_stage),
        }

        bind = partial(bind_series, lags=lags) if lags else bind_table
        self.table, models = bind(table, margins, self.priors.margins, two_stage)
        self.margins, self.prior = Margins(models), edge_priors(self.priors, groups)
        self.prior = with_fixed_families(self.prior, fixed, self.choices) if fixed else self.prior

    def linker(self, scores: np.ndarray, remember: bool = False, **options: Any) -> Linker:
        remember = remember or (isinstance(self.rule, Selection) and self.rule.exhaustive)
        return Linker(scores, self.names, self.choices, self.prior, remember, **options)

    def settings(self, notes: Sequence[str], **own: Any) -> dict[str, Any]:
        """What a result keeps about how it was made."""
        versions = {name: version(name) for name in _VERSIONED}
        return {
            "options": self.options,
            "margins": [model.spec for model in self.margins.models],
            "priors": self.priors._describe(),
            "approximations": list(dict.fromkeys(notes)),
            "versions": {"python": platform.python_version()} | versions,
        } | own


def _rule(structure: Any, names: tuple[str, ...]) -> Structure | Selection:
    structure = structure.structure if isinstance(structure, MarketVine) else structure
    if isinstance(structure, Structure):
        return structure._in_order_of(names)
    if isinstance(structure, Selection):
        return structure
    if isinstance(structure, Rival):
        return Selection()
    if not isinstance(structure, str) or structure not in (*KINDS, "learn"):
        raise ValueError(
            f"structure must be one of {(*KINDS, 'learn')}, or a Structure, Selection, "
            f"MarketVine or Rival, not {structure!r}"
        )
    return Selection("rvine" if structure == "learn" else structure)


def _families(
    families: Families, structure: Any, names: tuple[str, ...]
) -> tuple[list[str], dict[str, str]]:
    """The entries, and the edges that have one family for certain."""
    if not isinstance(families, Mapping):
        entries = [families] if isinstance(families, str) else list(map(str, families))
        return entries, structure.fixed_families if isinstance(structure, MarketVine) else {}
    if not isinstance(structure, Structure):
        raise ValueError("families by edge need a Structure that has those edges")
    fixed: dict[str, str] = dict.fromkeys(structure.edges, "independence")
    for label, family in families.items():
        (first, second, _), choice = pair_of(label, names), resolve(family)
        choice = choice if first < second else Rotated(choice.family, -choice.rotation % 360)
        fixed[structure.edges[structure._locate(label)[0]]] = choice.label
    labels = list(dict.fromkeys(fixed.values()))
    return labels + ["gaussian"] * (labels == ["independence"]), fixed


def _check_rival(families: Families, priors: Priors, truncation: Any, conditioning: Any) -> None:
    unused = {
        "families": list(families) != list(DEFAULT_FAMILIES),
        "truncation": truncation is not None,
        "conditioning": len(conditioning),
        "a prior other than `nu` and `margins`": priors._describe().keys() - {"nu", "margins"},
    }
    if given := [name for name, is_given in unused.items() if is_given]:
        raise ValueError(f"{given[0]} is for vines; leave it out with a Rival")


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
