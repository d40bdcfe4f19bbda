"""Pickles of structures and vines, which must open in later releases.

A cache holds private classes, which may move or change. So it is left out of a pickle, and computed
again when it is needed.
"""

import sys
from functools import cached_property
from types import ModuleType
from typing import Any

# A pickle from release 0.2.0 has another name for one field, and its caches name these classes.
_RENAMED_FIELDS = {"_wiring": "_connections"}
_CLASSES_IN_CACHES = {
    "bayesvine.vines.network": "Network",
    "bayesvine.numerics.assembly": "Precision",
}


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


for _module, _name in _CLASSES_IN_CACHES.items():
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, _Discarded)
