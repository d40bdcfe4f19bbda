"""Rows of equal weight from a copula, given that they lie in a box.

If all of a walk's paths have the same weight, they are already such rows. Otherwise many paths are
resampled by their weights (sampling importance resampling), which is exact in the limit of many
paths. The box is evidence about any covariates, so a path's row of them is resampled with it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.sampling.importance import Reservoir, effective_size
from bayesvine.walk.ghk import Walk
from bayesvine.walk.importance import PathSampler

_PATHS_PER_ROW = 3  # resampling stops at this effective number of paths for each row
_SMALLEST_BATCH = 512
_LARGEST_BATCH = 2**17
_LEAST_EFFICIENCY = 1 / 24  # it gives up after the paths that this share of useful ones would need
_MOST_SPARE_PATHS = 12 * _LARGEST_BATCH  # or after this many beyond the number that it wants
_AMPLE_ROWS = 10  # an effective number of covariate rows, below which a sample is discounted
_EQUAL = 1e-9  # log weights that differ by less than this count as equal


class ScoresInBox(NamedTuple):
    """A sample of a copula given a box.

    Attributes
    ----------
    scores : ndarray
        The sampled scores, by variable and row.
    rows : ndarray or None
        The index of each sampled row's covariates, or None if the sample does not depend on them.
    exact : bool
        Whether the rows were drawn directly, and not by importance resampling.
    worth : float
        The effective sample size.
    """

    scores: np.ndarray
    rows: np.ndarray | None
    exact: bool
    worth: float


def sample_in_box(
    walk: Walk, n: int, rng: np.random.Generator, log_row_weights: np.ndarray | float = 0.0
) -> ScoresInBox:
    """Return n rows that lie in the walk's box.

    `log_row_weights` is the margins' log-density of the given values, under each row of covariates.
    """
    noise = rng.standard_normal((len(walk.steps.order), n))
    by_row = log_row_weights + np.zeros(walk.row_count)
    worth: float = n
    if walk.free:
        noise[walk.order], rows, worth, by_row = _resampled(PathSampler(walk, by_row), n, rng)
    elif len(by_row) > 1:  # a path's weight depends only on its covariates, so they are drawn first
        by_row = by_row + walk.log_weights_by_row()
        rows = rng.choice(len(by_row), n, p=special.softmax(by_row))
    else:
        rows = np.zeros(n, int)
    is_even = bool(by_row.min() > by_row.max() - _EQUAL)
    if not is_even:
        worth = min(worth, n * effective_size(by_row) / _AMPLE_ROWS)
    scores = walk.scores(noise, rows)
    return ScoresInBox(scores, rows if len(by_row) > 1 else None, is_even and not walk.free, worth)


def _resampled(
    sampler: PathSampler, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Resample n paths, from batches that are added until they are ample or reach a limit.

    The results are the paths' noise by step, their rows of covariates, their effective sample size,
    and an estimate of each row of covariates' log-probability given the box.
    """
    steps = len(sampler.walk.order)
    step_noise, rows = np.empty((steps, n)), np.empty(n, int)
    reservoir = Reservoir(n)
    wanted = _PATHS_PER_ROW * n
    limit = min(max(wanted, _SMALLEST_BATCH / 2) / _LEAST_EFFICIENCY, wanted + _MOST_SPARE_PATHS)
    drawn, size = 0, _batch_size(2 * wanted)
    while True:
        batch = sampler.sample(rng.standard_normal((steps + 1, size)))
        is_replaced, chosen = reservoir.offer(batch.log_weights, rng)
        step_noise[:, is_replaced] = batch.step_noise[:, chosen]
        rows[is_replaced] = batch.rows[chosen]
        drawn += size
        if reservoir.effective_paths >= wanted or drawn >= limit:
            break
        # Aim a little beyond the number of paths that the efficiency so far calls for.
        size = _batch_size(min(limit, 1.1 * drawn * wanted / reservoir.effective_paths) - drawn)
    shares = np.bincount(
        batch.rows, special.softmax(batch.log_weights), len(sampler.log_row_weights)
    )
    with np.errstate(divide="ignore"):
        return step_noise, rows, reservoir.worth, np.log(shares)


def _batch_size(paths: float) -> int:
    """Return a size near this number. It is a multiple of 8, as the proposal's shares require."""
    return min(max(8 * math.ceil(paths / 8), _SMALLEST_BATCH), _LARGEST_BATCH)
