"""All the margins of a table, as one differentiable map from latent coordinates to scores."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import linalg

from bayesvine.margins.base import MarginBlock, NonlinearMargin
from bayesvine.numerics.jit import jit
from bayesvine.vines.cells.intervals import Intervals, stacked
from bayesvine.vines.network import floats

_TIGHTEST = -0.95


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Margins:
    """The margin blocks of a model. Their coordinates `eta` run through the columns in order.

    Attributes
    ----------
    cells : ndarray
        The scores at eta = 0 by variable and row; or, if some are intervals, by variable, end and
        row.
    intervals : Intervals or None
        Which cells those are, and how they are integrated over.
    """

    def __init__(self, blocks: Sequence[MarginBlock]) -> None:
        self.blocks = tuple(blocks)
        self.cells = floats(stacked([block.linearisation[0] for block in blocks]))
        self.intervals = Intervals.of(self.cells)
        self._places = consecutive_slices(block.size for block in blocks)
        self.size = self._places[-1].stop
        self._slopes = floats(np.concatenate([self._flat_slopes(block) for block in blocks]))
        stretches = [block.stretches for block in blocks]
        self._stretches = np.ascontiguousarray(linalg.block_diag(*stretches))
        rows = [np.isfinite(block.values).sum() for block in blocks]
        pairs = zip(rows, stretches, strict=True)
        self._block_rows = np.array([n / len(own) for n, own in pairs for _ in own])
        self._nonlinear = {
            j: block for j, block in enumerate(blocks) if isinstance(block, NonlinearMargin)
        }
        # The column that each coordinate moves linearly, or -1.
        columns = [-1 if j in self._nonlinear else j for j in range(len(blocks))]
        self._moves = np.repeat(columns, [block.size for block in blocks])

    def _flat_slopes(self, block: MarginBlock) -> np.ndarray:
        scores, slopes = block.linearisation
        return np.tile(slopes.reshape(block.size, scores.size), self.cells[0].size // scores.size)

    def with_rule(self, points: int, seed: int = 0) -> Margins:
        """Return the same margins, with their intervals integrated over other points."""
        other = copy(self)
        other.intervals = self.intervals and self.intervals.with_rule(points, seed)
        return other

    def unless_pulled(self, eta: np.ndarray) -> list[MarginBlock]:
        """Return the blocks, with any that a copula has distorted at `eta` kept from it."""
        each = zip(self.blocks, self._places, strict=True)
        return [block.unless_pulled(eta[place]) for block, place in each]

    def forward(
        self, eta: np.ndarray, at_zero: np.ndarray | None = None
    ) -> tuple[np.ndarray, float, dict[int, Any]]:
        """Return the cells, the margins' term in the log posterior, and tapes for `backward`.

        `at_zero` replaces the cells from which the linear margins start.
        """
        cells = self.cells if at_zero is None else at_zero
        if not self.size:
            return cells, 0.0, {}
        cells = cells.copy()
        log_density = _push(self._moves, self._slopes, eta, cells.reshape(len(cells), -1))
        log_density += _squeezing(self._stretches, self._block_rows, eta)[0]
        tapes = {j: block.new_tape() for j, block in self._nonlinear.items()}
        for j, block in self._nonlinear.items():
            cells[j], term = block.forward(eta[self._places[j]], tapes[j])
            log_density += term
        return cells, log_density, tapes

    def backward(self, eta: np.ndarray, tapes: dict[int, Any], by_cell: np.ndarray) -> np.ndarray:
        """The gradient of `by_cell` dotted with the cells, plus that term."""
        if not self.size:
            return eta
        gradient = _pull(self._moves, self._slopes, by_cell.reshape(len(by_cell), -1))
        gradient += _squeezing(self._stretches, self._block_rows, eta)[1] - eta
        for j, block in self._nonlinear.items():
            is_widened = by_cell.ndim == 3 and not block.has_intervals
            own = by_cell[j].sum(axis=0) if is_widened else by_cell[j]
            gradient[self._places[j]] = block.backward(eta[self._places[j]], tapes[j], own)
        return gradient

    def parameters(self, eta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """By name, arrays of shape (draws, columns), with NaN where a column lacks the name."""
        # Errors of first-stage estimates are drawn together: dependent columns err together.
        influence = np.concatenate([model.influence for model in self.blocks])
        variances, axes = np.linalg.eigh(influence @ influence.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = rng.standard_normal((len(eta), len(root))) @ root
        own = consecutive_slices(len(model.influence) for model in self.blocks)

        return by_name(
            [
                model.parameters(eta[:, self._places[j]], errors[:, own[j]])
                for j, model in enumerate(self.blocks)
            ]
        )

    def sampled_parameters(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """Return the same for the parametric margins alone, whose parameters follow from eta."""
        each = zip(self.blocks, self._places, strict=True)
        no_errors = np.empty((len(eta), 0))
        return by_name(
            [own.parameters(eta[:, at], no_errors) if own.stands_alone else {} for own, at in each]
        )

    def log_prior_terms(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """Return each parameter's log prior density by draw, summed over the columns."""
        each = zip(self.blocks, self._places, strict=True)
        terms = by_name([block.log_prior_terms(eta[:, place]) for block, place in each])
        return {name: np.nansum(own, axis=1) for name, own in terms.items()}

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict | None:
        """Return the same from the prior, or None unless every margin has a law."""
        drawn = [model.prior_parameters(draws, rng) for model in self.blocks]
        with_law = [params for params in drawn if params is not None]
        return by_name(with_law) if len(with_law) == len(drawn) else None


def by_name(columns: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Gather each column's draws into arrays of shape (draws, columns), padded with NaN."""
    named: dict[str, np.ndarray] = {}
    for j, params in enumerate(columns):
        for name, draws in params.items():
            named.setdefault(name, np.full((len(draws), len(columns)), np.nan))[:, j] = draws
    return named


@jit
def _push(moves: np.ndarray, slopes: np.ndarray, eta: np.ndarray, scores: np.ndarray) -> float:
    log_prior = 0.0
    for k, j in enumerate(moves):
        if j >= 0:
            column, slope, amount = scores[j], slopes[k], eta[k]
            for t in range(len(column)):
                column[t] += amount * slope[t]
            log_prior -= amount * amount / 2
    return log_prior


@jit
def _pull(moves: np.ndarray, slopes: np.ndarray, by_score: np.ndarray) -> np.ndarray:
    gradient = np.zeros(len(moves))
    for k, j in enumerate(moves):
        if j >= 0:
            gradient[k] = np.dot(slopes[k], by_score[j])
    return gradient


@jit
def _squeezing(
    stretches: np.ndarray, rows: np.ndarray, eta: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return a correction to the normal prior of ranks' latent scores, and its gradient.

    Widening a block of scores by a share r changes the log-density of its order statistics by
    log(1 + r) a row. The normal prior has only the first two terms of that series, which makes it
    too cheap to squeeze many scores into a narrow range. With the remaining terms, a badly fitting
    copula cannot collapse the scores. They are tiny for an ordinary eta.
    """
    total, gradient = 0.0, np.zeros(len(eta))
    for k in range(len(rows)):
        r = np.dot(stretches[k], eta)
        if r < 0:
            at = max(r, _TIGHTEST)  # beyond, it goes on along its tangent
            slope = rows[k] * at * at / (1 + at)
            total += rows[k] * (np.log1p(at) - at + at * at / 2) + slope * (r - at)
            for i in range(len(eta)):
                gradient[i] += slope * stretches[k, i]
    return total, gradient
