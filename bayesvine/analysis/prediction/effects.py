"""How the prediction of a target changes along each of its predictors, for `plot_effects`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.prediction.new_rows import unconnected
from bayesvine.analysis.prediction.regression import predict
from bayesvine.data.categories import with_labels
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.vines.dag import Dag

_GRID = 25  # the most values at which a predictor is shown
_SHOWN = 0.01, 0.99  # the quantiles of a predictor between which it is shown


def sole_target(contents: FitContents) -> str:
    """Return the one variable of a graph that has parents but no children."""
    parents = contents.structure.parents if isinstance(contents.structure, Dag) else {}
    with_children = set().union(*parents.values())
    childless = [name for name in parents if parents[name] and name not in with_children]
    if len(childless) != 1:
        raise ValueError(f"name the target, which is one of {list(contents.variables)}")
    return childless[0]


def predictors_of(contents: FitContents, target: str) -> list[str]:
    """Return the columns that can affect the target's prediction, with its parents first."""
    flags = [name for law in contents.draw().margins.columns for name in law.flags]
    left_out = {target, *unconnected(contents, target), *flags}
    parents = contents.structure.parents[target] if isinstance(contents.structure, Dag) else ()
    return [
        name for name in dict.fromkeys([*parents, *contents.columns.names]) if name not in left_out
    ]


def effects(
    post: Fitted, target: str, varied: Sequence[str], quantiles: Any, others: str, draws: int
) -> dict[str, xr.DataArray]:
    """Return the result of `predict` along a grid of each predictor in `varied`.

    The coordinate `row` holds the predictor's values, or its codes if it is a category. The other
    covariates are held at their medians, or at their commonest category. So are the other
    variables, unless `others` is "unknown", in which case they are integrated out.
    """
    if others not in ("median", "unknown"):
        raise ValueError(f"others must be 'median' or 'unknown', not {others!r}")
    contents = post.contents
    columns = contents.columns
    grids = {name: _grid(contents.representative[name].dropna().to_numpy()) for name in varied}
    typical = {name: _typical(contents, name) for name in predictors_of(contents, target)}
    is_unknown = set(columns.variables) - set(columns.required) if others == "unknown" else set()
    typical |= dict.fromkeys(is_unknown, np.nan)
    rows = pd.concat([pd.DataFrame(typical | {name: grid}) for name, grid in grids.items()])
    rows = rows.reset_index(drop=True)
    labelled = with_labels(rows.fillna(0), columns.categories).mask(rows.isna())

    found = predict(post, labelled, target, quantiles, draws=draws)
    stops = np.cumsum([len(grid) for grid in grids.values()])
    return {
        name: found.isel(row=slice(stop - len(grid), stop)).assign_coords(row=grid)
        for (name, grid), stop in zip(grids.items(), stops, strict=True)
    }


def _grid(values: np.ndarray) -> np.ndarray:
    """Return the values at which to predict. All occur in the sample, so the margin allows them."""
    levels = np.unique(values)
    if len(levels) <= _GRID:
        return levels
    low, high = np.quantile(values, _SHOWN)
    even = np.linspace(low, high, _GRID)
    return np.unique(levels[np.abs(levels - even[:, None]).argmin(axis=1)])


def _typical(contents: FitContents, name: str) -> float:
    """Return a column's median, or its commonest level if its levels have no order."""
    values = contents.representative[name].dropna()
    if name in contents.columns.categories and not contents.columns.categories[name].has_order:
        return values.mode().iloc[0]
    return values.quantile(0.5, interpolation="lower")
