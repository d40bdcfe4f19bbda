"""Checks on the arguments that many functions share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesvine.numerics.normal import to_scores

Seed: TypeAlias = int | np.random.Generator | None


def uniforms(u: Any, d: int, names: Sequence[str] | None = None) -> np.ndarray:
    """Return `u` as an array of shape (n, d), after checking that it lies in [0, 1].

    The columns of a DataFrame, or the entries of a Series, are matched to `names`.
    """
    if isinstance(u, pd.Series):
        u = u.to_frame().T
    if isinstance(u, pd.DataFrame):
        if names is not None and not isinstance(u.columns, pd.RangeIndex):
            u = _by_name(u.rename(columns=str), names)
        u = u.to_numpy(dtype=float, na_value=np.nan)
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


def _by_name(u: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    if missing := [name for name in names if name not in u.columns]:
        raise ValueError(f"u has no column {missing[0]!r}; its columns are {list(u.columns)}")
    return u[list(names)]


def on_scores(function: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> np.ndarray:
    """Apply a function of normal scores to uniforms. A row with a missing value gives NaN.

    `u` has the shape (rows, variables). The function takes (variables, rows), and the last axis of
    its result is the row.
    """
    missing = np.isnan(u).any(axis=1)
    result = function(to_scores(np.where(missing[:, None], 0.5, u).T))
    result[..., missing] = np.nan
    return result


def count(value: Any, name: str, least: int = 1) -> int:
    """Return the argument called `name`, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def interval_ends(prob: float) -> list[float]:
    """Return the levels of the two quantiles that bound an equal-tailed interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}")
    return [(1 - prob) / 2, (1 + prob) / 2]


def tail_probabilities(q: Any) -> np.ndarray:
    """Return `q` as a vector, after checking that each entry lies in (0, 0.5]."""
    values = np.ravel(q).astype(float)
    if not (len(values) and ((values > 0) & (values <= 0.5)).all()):
        raise ValueError(f"q is a tail probability between 0 and 0.5, such as 0.05, not {q!r}")
    return values


def recordable(seed: Seed) -> int:
    """Return an integer seed that can be saved with a result. Draw one if none was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return count(seed, "seed", 0)
