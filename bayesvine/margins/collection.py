"""All the margins of a table, as one differentiable map from latent coordinates to scores."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, special

from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.block import Gradient, MarginBlock
from bayesvine.margins.empirical.order_statistics import squeezing_correction, stretches
from bayesvine.margins.likelihood import Likelihood
from bayesvine.numerics.differences import slopes_of
from bayesvine.numerics.jit import jit
from bayesvine.vines.cells.intervals import Intervals, stacked
from bayesvine.vines.wiring import floats

_DISTORTED = 1e-4  # a rank margin's modes are implausible if their chi-squared p-value is lower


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
        self._nonlinear = [j for j, block in enumerate(blocks) if block.linearisation[1] is None]
        # For each coordinate, the column whose scores are linear in it, or -1 if there is none.
        columns = [-1 if j in self._nonlinear else j for j in range(len(blocks))]
        self._linear_columns = np.repeat(columns, [block.size for block in blocks])
        by_column = [
            stretches(block.weights[np.isfinite(block.values)])
            if block.traits.has_latent_ranks and j not in self._nonlinear
            else (np.empty((0, block.size)), np.empty(0))
            for j, block in enumerate(blocks)
        ]
        shares, rows = zip(*by_column, strict=True)
        self._stretches = np.ascontiguousarray(linalg.block_diag(*shares))
        self._rows_per_stretch = np.concatenate(rows)

    def _flat_slopes(self, block: MarginBlock) -> np.ndarray:
        """Return a block's Jacobian with one row a coordinate, laid out as a column's cells."""
        cells, slopes = block.linearisation
        if slopes is None:
            return np.zeros((block.size, self.cells[0].size))
        return np.tile(slopes.reshape(block.size, cells.size), self.cells[0].size // cells.size)

    @property
    def has_no_mode(self) -> np.ndarray:
        """For each coordinate, whether its margin has the trait of that name."""
        by_column = [block.traits.has_no_mode for block in self.blocks]
        return np.repeat(by_column, [block.size for block in self.blocks])

    def with_rule(self, points: int, seed: int = 0) -> Margins:
        """Return the same margins, with another rule for integrating over their intervals."""
        other = copy(self)
        other.intervals = self.intervals and self.intervals.with_rule(points, seed)
        return other

    def fixed_if_distorted(self, eta: np.ndarray) -> list[MarginBlock]:
        """Return the blocks, with any tied ranks that are implausible at `eta` held fixed.

        A copula that fits badly can pull their cut points far from what their column supports.
        """
        blocks = list(self.blocks)
        for j, (block, place) in enumerate(zip(self.blocks, self._places, strict=True)):
            has_cut_points = block.traits.has_latent_ranks and block.traits.has_atoms
            if has_cut_points and eta[place] @ eta[place] > special.chdtri(block.size, _DISTORTED):
                blocks[j] = block.adapted_to("distortion")
        return blocks

    def forward(
        self, eta: np.ndarray, at_zero: np.ndarray | None = None
    ) -> tuple[np.ndarray, float, dict[int, Gradient]]:
        """Return the cells, the margins' term in the log posterior, and the input of `backward`.

        If `at_zero` is given, it replaces `self.cells` as the cells at eta = 0.
        """
        cells = self.cells if at_zero is None else at_zero
        if not self.size:
            return cells, 0.0, {}
        cells = cells.copy()
        log_density = _add_linear_effects(
            self._linear_columns, self._slopes, eta, cells.reshape(len(cells), -1)
        )
        log_density += squeezing_correction(self._stretches, self._rows_per_stretch, eta)[0]
        gradients = {}
        for j in self._nonlinear:
            cells[j], term, gradients[j] = self.blocks[j].evaluate(eta[self._places[j]])
            log_density += term
        return cells, log_density, gradients

    def backward(
        self, eta: np.ndarray, gradients: dict[int, Gradient], by_cell: np.ndarray
    ) -> np.ndarray:
        """Return the gradient in eta of the margins' term plus `sum(by_cell * cells)`."""
        if not self.size:
            return eta
        gradient = _linear_gradient(
            self._linear_columns, self._slopes, by_cell.reshape(len(by_cell), -1)
        )
        gradient += squeezing_correction(self._stretches, self._rows_per_stretch, eta)[1] - eta
        for j, of_block in gradients.items():
            # An exact score was repeated as both ends, so their two gradients add up.
            is_repeated = by_cell.ndim == 3 and not self.blocks[j].traits.has_intervals
            by_score = by_cell[j].sum(axis=0) if is_repeated else by_cell[j]
            gradient[self._places[j]] = of_block(by_score)
        return gradient

    def row_gradients(self, eta: np.ndarray) -> np.ndarray:
        """Return the gradient of each row's `row_terms`, by coordinate and row."""
        each = zip(self.blocks, self._places, strict=True)
        gradients = [slopes_of(block.row_terms, eta[at], 0.01) for block, at in each if block.size]
        return np.vstack([np.empty((0, self.cells.shape[-1])), *gradients])

    def parameters(
        self, eta: np.ndarray, rng: np.random.Generator, design: SampleDesign | None = None
    ) -> dict[str, np.ndarray]:
        """Return draws of the recorded parameters by name, with shape (draws, columns).

        A column that lacks a parameter has NaN there. Dependent rows in the `design` widen the
        errors of the parameters that are estimated without the copula, such as a tail's.
        """
        # Dependent columns have correlated estimation errors, so all errors are drawn together.
        influence = np.concatenate([block.influence for block in self.blocks])
        variances, axes = np.linalg.eigh(influence @ influence.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = rng.standard_normal((len(eta), len(root))) @ root
        if design is not None and design.has_dependent_rows and len(influence):
            terms = influence / design.weights
            errors *= np.sqrt(design.cautious_effects(terms) / design.if_independent.effects(terms))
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
                block.parameters(eta[:, place], no_errors) if block.traits.stands_alone else {}
                for block, place in each
            ]
        )

    @property
    def _sampled_likelihoods(self) -> list[Likelihood | None]:
        """Each column's likelihood, if its eta stands for the likelihood's parameters."""
        return [block.likelihood if block.traits.stands_alone else None for block in self.blocks]

    @property
    def prior_of_eta(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the precision of eta's normal prior."""
        mean, precision = np.zeros(self.size), np.eye(self.size)
        for likelihood, place in zip(self._sampled_likelihoods, self._places, strict=True):
            if likelihood is not None:
                mean[place], precision[place, place] = likelihood.prior_of_eta
        return mean, precision

    def log_prior_terms(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """Return each parameter's log prior density by draw, summed over the columns."""
        terms = [
            likelihood.log_prior_terms(likelihood.x_at(eta[:, place])) if likelihood else {}
            for likelihood, place in zip(self._sampled_likelihoods, self._places, strict=True)
        ]
        return {name: np.nansum(by_column, axis=1) for name, by_column in by_name(terms).items()}

    def prior_parameters(self, draws: int, rng: np.random.Generator) -> dict | None:
        """Return prior draws shaped as in `parameters`, or None if any margin has no prior."""
        drawn = []
        for block, likelihood in zip(self.blocks, self._sampled_likelihoods, strict=True):
            x = rng.standard_normal((draws, block.size))
            if likelihood is not None:
                drawn.append(likelihood.prior_parameters(x))
            elif block.size or block.traits.is_ranked:
                return None
            else:  # the parameters are known
                drawn.append(block.parameters(x, x))
        return by_name(drawn)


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
