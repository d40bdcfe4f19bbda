"""The regression index: one predictor that sums up what all features say of the target's level.

A vine adds its predictors one pair copula at a time, and each pair copula is a little misspecified.
These errors add up if many features have a small effect, or are discrete. The index is the fitted
value of a ridge regression on all the features. With it as a predictor, the pair copulas need only
describe the shape and the spread of the target's distribution, and whatever the index misses.

Interactions are modelled by a kernel, with the Nyström approximation (Williams and Seeger, 2001).
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV

from bayesvine.numerics.dominance import unit_ranks

_FREQUENCIES = np.arange(1, 8)  # of the cosine basis in each feature's rank
_PENALTIES = np.logspace(-2, 5, 22)
_LANDMARKS = 150
_KERNEL_SD = 2.0  # the interactions' prior sd, relative to that of one additive term
_MOST_LEVERAGE = 0.15  # with a higher mean leverage, fitted values overfit too much to train on
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class _FeatureBasis:
    """The basis functions of one feature in the additive regression.

    An ordered feature has its normal score, and cosines of its rank that are damped by their
    frequency. An unordered feature has an indicator for each level.

    Attributes
    ----------
    levels : ndarray
        The feature's distinct values in the sample.
    ranks : ndarray or None
        Their ranks on the uniform scale, or None if the feature has no order.
    has_gaps : bool
        Whether the feature has missing values in the sample.
    """

    levels: np.ndarray
    ranks: np.ndarray | None
    has_gaps: bool

    @classmethod
    def of(cls, column: np.ndarray, is_unordered: bool) -> _FeatureBasis:
        known = column[~np.isnan(column)]
        levels, firsts = np.unique(known, return_index=True)
        ranks = None if is_unordered else unit_ranks(known)[firsts]
        return cls(levels, ranks, len(known) < len(column))

    def at(self, column: np.ndarray) -> np.ndarray:
        """Return the basis functions by row.

        They are 0 for a missing value. The last column is an indicator of missing values, if the
        sample had any.
        """
        if self.ranks is None or not len(self.levels):
            terms = column[:, None] == self.levels
        else:
            ranks = np.interp(column, self.levels, self.ranks)[:, None]
            terms = np.hstack(
                [special.ndtri(ranks), np.cos(np.pi * _FREQUENCIES * ranks) / _FREQUENCIES]
            )
        return np.column_stack([np.nan_to_num(terms), np.isnan(column) & self.has_gaps])


class _Ridge(NamedTuple):
    """A ridge regression whose penalty is chosen by leave-one-out cross-validation.

    Attributes
    ----------
    model : RidgeCV
        The fitted regression.
    fitted : ndarray
        Each row's fitted value.
    left_out : ndarray
        Each row's prediction from a fit to all the other rows.
    error : float
        The sum of the squared errors of those predictions.
    leverage : float
        The rows' mean leverage.
    """

    model: RidgeCV
    fitted: np.ndarray
    left_out: np.ndarray
    error: float
    leverage: float

    @classmethod
    def of(cls, design: np.ndarray, scores: np.ndarray) -> _Ridge:
        model = RidgeCV(_PENALTIES, gcv_mode="svd", store_cv_results=True).fit(design, scores)
        fitted = model.predict(design)
        # A row's residual is its leave-one-out error times 1 minus its leverage. That gives the
        # signs of the errors, of which only the squares are stored, and also the leverages.
        residuals = scores - fitted
        squares = model.cv_results_[:, _PENALTIES.searchsorted(model.alpha_)]
        errors = np.copysign(np.sqrt(squares), residuals)
        is_missed = squares > _TINY**2
        leverage = 1 - np.mean(residuals[is_missed] / errors[is_missed]) if is_missed.any() else 1.0
        return cls(model, fitted, scores - errors, squares.sum(), leverage)

    def for_training(self, simple_terms: np.ndarray) -> np.ndarray:
        """Return the values, `fitted` or `left_out`, that leak less of each row's own target.

        The vine is trained on these values. If they leak the target, the vine will trust the index
        more than it should on new rows. Either choice can leak:

        - A fitted value is pulled toward its own target, in proportion to the leverage.
        - A leave-one-out value has an error of the size that new rows will have. But it differs
          from the fitted value by a multiple of the row's own residual. If the fitted values are
          nearly linear in `simple_terms`, the vine can reproduce them, and so recover that
          residual.
        """
        design = np.column_stack([np.ones(len(simple_terms)), simple_terms])
        unexplained = self.left_out - design @ linalg.lstsq(design, self.left_out)[0]
        # Each choice leaks a share of the residual variance. That of the fitted values is twice the
        # leverage, and that of the leave-one-out values is the ratio of these two variances.
        leak = np.var(self.left_out - self.fitted)
        fitted_leak_less = leak > 2 * self.leverage * np.var(unexplained)
        if fitted_leak_less and self.leverage < _MOST_LEVERAGE:
            return self.fitted
        return self.left_out


class _Interactions(NamedTuple):
    """Basis functions for interactions, from the Nyström approximation of a Gaussian kernel.

    Attributes
    ----------
    projection : ndarray
        The matrix that maps the additive terms to the coordinates in which distances are measured.
    kernel : Nystroem
        The approximation in those coordinates, centred on a random subset of the sample's rows.
    """

    projection: np.ndarray
    kernel: Nystroem

    @classmethod
    def of(
        cls, additive: np.ndarray, projection: np.ndarray, rng: np.random.Generator
    ) -> _Interactions:
        landmarks = rng.permutation(additive @ projection)[:_LANDMARKS]
        kernel = Nystroem(gamma=0.5, n_components=len(landmarks), random_state=0)
        return cls(projection, kernel.fit(landmarks))

    def appended(self, additive: np.ndarray) -> np.ndarray:
        """Return the additive design with the interactions' columns after it."""
        return np.hstack([additive, _KERNEL_SD * self.kernel.transform(additive @ self.projection)])


