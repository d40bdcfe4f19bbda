"""The differences between PyMC 5 with PyTensor 2, on Python 3.11, and PyMC 6 with PyTensor 3."""

import warnings
from importlib.metadata import version
from typing import Any

import numpy as np


def import_pymc() -> Any:
    with warnings.catch_warnings():  # it imports ArviZ 0, which announces its successor
        warnings.simplefilter("ignore", FutureWarning)
        return __import__("pymc")


def start_chain(step: Any, rng: np.random.Generator, tune: int) -> None:
    """Give a PyMC step method its random numbers."""
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, tune, 0)
    else:
        step.set_rng(rng)


def with_pullback(op: type) -> type:
    """Let PyTensor 2 find an Op's `pullback` under its old name."""
    if version("pytensor").startswith("2."):
        op.L_op = lambda self, *arguments: self.pullback(*arguments)  # type: ignore[attr-defined]
    return op
