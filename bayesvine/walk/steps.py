"""`Steps`: what a copula must supply in order to be conditioned and integrated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesvine.walk.boxes import Box


@dataclass(frozen=True, eq=False)
class PartialPaths:
    """Many paths, on all of which the same variables have been drawn so far.

    Attributes
    ----------
    rows : ndarray
        Each path's row of covariates. An array that has fewer rows is cycled through.
    scores : dict
        The scores of the variables that have been drawn.
    memo : dict
        Where the `Steps` may keep what they have computed from those scores.
    """

    rows: np.ndarray
    scores: dict[int, np.ndarray] = field(default_factory=dict)
    memo: dict[Any, np.ndarray] = field(default_factory=dict)

    def each(self, by_row: np.ndarray) -> np.ndarray:
        """Return each path's entry of an array whose last axis is the row of covariates."""
        return by_row.take(self.rows % by_row.shape[-1], axis=-1)


class Steps(ABC):
    """A copula as a sequence of distributions: that of each variable, given those before it.

    Everything is on the normal scale, with one entry for each path. A *Rosenblatt score* is the
    normal score of a variable's conditional cdf. `cdf` and `inverse` are called only for the
    variable that comes next on the paths.
    """

    @property
    @abstractmethod
    def order(self) -> Sequence[int]:
        """All the variables, in the order in which they are drawn."""

    @property
    def row_count(self) -> int:
        """The number of rows of covariates between which the copula differs."""
        return 1

    @abstractmethod
    def cdf(self, j: int, scores: np.ndarray, paths: PartialPaths) -> np.ndarray:
        """Return the Rosenblatt scores that these scores of variable j would have."""

    @abstractmethod
    def inverse(self, j: int, rosenblatt_scores: np.ndarray, paths: PartialPaths) -> np.ndarray:
        """Return the scores with which variable j continues the paths. This inverts `cdf`."""

    @abstractmethod
    def log_density(self, held: Sequence[int], paths: PartialPaths) -> np.ndarray | float:
        """Return the sum of the conditional log-densities of the variables that are held at values.

        Each density is that of the variable's uniform, given the variables before it.
        """

    def completed(self, paths: PartialPaths, noise: np.ndarray) -> np.ndarray:
        """Draw the remaining variables, and return all scores. `noise` is by variable and path."""
        for j in self.order[len(paths.scores) :]:
            paths.scores[j] = self.inverse(j, noise[j], paths)
        return np.array([paths.scores[j] for j in range(len(noise))])

    def closed_form(self, box: Box) -> np.ndarray | None:
        """Return a box's log-probability under each row, if the copula has a formula for it."""
        return None
