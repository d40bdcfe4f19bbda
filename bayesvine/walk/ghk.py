"""Weighted paths through a box, by the GHK simulator.

It is named after Geweke (1989), Hajivassiliou, McFadden and Ruud (1996) and Keane (1994). The
variables are drawn one after another, each inside its own interval, and one such sequence of draws
is a *path*. An interval multiplies the path's weight by its conditional probability, and a value
multiplies it by its conditional density.

The mean weight is the probability of the box, and the weighted paths follow the copula given the
box. `vines.cells.programs` is the same method, compiled with its gradient for the likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.numerics.truncated_normal import quantile_and_log_mass
from bayesvine.walk.boxes import Box, is_open, is_unbounded, is_value
from bayesvine.walk.steps import PartialPaths, Steps


@dataclass(frozen=True, eq=False)
class Walk:
    """A copula's paths through a box.

    Standard normal noise drives the paths. An argument `step_noise` has a row for each variable of
    `order`, and an argument `noise` has one for each variable of the copula. Both have a column for
    each path. `rows` gives each path's row of covariates.
    """

    steps: Steps
    box: Box

    @cached_property
    def order(self) -> list[int]:
        """The variables in the order in which they are drawn, up to the last one in the box."""
        drawn = list(self.steps.order)
        return drawn[: max(map(drawn.index, self.box)) + 1]

    @cached_property
    def held(self) -> list[int]:
        """The variables that the box holds at values."""
        return [j for j in self.order if j in self.box and is_value(self.box[j])]

    @cached_property
    def free(self) -> list[int]:
        """The positions in `order` of the variables whose noise affects a path's weight."""
        return [place for place, j in enumerate(self.order[:-1]) if j not in self.held]

    @property
    def row_count(self) -> int:
        """The number of rows of covariates between which the copula or the box differs."""
        return max(self.steps.row_count, *(ends.shape[1] for ends in self.box.values()))

    @property
    def exact(self) -> bool:
        """Whether all paths have the same weight, so that they need no resampling."""
        # The first variable is standard normal, whatever the copula's parameters are.
        is_constant = self.steps.row_count == 1 or len(self.order) == 1
        return not self.free and is_constant and all(e.shape[1] == 1 for e in self.box.values())

    def closed_form(self) -> np.ndarray | None:
        """Return the box's log-probability under each row, or None if that needs integration."""
        return self.steps.closed_form(self.box) if self.free else self.log_weights_by_row()

    def log_weights_by_row(self) -> np.ndarray:
        """Return the log weight that all paths of each row share, if no variable is `free`."""
        rows = np.arange(self.row_count)
        return self.log_weights(np.zeros((len(self.order), len(rows))), rows)

    def log_weights(self, step_noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return each path's log weight."""
        paths, log_masses = self._walked(step_noise, rows, draws_last=False)
        return log_masses + self.steps.log_density(self.held, paths)

    def paths(self, step_noise: np.ndarray, rows: np.ndarray) -> PartialPaths:
        """Return the paths, as far as the last variable in the box."""
        return self._walked(step_noise, rows)[0]

    def scores(self, noise: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the scores of all variables. Unless the walk is `exact`, they need their weights.

        Without `rows`, the paths cycle through the rows of covariates.
        """
        rows = np.arange(noise.shape[1]) % self.row_count if rows is None else rows
        return self.steps.completed(self.paths(noise[self.order], rows), noise)

    def weighted(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the result of `scores`, and each path's log weight."""
        paths, log_weights = self.weighted_paths(noise, np.arange(noise.shape[1]) % self.row_count)
        return self.steps.completed(paths, noise), log_weights

    def weighted_paths(
        self, noise: np.ndarray, rows: np.ndarray
    ) -> tuple[PartialPaths, np.ndarray]:
        """Return the paths as far as the last variable in the box, and their log weights."""
        paths, log_masses = self._walked(noise[self.order], rows)
        return paths, log_masses + self.steps.log_density(self.held, paths)

    def _walked(
        self, step_noise: np.ndarray, rows: np.ndarray, draws_last: bool = True
    ) -> tuple[PartialPaths, np.ndarray]:
        """Return the paths, and the sum of their intervals' conditional log-probabilities.

        No weight depends on where the last variable falls in its interval, so that draw is
        optional.
        """
        paths = PartialPaths(rows)
        log_masses = np.zeros(len(rows))
        for j, noise in zip(self.order, step_noise, strict=True):
            if j not in self.box or is_unbounded(self.box[j]):
                paths.scores[j] = self.steps.inverse(j, noise, paths)
            elif j in self.held:
                paths.scores[j] = paths.each(self.box[j][0])
            else:
                ends = paths.each(self.box[j])
                low, high = (self._conditional_end(j, end, paths) for end in ends)
                inside, log_mass = quantile_and_log_mass(low, high, special.ndtr(noise))
                log_masses += log_mass
                if draws_last or j != self.order[-1]:
                    paths.scores[j] = np.clip(self.steps.inverse(j, inside, paths), *ends)
        return paths, log_masses

    def _conditional_end(self, j: int, end: np.ndarray, paths: PartialPaths) -> np.ndarray:
        """Return the Rosenblatt score of an interval's end. An open end stays open."""
        stays = is_open(end)
        if stays.all():
            return end
        return np.where(stays, end, self.steps.cdf(j, np.where(stays, 0.0, end), paths))
