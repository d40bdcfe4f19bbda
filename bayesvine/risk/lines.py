"""Line sampling of a one-day VaR (Koutsourelakis, Pradlwarter and Schueller, 2004).

Most of a simulation's error comes from counting paths on either side of the VaR. Along a line
through the noise that points toward losses, that count can be replaced by a normal tail
probability, from the point at which the loss passes the VaR. What is left to simulate is smooth,
so a few hundred lines tell draws apart as well as tens of thousands of paths do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesvine.analysis.monte_carlo import sobol_noise
from bayesvine.results.draw import Draw
from bayesvine.risk.tails import Portfolio, TailSampler

APPROXIMATION = (
    "The draws of the VaR are told apart by line sampling, which finds where each line passes it "
    "in three evaluations. Their common level is set by a plain simulation."
)
_GRID = np.array([-4.0, -2.5, -1.5, -0.75, -0.25, 0.25, 0.75, 1.5, 2.5])  # from the level's score
_SECANT_STEPS = 2
_SHORTEST_STEP = 0.01  # that gives a new slope
_LONGEST_STEP = 1.5
_TESTED_LINES = 512
_MOST_IRREGULAR = 0.004  # the share of lines that may pass the VaR more than once
_STEEPEST = 4  # times a line's slope under the guide, and the same for the flattest


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines through the noise, each with the place and the slope at which a guide passes its VaR.

    The `feet` are where the lines are nearest to the origin, and places are measured from there.
    """

    portfolio: Portfolio
    level: float
    feet: np.ndarray
    direction: np.ndarray
    places: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(
        cls, sampler: TailSampler, guide: Draw, level: float, count: int, rng: np.random.Generator
    ) -> Lines:
        feet, direction = _feet(sampler, count, rng)
        grid, losses = _along(sampler.portfolio, guide, feet, direction, level)
        losses = np.maximum.accumulate(losses, axis=0)
        crossings = _crossings(grid, losses, _quantile(grid, losses, level))
        return cls(sampler.portfolio, level, feet, direction, *crossings)

    def value_at_risk(self, draw: Draw) -> np.ndarray:
        """Find the VaR, and where each line passes it, together by the secant method."""
        places, slopes = self.places, self.slopes
        losses = self._losses(draw, places)
        for _ in range(_SECANT_STEPS):
            steps = (self._solved(places, losses, slopes) - losses) / slopes
            steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
            places = places + steps
            before, losses = losses, self._losses(draw, places)
            is_telling = np.abs(steps) > _SHORTEST_STEP
            secants = np.where(
                is_telling, (losses - before) / np.where(is_telling, steps, 1), slopes
            )
            slopes = np.clip(secants, self.slopes / _STEEPEST, self.slopes * _STEEPEST)
        return np.array([self._solved(places, losses, slopes)])

    def _losses(self, draw: Draw, places: np.ndarray) -> np.ndarray:
        return self.portfolio.losses(draw.totals(self.feet + self.direction * places))

    def _solved(self, places: np.ndarray, losses: np.ndarray, slopes: np.ndarray) -> float:
        """Return the VaR if each line's loss were linear, with this value and slope there."""

        def excess(var: float) -> float:
            return special.ndtr((losses - var) / slopes - places).mean() - (1 - self.level)

        ends = (losses - slopes * (places + 9)).min(), (losses + 20 * slopes).max()
        return optimize.brentq(excess, *ends, xtol=1e-7 * np.median(slopes))


def suits_lines(
    sampler: TailSampler, guides: list[Draw], level: float, rng: np.random.Generator
) -> bool:
    """Whether under these draws the loss is continuous, and passes the VaR once on each line."""
    if any(law.is_discrete for law in guides[0].margins.columns):
        return False
    for guide in guides:
        feet, direction = _feet(sampler, _TESTED_LINES, rng)
        grid, losses = _along(sampler.portfolio, guide, feet, direction, level)
        if not np.isfinite(losses).all():
            return False
        var = _quantile(grid, np.maximum.accumulate(losses, axis=0), level)
        passes = np.diff(losses > var, axis=0).sum(axis=0)
        is_irregular = (
            (passes != 1) | (losses[0] > var) | (np.diff(losses, axis=0) == 0).any(axis=0)
        )
        if is_irregular.mean() > _MOST_IRREGULAR:
            return False
    return True


def _feet(
    sampler: TailSampler, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each line is nearest to the origin, and the direction that they share."""
    direction = (sampler.shift / np.linalg.norm(sampler.shift))[..., None]
    noise = sobol_noise(len(direction), 1, count, rng)
    return noise - direction * (direction * noise).sum(axis=(0, 1)), direction


def _along(
    portfolio: Portfolio, draw: Draw, feet: np.ndarray, direction: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return some places, and the losses there by place and line."""
    grid = special.ndtri(level) + _GRID
    noise = np.concatenate([feet + direction * place for place in grid], axis=-1)
    return grid, portfolio.losses(draw.totals(noise)).reshape(len(grid), -1)


def _crossings(grid: np.ndarray, losses: np.ndarray, var: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where each line's rising losses reach `var`, and their slope there."""
    lines = np.arange(losses.shape[1])
    piece = np.clip((losses <= var).sum(axis=0) - 1, 0, len(grid) - 2)
    slopes = (losses[piece + 1, lines] - losses[piece, lines]) / np.diff(grid)[piece]
    slopes = np.maximum(slopes, 0.01 * np.median(slopes) + 1e-300)
    return np.clip(grid[piece] + (var - losses[piece, lines]) / slopes, grid[0], grid[-1]), slopes


def _quantile(grid: np.ndarray, losses: np.ndarray, level: float) -> float:
    def excess(var: float) -> float:
        return special.ndtr(-_crossings(grid, losses, var)[0]).mean() - (1 - level)

    low, high = losses.min(), losses.max()
    return optimize.brentq(
        excess, low, high, xtol=1e-9 * np.ptp(np.median(losses, axis=1)) + 1e-300
    )
