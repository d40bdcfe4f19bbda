"""The families among which each edge of a vine chooses."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from bayesvine.edge_fits.laplace import EdgePrior
from bayesvine.families.registry import expand, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.model.edge_priors import check_orientation, edge_priors, with_fixed_families
from bayesvine.model.priors import Priors
from bayesvine.vines.edges import pair_of
from bayesvine.vines.markets import MarketVine
from bayesvine.vines.structure import Structure

Families: TypeAlias = Sequence[str] | str | Mapping[str, str]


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
