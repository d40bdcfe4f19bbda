"""One interface to ArviZ 0, which Python 3.11 gets, and to ArviZ 1."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.execution.home import imported

_OLD_ARVIZ = version("arviz").startswith("0.")
_TIE_BREAKER = 1e-9


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return what the installed ArviZ takes: a DataTree, or an InferenceData."""
    if _OLD_ARVIZ:
        return _quietly_import("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def with_margin_dimension(draws: xr.Dataset) -> xr.Dataset:
    """Return the draws with the dimension "variable" renamed to "margin".

    ArviZ 1 cannot summarise a dimension called "variable". That name stays as an index, so
    `.sel(variable=...)` still works.
    """
    renamed = draws.assign_coords(margin=("variable", list(draws["variable"].values)))
    return renamed.swap_dims(variable="margin").set_xindex("variable")


@cache
def _quietly_import(name: str) -> Any:
    with warnings.catch_warnings():  # ArviZ 0 announces its successor on import
        warnings.simplefilter("ignore", FutureWarning)
        return imported(name)


def array_stats() -> Any:
    """Return ArviZ's diagnostics on plain arrays."""
    return _quietly_import("arviz_stats.base").array_stats


class LeaveOneOut(NamedTuple):
    """The results of PSIS-LOO for several models.

    `elpd` and `pareto_k` have a row for each row of the data, and a column for each model.
    """

    elpd: pd.DataFrame
    pareto_k: pd.DataFrame
    weights: pd.Series


def leave_one_out(log_likelihoods: Mapping[str, xr.Dataset]) -> LeaveOneOut:
    """Return PSIS-LOO and the stacking weights, from each model's `log_likelihood` group."""
    az = _quietly_import("arviz")
    results = {}
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():  # the caller gives its own warning about large Pareto k
        warnings.filterwarnings("ignore", ".*Pareto")
        for name, group in log_likelihoods.items():
            # ArviZ 1 refuses a row whose largest weights are tied, as under independence.
            ties_broken = group + _TIE_BREAKER * rng.random((*group["data"].shape[:2], 1))
            idata = to_idata({"posterior": group.sum("row"), "log_likelihood": ties_broken})
            results[name] = az.loo(idata, pointwise=True)
        weights = az.compare(results, **{} if _OLD_ARVIZ else {"round_to": "none"})["weight"]
    elpd = "loo_i" if _OLD_ARVIZ else "elpd_i"
    return LeaveOneOut(
        pd.DataFrame({name: getattr(loo, elpd).values for name, loo in results.items()}),
        pd.DataFrame({name: loo.pareto_k.values for name, loo in results.items()}),
        weights,
    )
