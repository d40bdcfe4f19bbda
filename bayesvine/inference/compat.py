"""Every difference between the two supported stacks.

Python 3.11 has PyMC 5, PyTensor 2 and ArviZ 0; later Pythons have PyMC 6, PyTensor 3 and ArviZ 1.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_OLD_ARVIZ = version("arviz").startswith("0.")


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ takes: a DataTree, or an InferenceData."""
    if _OLD_ARVIZ:
        return _quietly_import("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


@cache
def _quietly_import(name: str) -> Any:
    with warnings.catch_warnings():  # ArviZ 0 announces its successor on import
        warnings.simplefilter("ignore", FutureWarning)
        return __import__(name, fromlist=["_"])


def array_stats() -> Any:
    """ArviZ's diagnostics on plain arrays."""
    return _quietly_import("arviz_stats.base").array_stats


def leave_one_out(
    groups: Mapping[str, xr.Dataset],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series, pd.Series]:
    """PSIS-LOO from log-likelihood groups: by row and model, elpd and Pareto k; p_loo; weights."""
    az, names = _quietly_import("arviz"), ("loo_i", "p_loo") if _OLD_ARVIZ else ("elpd_i", "p")
    with warnings.catch_warnings():  # the caller counts the large values of k
        warnings.filterwarnings("ignore", ".*Pareto")
        found = {}
        for name, group in groups.items():
            idata = to_idata({"posterior": group.sum("row"), "log_likelihood": group})
            found[name] = az.loo(idata, pointwise=True)
        weights = az.compare(found, **{} if _OLD_ARVIZ else {"round_to": "none"})["weight"]
    rows, shapes = (
        pd.DataFrame({k: getattr(loo, field).values for k, loo in found.items()})
        for field in (names[0], "pareto_k")
    )
    return rows, shapes, pd.Series({k: getattr(loo, names[1]) for k, loo in found.items()}), weights


def import_pymc() -> Any:
    return _quietly_import("pymc")


def start_chain(step: Any, rng: np.random.Generator, tune: int, draws: int) -> None:
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, tune, draws)
    else:
        step.set_rng(rng)


def with_pullback(op: type) -> type:
    """Let PyTensor 2 find an Op's `pullback` under its old name."""
    if version("pytensor").startswith("2."):
        op.L_op = lambda self, *arguments: self.pullback(*arguments)  # type: ignore[attr-defined]
    return op
