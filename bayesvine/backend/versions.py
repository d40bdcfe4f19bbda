"""The differences between PyMC 5 with PyTensor 2, on Python 3.11, and PyMC 6 with PyTensor 3."""

import warnings
from importlib.metadata import version
from typing import Any


def import_pymc() -> Any:
    with warnings.catch_warnings():  # it imports ArviZ 0, which announces its successor
        warnings.simplefilter("ignore", FutureWarning)
        return __import__("pymc")


def with_pullback(op: type) -> type:
    """Let PyTensor 2 find an Op's `pullback` under its old name."""
    if version("pytensor").startswith("2."):
        op.L_op = lambda self, *arguments: self.pullback(*arguments)  # type: ignore[attr-defined]
    return op
