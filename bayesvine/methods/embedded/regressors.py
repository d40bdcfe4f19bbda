"""The regressors of a user's PyMC margins, and the slopes of the margins' parameters in them.

The graph is not parsed. Each regressor is moved by a different step in every row, and counts as
linear if every parameter, or its logarithm, moves in proportion.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesvine.methods.embedded.trace import PymcTrace

_TRIAL_DRAWS = 3
_TOLERANCE = 1e-6


class Regressors(NamedTuple):
    """What a result keeps of the regressors.

    Attributes
    ----------
    table : DataFrame
        Their values in the sample.
    linear : list of str
        Those in which every parameter, or its logarithm, is linear.
    is_log_linear : ndarray
        For each parameter, whether its slopes are those of its logarithm.
    slopes : ndarray
        By chain, draw, parameter and regressor. They are 0 for one that is not linear.
    are_complete : bool
        Whether the regressors alone determine a row's parameters.
    """

    table: pd.DataFrame
    linear: list[str]
    is_log_linear: np.ndarray
    slopes: np.ndarray
    are_complete: bool


def regressors_of(
    parameters: Sequence[Any], trace: PymcTrace, rows: int, taken: Collection[str]
) -> Regressors:
    """Return the regressors of these tensors: any `pymc.Data` that has an entry for every row.

    A regressor whose name is `taken` is left out.
    """
    parameters = trace.in_this_model(parameters)
    sources = _sources(parameters, trace.model, rows, taken)
    if not sources:
        return Regressors(pd.DataFrame(), [], np.empty(0), np.empty(0), are_complete=False)
    table = pd.concat(sources.values(), axis=1).astype(float)
    places = list(np.ndindex(trace.shape))
    a_few = places[:: -(-len(places) // _TRIAL_DRAWS)]

    def scales_at(values: pd.DataFrame, places: Sequence, kept: int = rows) -> np.ndarray:
        """Return the parameters and their logarithms, as (2, draws, parameters, first rows)."""
        constants = {
            data: data.type.make_constant(
                values[part.columns].to_numpy(data.dtype).reshape(data.get_value().shape)
            )
            for data, part in sources.items()
        }
        draws = trace.each(graph_replace(parameters, constants), places)
        found = np.array([[np.broadcast_to(p, rows)[:kept] for p in draw] for draw in draws])
        return np.array([found, np.log(found)])

    with np.errstate(all="ignore"):
        steps = _steps(table, sources)
        at_sample = scales_at(table, a_few)
        is_linear = np.zeros((table.shape[1], 2, len(parameters)), bool)
        trial_slopes = np.zeros((table.shape[1], *at_sample.shape[:3]))
        for k, name in enumerate(table.columns[:rows]):
            try:
                moved = scales_at(table.assign(**{name: table[name] + steps[name]}), a_few)
            except (IndexError, ValueError):  # the regressor is an index, such as a group's number
                continue
            ratios = (moved - at_sample) / steps[name].to_numpy()
            is_linear[k] = _is_constant(ratios, abs(at_sample) / abs(steps[name]).min()).all(axis=1)
            trial_slopes[k] = ratios[..., 0]

        # Each parameter takes the scale on which it is linear in more regressors.
        scale = is_linear.sum(axis=0).argmax(axis=0)
        each = np.arange(len(parameters))
        is_kept = is_linear[:, scale, each].all(axis=1)
        linear = list(table.columns[is_kept])

        # One evaluation gives all of a draw's slopes, if regressor k moves in row k alone.
        slopes = np.zeros((len(places), len(parameters), table.shape[1]))
        if linear:
            diagonal = np.eye(*table.shape) * steps * is_kept
            kept = np.flatnonzero(is_kept)
            moved, before = (scales_at(x, places, kept[-1] + 1) for x in (table + diagonal, table))
            change = (moved - before)[scale, :, each].swapaxes(0, 1)
            slopes[..., kept] = change[..., kept] / diagonal.to_numpy()[kept, kept]

        on_scale = at_sample[scale, :, each]
        explained = trial_slopes[is_kept][:, scale, :, each].swapaxes(1, 2) @ table[linear].T.values
        groups = np.unique(table.drop(columns=linear).assign(all=0), axis=0, return_inverse=True)[1]
        are_complete = all(
            _is_constant((on_scale - explained)[..., groups == g], abs(explained)).all()
            for g in range(groups.max() + 1)
        )
    slopes = slopes.reshape(*trace.shape, *slopes.shape[1:])
    return Regressors(table, linear, scale == 1, slopes, are_complete)


def _sources(
    parameters: Sequence[Any], model: Any, rows: int, taken: Collection[str]
) -> dict[Any, pd.DataFrame]:
    """Return the values of each `pymc.Data` by row. A matrix's columns go by their labels."""
    reached = set(ancestors(parameters, blockers=model.basic_RVs))
    sources = {}
    used = set(taken)
    for name, data in model.named_vars.items():
        if not (isinstance(data, SharedVariable) and data in reached):
            continue
        values = data.get_value()
        if values.ndim not in (1, 2) or len(values) != rows or not np.isfinite(values).all():
            continue
        names = [name]
        if values.ndim == 2:
            dimension = model.named_vars_to_dims.get(name, (None, None))[1]
            labels = model.coords.get(dimension) or range(values.shape[1])
            are_names = all(isinstance(label, str) and label not in used for label in labels)
            names = [str(label) if are_names else f"{name}[{label}]" for label in labels]
        if used.isdisjoint(names) and len(set(names)) == len(names):
            used.update(names)
            sources[data] = pd.DataFrame(values.reshape(rows, -1), columns=names)
    return sources


def _steps(table: pd.DataFrame, sources: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    """Return a step for each value, which is up to 3 sds in size, and whole for a whole number."""
    rng = np.random.default_rng(0)
    spread = table.std().replace(0, 1).to_numpy()
    sizes = pd.DataFrame(rng.uniform(0.5, 3, table.shape) * spread, columns=table.columns)
    for data, part in sources.items():
        if not data.dtype.startswith("float"):
            sizes[part.columns] = np.ceil(sizes[part.columns])
    return sizes * rng.choice([-1, 1], table.shape)


def _is_constant(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return whether the last axis is constant, but for the rounding of terms of these sizes."""
    allowed = _TOLERANCE * abs(values).max(axis=-1) + 1e-12 * sizes.max(axis=-1)
    return np.ptp(values, axis=-1) <= allowed
