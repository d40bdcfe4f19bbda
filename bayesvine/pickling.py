"""Pickles of public objects, which should open in later releases.

A pickle names each class by its module. So a module from which a public class has moved still
answers for it. A cache holds private classes, which may move or change. So it is left out of a
pickle, and computed again when it is needed.
"""

import sys
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any

# What a pickle from release 0.2.0 may name: a field, the modules of public classes, and the private
# classes in the caches of a structure or a vine.
_RENAMED_FIELDS = {"_wiring": "_connections"}
_FORMER_MODULES = (
    "classical.regression",
    "classical.selection",
    "data.messages",
    "margins.ranks",
    "margins.specification",
    "numerics.assembly",
    "vines.network",
)
_CLASSES_IN_CACHES = ("Network", "Precision")


class PickledWithoutCaches:
    """A base class whose cached properties are neither written to a pickle nor read from one."""

    def __getstate__(self) -> dict[str, Any]:
        return self._without_caches(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in self._without_caches(state).items():
            vars(self)[_RENAMED_FIELDS.get(name, name)] = value

    @classmethod
    def _without_caches(cls, state: dict[str, Any]) -> dict[str, Any]:
        return {
            name: value
            for name, value in state.items()
            if not isinstance(getattr(cls, name, None), cached_property)
        }


class _Discarded:
    """Stands in for a class that a pickled cache names, until that cache is dropped."""

    def __init__(self, *arguments: Any) -> None:
        pass


def answer_for_former_modules(public: Callable[[str], Any]) -> None:
    """Let the former modules be imported, and look up their classes by the function `public`."""
    for name in (f"bayesvine.{module}" for module in _FORMER_MODULES):
        sys.modules[name] = former = ModuleType(name)
        vars(former).update(dict.fromkeys(_CLASSES_IN_CACHES, _Discarded), __getattr__=public)
