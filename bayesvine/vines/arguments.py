"""Checks on what users pass to pair copulas and vines."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesvine.numerics.normal import to_scores

Seed: TypeAlias = int | np.random.Generator | None


def uniforms(u: Any, d: int, names: Sequence[str] | None = None) -> np.ndarray:
    """`u` as an (n, d) array in [0, 1]. A DataFrame is matched to `names` by its columns."""
    if (
        names is not None
        and isinstance(u, pd.DataFrame)
        and not isinstance(u.columns, pd.RangeIndex)
    ):
        u = u.rename(columns=str)
        if missing := [name for name in names if name not in u.columns]:
            raise ValueError(f"u has no column {missing[0]!r}; its columns are {list(u.columns)}")
        u = u[list(names)]
    values = np.atleast_2d(np.asarray(u, dtype=float))
    if values.ndim != 2 or values.shape[1] != d:
        raise ValueError(f"u must have shape (n, {d}), not {np.shape(u)}")
    if (outside := (values < 0) | (values > 1)).any():
        row, j = np.argwhere(outside)[0]
        where = repr(names[j]) if names else j
        raise ValueError(
            f"u must lie in [0, 1], but column {where} is {values[row, j]:g} in row {row}"
        )
    return values


def on_scores(function: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> np.ndarray:
    """Apply a kernel, whose last axis is rows, to uniforms. An incomplete row gives NaN."""
    missing = np.isnan(u).any(axis=1)
    result = function(to_scores(np.where(missing[:, None], 0.5, u).T))
    result[..., missing] = np.nan
    return result


def count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)
