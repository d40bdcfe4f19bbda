"""What a fit records of how its structure was chosen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesvine.vines.structure import Structure

_OPTIONS = ("kind", "weight", "criterion", "nesting")


@dataclass(frozen=True)
class StructureRule:
    """The argument `structure`, as far as a description of the fit needs it.

    Attributes
    ----------
    name : str
        The argument itself if it is a string such as "learn", and otherwise the name of its class.
        It is "given" for a structure or a graph, and empty if the fit did not record the argument.
    kind, weight, criterion, nesting : str
        The rule's options of these names. One is empty if the rule lacks it, or it is no string.
    exhaustive : bool
        Whether every structure was tried.
    """

    name: str = ""
    kind: str = ""
    weight: str = ""
    criterion: str = ""
    nesting: str = ""
    exhaustive: bool = False

    @classmethod
    def of(cls, structure: Any) -> StructureRule:
        """Return the record of the user's argument."""
        if isinstance(structure, str):
            return cls(structure)
        if isinstance(structure, Structure):
            return cls("given")
        values = {name: getattr(structure, name, None) for name in _OPTIONS}
        options = {name: value for name, value in values.items() if isinstance(value, str)}
        exhaustive = bool(getattr(structure, "exhaustive", False))
        return cls(type(structure).__name__, **options, exhaustive=exhaustive)

    @classmethod
    def recorded(cls, settings: Mapping[str, Any]) -> StructureRule:
        """Return the rule in a fit's settings."""
        return cls(**settings.get("structure_rule", {}))
