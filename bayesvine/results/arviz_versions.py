"""The differences between ArviZ 0, on Python 3.11, and ArviZ 1."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

_OLD_ARVIZ = version("arviz").startswith("0.")


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return what the installed ArviZ takes: a DataTree, or an InferenceData."""
    if _OLD_ARVIZ:
        return _quietly_import("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def with_margin_dimension(draws: xr.Dataset) -> xr.Dataset:
    """ArviZ 1 cannot summarise a dimension called "variable", so make that only an index."""
    renamed = draws.assign_coords(margin=("variable", list(draws["variable"].values)))
    return renamed.swap_dims(variable="margin").set_xindex("variable")


@cache
def _quietly_import(name: str) -> Any:
    with warnings.catch_warnings():  # ArviZ 0 announces its successor on import
        warnings.simplefilter("ignore", FutureWarning)
        return __import__(name, fromlist=["_"])


def array_stats() -> Any:
    """Return ArviZ's diagnostics on plain arrays."""
    return _quietly_import("arviz_stats.base").array_stats


class LeaveOneOut(NamedTuple):
    """PSIS-LOO of several models. The two tables go by row and model."""

    elpd: pd.DataFrame
    pareto_k: pd.DataFrame
    p_loo: pd.Series
    weights: pd.Series


def leave_one_out(log_likelihoods: Mapping[str, xr.Dataset]) -> LeaveOneOut:
    az = _quietly_import("arviz")
    found = {}
    with warnings.catch_warnings():  # the caller counts the large values of k
        warnings.filterwarnings("ignore", ".*Pareto")
        for name, group in log_likelihoods.items():
            idata = to_idata({"posterior": group.sum("row"), "log_likelihood": group})
            found[name] = az.loo(idata, pointwise=True)
        weights = az.compare(found, **{} if _OLD_ARVIZ else {"round_to": "none"})["weight"]
    elpd, p_loo = ("loo_i", "p_loo") if _OLD_ARVIZ else ("elpd_i", "p")
    return LeaveOneOut(
        pd.DataFrame({name: getattr(loo, elpd).values for name, loo in found.items()}),
        pd.DataFrame({name: loo.pareto_k.values for name, loo in found.items()}),
        pd.Series({name: getattr(loo, p_loo) for name, loo in found.items()}),
        weights,
    )
