"""Importing ArviZ and PyTensor where the home folder cannot be written to, as in many containers.

Both make a folder there as they load, and raise an `OSError` if they cannot.
"""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from bayesvine.numerics.cache import spare_directory


def imported(name: str) -> ModuleType:
    """Import a module that loads either library, and lend them a home if they need one."""
    try:
        with _environment(_lent_home()):
            return importlib.import_module(name)
    except OSError as error:
        if error.filename is None:
            raise
        raise type(error)(
            error.errno,
            f"a library that this needs cannot use {error.filename} ({error.strerror}). ArviZ and "
            "PyTensor keep files in your home folder, which may be read-only or full. Set the "
            "environment variable HOME to a folder that you can write to, and start Python again",
        ) from error


def _lent_home() -> dict[str, str]:
    """Return the environment variables that put a temporary folder in place of an unusable home."""
    home = os.path.expanduser("~")
    if (os.path.isdir(home) and os.access(home, os.W_OK)) or not (spare := spare_directory()):
        return {}
    settings = os.environ.get("PYTENSORRC", os.path.join(home, ".pytensorrc"))
    return {"HOME": str(spare), "XDG_CACHE_HOME": str(spare), "PYTENSORRC": settings}


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