@dataclass(frozen=True, eq=False)
class RegressionIndex:
    """A ridge regression of the target's normal score on smooth functions of the features.

    The regression is additive, unless interactions lower its leave-one-out error.

    Attributes
    ----------
    in_sample : ndarray
        The index of the sample's own rows, to which the vine is fitted.
    helps : bool
        Whether the leave-one-out error is lower than that of predicting a constant.
    importances : ndarray
        The standard deviation of each feature's part of the additive regression.
    """

    bases: list[_FeatureBasis]
    interactions: _Interactions | None
    regression: RidgeCV
    in_sample: np.ndarray
    helps: bool
    importances: np.ndarray

    @classmethod
    def of(
        cls,
        features: np.ndarray,
        y: np.ndarray,
        unordered: Collection[int],
        rng: np.random.Generator,
    ) -> RegressionIndex:
        """Fit the index. `unordered` holds the positions of the features that have no order."""
        bases = [_FeatureBasis.of(column, j in unordered) for j, column in enumerate(features.T)]
        blocks = [basis.at(column) for basis, column in zip(bases, features.T, strict=True)]
        design = np.hstack(blocks).astype(float)
        scores = special.ndtri(unit_ranks(y))
        scores -= scores.mean()
        additive = _Ridge.of(design, scores)
        ends = np.cumsum([block.shape[1] for block in blocks])
        slopes = np.split(additive.model.coef_, ends[:-1])
        effects = [block @ part for block, part in zip(blocks, slopes, strict=True)]
        importances = np.std(effects, axis=1)

        # The kernel has a coordinate for each feature: its normal score, or its additive effect if
        # it has no order. That is scaled so that its variance is the feature's share of the
        # importance, which keeps irrelevant features from dominating the distances.
        axes = [part if j in unordered else np.eye(len(part))[0] for j, part in enumerate(slopes)]
        projection = linalg.block_diag(*axes).T
        shares = importances / max(importances.sum(), _TINY)
        projection *= np.sqrt(shares) / np.maximum((design @ projection).std(axis=0), _TINY)
        interactions = _Interactions.of(design, projection, rng)
        interacting = _Ridge.of(interactions.appended(design), scores)

        ridge = interacting if interacting.error < additive.error else additive
        helps = bool(ridge.error < np.square(scores).sum())
        simple_terms = np.hstack([design @ projection, blocks[importances.argmax()]])
        in_sample = ridge.for_training(simple_terms)
        kept = interactions if ridge is interacting else None
        return cls(bases, kept, ridge.model, in_sample, helps, importances)

    def at(self, features: np.ndarray) -> np.ndarray:
        """Return the index of new rows.

        It is NaN for a row that lacks a feature which was never missing in the sample.
        """
        design = np.hstack([basis.at(x) for basis, x in zip(self.bases, features.T, strict=True)])
        design = design if self.interactions is None else self.interactions.appended(design)
        never_missing = [not basis.has_gaps for basis in self.bases]
        is_unknown = np.isnan(features[:, never_missing]).any(axis=1)
        return np.where(is_unknown, np.nan, self.regression.predict(design))
