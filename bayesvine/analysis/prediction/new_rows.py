"""The rows for which a target is predicted, checked against the fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvine.data.table import as_frame, column_name
from bayesvine.messages import DataError, counted, listed, quoted, row_at, warn
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.vines.dag import Dag


class NewRows(NamedTuple):
    """The rows that `predict` was given, as numbers, with categories as the fit's codes.

    Attributes
    ----------
    target : int
        The target's position among the variables.
    ignored : list of int
        The positions of the variables that cannot affect the target.
    table : ndarray
        The usable rows, with shape (columns, rows). Missing values, the target and the ignored
        variables are NaN.
    labels : Index
        The labels of all the rows, usable or not.
    is_usable : ndarray
        Whether each row has all its covariates.
    """

    target: int
    ignored: list[int]
    table: np.ndarray
    labels: pd.Index
    is_usable: np.ndarray

    @classmethod
    def of(cls, post: Fitted, new_data: Any, target: Any) -> NewRows:
        contents = post.contents
        target = checked_target(contents, target)
        columns = contents.columns
        laws = contents.draw().margins.columns
        covariates = {name for law in laws for name in law.predictors}
        flags = [name for law in laws for name in law.flags if name not in covariates]
        ignored = [target, *unconnected(contents, target)]

        frame = _without_target(new_data, columns.in_arrays, target)
        table = columns.matched(frame, optional=ignored + flags)
        table[ignored] = np.nan
        table[flags] = table[flags].fillna(0.0)
        _check_finite(table)
        gaps = table[list(columns.required or columns.others)].isna()
        is_usable = ~gaps.any(axis=1).to_numpy()
        if not is_usable.all():
            names = listed(map(quoted, gaps.columns[gaps.any()]))
            if not is_usable.any():
                raise DataError(f"every row of new_data lacks a covariate ({names}); fill them in")
            warn(
                f"the prediction is NaN for {counted(int((~is_usable).sum()), 'row')} with a gap "
                f"in {names}: the model has no distribution for a covariate, so it cannot "
                "integrate one out"
            )
        rows = table.to_numpy(dtype=float)[is_usable].T.copy()
        target_position, *ignored_positions = map(columns.variables.index, ignored)
        return cls(target_position, ignored_positions, rows, table.index, is_usable)

    def predictor_sets(self, variables: int) -> list[list[int]]:
        """Return each set of variables that some row has values of, with the commonest first."""
        patterns, counts = np.unique(~np.isnan(self.table[:variables]), axis=1, return_counts=True)
        return [np.flatnonzero(patterns[:, k]).tolist() for k in np.argsort(-counts, kind="stable")]

    def spread(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Return results for all the rows, with NaN for those that are not usable."""
        values = np.moveaxis(values, axis, 0)
        whole = np.full((len(self.labels), *values.shape[1:]), np.nan)
        whole[self.is_usable] = values
        return np.moveaxis(whole, 0, axis)


def checked_target(contents: FitContents, target: Any) -> str:
    """Return the target's name, or raise a ValueError if that column cannot be predicted."""
    name, columns = column_name(target), contents.columns
    if name in columns.others:
        raise ValueError(
            f"{quoted(name)} is a covariate or a flag, for which this fit has no distribution; the "
            f"target must be one of {list(columns.variables)}"
        )
    if name not in columns.variables:
        raise ValueError(f"the target {quoted(name)} is not among {list(columns.variables)}")
    if name in columns.required:
        raise ValueError(
            f"{quoted(name)} is also a covariate of a margin or of the dependence, so the rest of "
            "a row cannot be scored without it; fit a model in which it is only a variable"
        )
    return name


def unconnected(contents: FitContents, target: str) -> list[str]:
    """Return the variables of a `Dag` that cannot affect the target.

    No path joins them to the target, and they are not covariates of anything.
    """
    if not isinstance(contents.structure, Dag):
        return []
    pairs = [set(edge.conditioned) for edge in contents.structure.edges]
    reached = {target}
    while joined := set().union(*(pair for pair in pairs if pair & reached)) - reached:
        reached |= joined
    return [
        name for name in contents.variables if name not in {*reached, *contents.columns.required}
    ]


def _without_target(new_data: Any, names: tuple[str, ...], target: str) -> pd.DataFrame:
    """Return the rows as a DataFrame in which the target's column is NaN."""
    if isinstance(new_data, pd.Series):
        is_column = column_name(new_data.name) in names and len(names) == 2
        new_data = new_data.to_frame() if is_column else new_data.to_frame().T.infer_objects()
    elif isinstance(new_data, dict) and not any(map(np.ndim, new_data.values())):
        new_data = pd.DataFrame([new_data])
    elif not (hasattr(new_data, "columns") or isinstance(new_data, dict) or _are_records(new_data)):
        new_data = _named(np.atleast_2d(new_data), names, target)
    frame = as_frame(new_data)
    if not len(frame):
        raise DataError("new_data has no rows")
    kept = frame.loc[:, [column_name(name) != target for name in frame.columns]].copy()
    kept[target] = np.nan
    return kept


def _are_records(rows: Any) -> bool:
    return isinstance(rows, list) and all(isinstance(row, dict) for row in rows)


def _named(rows: np.ndarray, names: tuple[str, ...], target: str) -> pd.DataFrame:
    """Return an array's rows with the fit's column names. The target's column may be absent."""
    if rows.ndim != 2 or rows.shape[1] not in (len(names), len(names) - 1):
        raise DataError(
            f"new_data has the shape {rows.shape}, but an array needs the fit's {len(names)} "
            "columns in order, with or without the target's"
        )
    has_target = rows.shape[1] == len(names)
    return pd.DataFrame(rows, columns=[name for name in names if has_target or name != target])


def _check_finite(table: pd.DataFrame) -> None:
    for name, column in table.items():
        if (is_infinite := np.isinf(column.to_numpy(dtype=float))).any():
            raise DataError(
                f"column {quoted(name)} is infinite in "
                f"{row_at(table.index, int(is_infinite.argmax()))}; correct it, or make it NaN"
            )
