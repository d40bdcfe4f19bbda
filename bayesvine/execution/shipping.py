"""Sending work to a fresh process, with whatever the user has registered in this one."""

import pickle
from typing import Any

import cloudpickle

REGISTRIES: dict[str, tuple[Any, Any]] = {}
"""By name, a function that returns a registry's own entries, and one that adds such entries."""


def pack(work: Any) -> bytes:
    """Classes and functions that were defined in a notebook travel too."""
    entries = [(add, own()) for own, add in REGISTRIES.values()]
    return cloudpickle.dumps((entries, work))


def unpack(packed: bytes) -> Any:
    entries, work = pickle.loads(packed)
    for add, own in entries:
        add(own)
    return work
