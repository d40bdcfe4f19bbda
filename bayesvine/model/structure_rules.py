"""The argument `structure`: the features that it asks for, and the rule that gives the trees."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from bayesvine import limits
from bayesvine.families.rotation import Rotated
from bayesvine.model.copula_options import WholeCopula
from bayesvine.selection.regression import Regression
from bayesvine.selection.rule import Selection
from bayesvine.selection.trees import KINDS
from bayesvine.vines.markets import MarketVine
from bayesvine.vines.saved_structures import structure_as_json
from bayesvine.vines.structure import Structure, checked_truncation

StructureLike: TypeAlias = Structure | Selection | MarketVine | WholeCopula | str


def structure_features(structure: Any) -> set[str]:
    """Return what a structure asks of the model, under the names that `check_combination` uses."""
    if isinstance(structure, WholeCopula):
        return {"structure", "whole copula", *structure._accepts.features}
    if isinstance(structure, str):
        return {"rvine": set(), "learn": {"structure", "learn"}}.get(structure, {"structure"})
    return {"structure", "regression"} if isinstance(structure, Regression) else {"structure"}


def check_size(structure: Any, truncation: Any, rows: int, variables: int) -> None:
    """Refuse a vine that would be too large, on a table of this size."""
    structure = structure.structure if isinstance(structure, MarketVine) else structure
    trees = checked_truncation(None if truncation == "auto" else truncation, variables)
    is_given = isinstance(structure, Structure)
    edges = sum(edge.tree <= trees for edge in structure.edges) if is_given else None
    limits.check_model(rows, variables, trees, edges)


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


def conditioning_positions(
    conditioning: Any, names: tuple[str, ...], selecting: bool
) -> frozenset[int]:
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
