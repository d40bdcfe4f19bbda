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
from bayesvine.vines.wiring import floats

_TIGHTEST = -0.95  # the relative widening below which `_squeezing_correction` is linear


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    """Return the slices that cut an array into consecutive parts of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Margins:
    """The margin blocks of a model. The vector `eta` joins their coordinates in column order.

    Attributes
    ----------
    cells : ndarray
        The scores at eta = 0, with shape (variables, rows). If any cells are intervals, the shape
        is (variables, 2, rows), and an exact score is repeated as both ends.
    intervals : Intervals or None
        Which cells are intervals, and the rule that integrates over them.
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
        # For each coordinate, the column whose scores are linear in it, or -1 if there is none.
        columns = [-1 if j in self._nonlinear else j for j in range(len(blocks))]
        self._linear_columns = np.repeat(columns, [block.size for block in blocks])

    def _flat_slopes(self, block: MarginBlock) -> np.ndarray:
        """Return a block's Jacobian with one row a coordinate, laid out as a column's cells."""
        scores, slopes = block.linearisation
        return np.tile(slopes.reshape(block.size, scores.size), self.cells[0].size // scores.size)

    def with_rule(self, points: int, seed: int = 0) -> Margins:
        """Return the same margins, with another rule for integrating over their intervals."""
        other = copy(self)
        other.intervals = self.intervals and self.intervals.with_rule(points, seed)
        return other

    def fixed_if_distorted(self, eta: np.ndarray) -> list[MarginBlock]:
        """Return the blocks, with any that the copula has distorted at `eta` held fixed."""
        each = zip(self.blocks, self._places, strict=True)
        return [block.fixed_if_distorted(eta[place]) for block, place in each]

    def forward(
        self, eta: np.ndarray, at_zero: np.ndarray | None = None
    ) -> tuple[np.ndarray, float, dict[int, Any]]:
        """Return the cells, the margins' term in the log posterior, and tapes for `backward`.

        If `at_zero` is given, it replaces `self.cells` as the cells at eta = 0.
        """
        cells = self.cells if at_zero is None else at_zero
        if not self.size:
            return cells, 0.0, {}
        cells = cells.copy()
        log_density = _add_linear_effects(
            self._linear_columns, self._slopes, eta, cells.reshape(len(cells), -1)
        )
        log_density += _squeezing_correction(self._stretches, self._block_rows, eta)[0]
        tapes = {j: block.new_tape() for j, block in self._nonlinear.items()}
        for j, block in self._nonlinear.items():
            cells[j], term = block.forward(eta[self._places[j]], tapes[j])
            log_density += term
        return cells, log_density, tapes

    def backward(self, eta: np.ndarray, tapes: dict[int, Any], by_cell: np.ndarray) -> np.ndarray:
        """Return the gradient in eta of the margins' term plus `sum(by_cell * cells)`."""
        if not self.size:
            return eta
        gradient = _linear_gradient(
            self._linear_columns, self._slopes, by_cell.reshape(len(by_cell), -1)
        )
        gradient += _squeezing_correction(self._stretches, self._block_rows, eta)[1] - eta
        for j, block in self._nonlinear.items():
            # An exact score was repeated as both ends, so their two gradients add up.
            is_repeated = by_cell.ndim == 3 and not block.has_intervals
            by_score = by_cell[j].sum(axis=0) if is_repeated else by_cell[j]
            gradient[self._places[j]] = block.backward(eta[self._places[j]], tapes[j], by_score)
        return gradient

    def parameters(self, eta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return draws of the recorded parameters by name, with shape (draws, columns).

        A column that lacks a parameter has NaN there.
        """
        # Dependent columns have correlated estimation errors, so all errors are drawn together.
        influence = np.concatenate([block.influence for block in self.blocks])
        variances, axes = np.linalg.eigh(influence @ influence.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = rng.standard_normal((len(eta), len(root))) @ root
        error_places = consecutive_slices(len(block.influence) for block in self.blocks)

        return by_name(
            [
                block.parameters(eta[:, self._places[j]], errors[:, error_places[j]])
                for j, block in enumerate(self.blocks)
            ]
        )

    def sampled_parameters(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """Return `parameters` for only those margins whose parameters follow from eta alone."""
        each = zip(self.blocks, self._places, strict=True)
        no_errors = np.empty((len(eta), 0))
        return by_name(
            [
                block.parameters(eta[:, place], no_errors) if block.stands_alone else {}
                for block, place in each
            ]
        )

    def log_prior_terms(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """Return each parameter's log prior density by draw, summed over the columns."""
        each = zip(self.blocks, self._places, strict=True)
        terms = by_name([block.log_prior_terms(eta[:, place]) for block, place in each])
        return {name: np.nansum(own, axis=1) for name, own in terms.items()}

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict | None:
        """Return prior draws shaped as in `parameters`, or None if any margin has no prior."""
        drawn = [block.prior_parameters(draws, rng) for block in self.blocks]
        with_prior = [params for params in drawn if params is not None]
        return by_name(with_prior) if len(with_prior) == len(drawn) else None


def by_name(columns: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Gather each column's draws into arrays of shape (draws, columns), padded with NaN."""
    named: dict[str, np.ndarray] = {}
    for j, params in enumerate(columns):
        for name, draws in params.items():
            named.setdefault(name, np.full((len(draws), len(columns)), np.nan))[:, j] = draws
    return named


@jit
def _add_linear_effects(
    columns: np.ndarray, slopes: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    """Add each linear coordinate's effect to `scores`, in place, and return their log prior."""
    log_prior = 0.0
    for k, j in enumerate(columns):
        if j >= 0:
            column = scores[j]
            slope = slopes[k]
            amount = eta[k]
            for t in range(len(column)):
                column[t] += amount * slope[t]
            log_prior -= amount * amount / 2
    return log_prior


@jit
def _linear_gradient(columns: np.ndarray, slopes: np.ndarray, by_score: np.ndarray) -> np.ndarray:
    """Return the gradient in the linear coordinates, from the gradient in the scores."""
    gradient = np.zeros(len(columns))
    for k, j in enumerate(columns):
        if j >= 0:
            gradient[k] = np.dot(slopes[k], by_score[j])
    return gradient


@jit
def _squeezing_correction(
    stretches: np.ndarray, rows: np.ndarray, eta: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return a correction to the normal prior of the ranks' latent scores, and its gradient.

    Widening a block of sorted scores by a share r changes their log-density by log(1 + r) for each
    row in the block. The normal prior has only the first two terms of that series, which makes it
    too cheap to squeeze many scores into a narrow range. This function adds the remaining terms for
    r < 0, so that a badly fitting copula cannot collapse the scores. For an ordinary eta, the
    correction is tiny.
    """
    total = 0.0
    gradient = np.zeros(len(eta))
    for k in range(len(rows)):
        r = np.dot(stretches[k], eta)
        if r < 0:
            at = max(r, _TIGHTEST)  # below that, the correction follows its tangent
            slope = rows[k] * at * at / (1 + at)
            total += rows[k] * (np.log1p(at) - at + at * at / 2) + slope * (r - at)
            for i in range(len(eta)):
                gradient[i] += slope * stretches[k, i]
    return total, gradient
