"""Line sampling of a one-day VaR, after Koutsourelakis, Pradlwarter and Schuëller (2004).

Most of a plain simulation's error comes from counting the paths on either side of the VaR. Line
sampling avoids that count. It draws parallel lines through the space of the standard normal noise,
which all point toward larger losses. If a line's loss crosses the VaR at the position `x`, then the
probability of a larger loss on that line is exactly the normal tail probability beyond `x`. The VaR
is the loss at which the mean of these probabilities is `1 - level`.

That mean is a smooth function of the lines. So a few hundred lines measure the differences between
posterior draws as well as tens of thousands of paths do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesvine.analysis.monte_carlo import sobol_noise
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk.tails import Portfolio, TailSampler

APPROXIMATION = (
    "The differences between the draws of the VaR come from line sampling, with three evaluations "
    "of the loss on each line. Their average comes from a plain simulation."
)
# Positions along a line, relative to the normal quantile of the confidence level.
_GRID = np.array([-4.0, -2.5, -1.5, -0.75, -0.25, 0.25, 0.75, 1.5, 2.5])
_SECANT_STEPS = 2
_SHORTEST_STEP = 0.01  # a shorter secant step is too small to estimate a slope from
_LONGEST_STEP = 1.5
_TESTED_LINES = 512
_MOST_IRREGULAR = 0.004  # the largest share of lines that may fail to cross the VaR just once
_SLOPE_FACTOR = 4  # a line's slope is kept within this factor of its slope under the guide


@dataclass(frozen=True, eq=False)
class Lines:
    """Parallel lines through the noise, with starting values from one posterior draw, the guide.

    Attributes
    ----------
    origins : ndarray
        The point on each line that is nearest to zero. Positions on a line are measured from it.
    direction : ndarray
        The unit vector along all the lines.
    positions : ndarray
        Where each line's loss crosses the VaR, under the guide.
    slopes : ndarray
        The slope of each line's loss at that position.
    """

    portfolio: Portfolio
    level: float
    origins: np.ndarray
    direction: np.ndarray
    positions: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(
        cls,
        sampler: TailSampler,
        guide: ModelAtParameters,
        level: float,
        count: int,
        rng: np.random.Generator,
    ) -> Lines:
        """Draw `count` lines, and find where they cross the VaR of the draw `guide`."""
        origins, direction = _random_lines(sampler, count, rng)
        grid, losses = _losses_on_grid(sampler.portfolio, guide, origins, direction, level)
        losses = np.maximum.accumulate(losses, axis=0)
        crossings = _crossings(grid, losses, _interpolated_var(grid, losses, level))
        return cls(sampler.portfolio, level, origins, direction, *crossings)

    def value_at_risk(self, draw: ModelAtParameters) -> np.ndarray:
        """Return a draw's VaR. Secant steps refine it and each line's crossing point together."""
        positions = self.positions
        slopes = self.slopes
        losses = self._losses(draw, positions)
        for _ in range(_SECANT_STEPS):
            steps = (self._linearised_var(positions, losses, slopes) - losses) / slopes
            steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
            positions = positions + steps
            before = losses
            losses = self._losses(draw, positions)
            is_long_enough = np.abs(steps) > _SHORTEST_STEP
            secants = np.where(
                is_long_enough, (losses - before) / np.where(is_long_enough, steps, 1), slopes
            )
            slopes = np.clip(secants, self.slopes / _SLOPE_FACTOR, self.slopes * _SLOPE_FACTOR)
        return np.array([self._linearised_var(positions, losses, slopes)])

    def _losses(self, draw: ModelAtParameters, positions: np.ndarray) -> np.ndarray:
        return self.portfolio.losses(draw.totals(self.origins + self.direction * positions))

    def _linearised_var(
        self, positions: np.ndarray, losses: np.ndarray, slopes: np.ndarray
    ) -> float:
        """Return the VaR if each line's loss were linear, with this value and this slope."""

        def excess(var: float) -> float:
            return special.ndtr((losses - var) / slopes - positions).mean() - (1 - self.level)

        low = (losses - slopes * (positions + 9)).min()
        high = (losses + 20 * slopes).max()
        return optimize.brentq(excess, low, high, xtol=1e-7 * np.median(slopes))


def suits_lines(
    sampler: TailSampler, guides: list[ModelAtParameters], level: float, rng: np.random.Generator
) -> bool:
    """Return whether line sampling is valid under each of the draws `guides`.

    The loss must be continuous, and must rise through the VaR exactly once on nearly every line.
    """
    if any(law.is_discrete for law in guides[0].margins.columns):
        return False
    for guide in guides:
        origins, direction = _random_lines(sampler, _TESTED_LINES, rng)
        grid, losses = _losses_on_grid(sampler.portfolio, guide, origins, direction, level)
        if not np.isfinite(losses).all():
            return False
        var = _interpolated_var(grid, np.maximum.accumulate(losses, axis=0), level)
        crossings = np.diff(losses > var, axis=0).sum(axis=0)
        is_irregular = (
            (crossings != 1) | (losses[0] > var) | (np.diff(losses, axis=0) == 0).any(axis=0)
        )
        if is_irregular.mean() > _MOST_IRREGULAR:
            return False
    return True


def _random_lines(
    sampler: TailSampler, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's nearest point to zero, and the direction that the lines share."""
    direction = (sampler.shift / np.linalg.norm(sampler.shift))[..., None]
    noise = sobol_noise(len(direction), 1, count, rng)
    return noise - direction * (direction * noise).sum(axis=(0, 1)), direction


def _losses_on_grid(
    portfolio: Portfolio,
    draw: ModelAtParameters,
    origins: np.ndarray,
    direction: np.ndarray,
    level: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of positions, and the losses on it by position and line."""
    grid = special.ndtri(level) + _GRID
    noise = np.concatenate([origins + direction * position for position in grid], axis=-1)
    return grid, portfolio.losses(draw.totals(noise)).reshape(len(grid), -1)


def _crossings(grid: np.ndarray, losses: np.ndarray, var: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where each line's non-decreasing losses reach `var`, and their slope there."""
    lines = np.arange(losses.shape[1])
    piece = np.clip((losses <= var).sum(axis=0) - 1, 0, len(grid) - 2)
    slopes = (losses[piece + 1, lines] - losses[piece, lines]) / np.diff(grid)[piece]
    slopes = np.maximum(slopes, 0.01 * np.median(slopes) + 1e-300)
    return np.clip(grid[piece] + (var - losses[piece, lines]) / slopes, grid[0], grid[-1]), slopes


def _interpolated_var(grid: np.ndarray, losses: np.ndarray, level: float) -> float:
    """Return the VaR if each line's loss were linear between the positions of the grid."""

    def excess(var: float) -> float:
        return special.ndtr(-_crossings(grid, losses, var)[0]).mean() - (1 - level)

    low, high = losses.min(), losses.max()
    return optimize.brentq(
        excess, low, high, xtol=1e-9 * np.ptp(np.median(losses, axis=1)) + 1e-300
    )
