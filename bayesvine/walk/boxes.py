"""Boxes: a value or an interval for some of a copula's variables, on the normal scale."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.truncated_normal import quantile_and_log_mass

Box: TypeAlias = dict[int, np.ndarray]
"""Maps a variable to the lower and upper ends of its score, as an array of shape (2, rows).

The ends may differ between rows of covariates, or a single row may stand for all. A variable that
is held at a value has equal ends.
"""


def is_value(ends: np.ndarray) -> bool:
    """Return whether these ends hold a variable at a value, and not in an interval."""
    return bool((ends[0] == ends[1]).all())


def is_open(end: np.ndarray) -> np.ndarray:
    """Return whether an interval's end is at the limit of the scores, which stands for infinity."""
    return np.abs(end) >= MAX_SCORE


def is_unbounded(ends: np.ndarray) -> bool:
    """Return whether these ends leave a variable free to take any value, in every row."""
    return bool(ends[0].max() <= -MAX_SCORE and ends[1].min() >= MAX_SCORE)


def is_one_region(box: Box) -> bool:
    """Return whether a box holds no variable at a value, and is the same for all covariates."""
    return all(ends.shape[1] == 1 and not is_value(ends) for ends in box.values())


def lie_in(box: Box, scores: np.ndarray | Mapping[int, np.ndarray]) -> np.ndarray:
    """Return which points lie in the box. An empty box gives one True, which stands for all."""
    return np.all([(low <= scores[j]) & (scores[j] <= high) for j, (low, high) in box.items()], 0)


def log_mass(ends: np.ndarray) -> np.ndarray:
    """Return the log of a standard normal's probability between two ends."""
    return quantile_and_log_mass(*ends, 0.5)[1]


def narrowest_first(box: Box) -> list[int]:
    """Return the variables that are held at values, then the others from the least probable up.

    In that order the paths' weights vary least.
    """
    return sorted(box, key=lambda j: -np.inf if is_value(box[j]) else log_mass(box[j]).max())


def collapsed(by_row: np.ndarray) -> np.ndarray:
    """Return only the first row of covariates' entry, on the last axis, if all are the same."""
    return by_row[..., :1] if (by_row == by_row[..., :1]).all() else by_row
