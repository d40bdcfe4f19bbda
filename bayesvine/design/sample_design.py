"""`SampleDesign`: the one object that knows how the rows were sampled.

It gives each row's weight, random reweightings of the rows, and the variance of any sum over them.
Whatever would otherwise take the rows as equal and independent asks it for those.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.design.cycles import Patterns
from bayesvine.design.groupings import Grouping

_LEVEL = 0.95  # the quantile at which a normal error is widened to match Student's
_LEAST_FREEDOM = 1
_LEAST_KEPT = 0.25  # of a variance, after the fixed patterns have been taken out
_LEAST_FACTOR = 1e-6
_FEWEST_CHECKED = 30
_NOTABLE = 1.5  # a design effect that makes an interval clearly too narrow, if it is ignored
_CHANCE = 2e-4


def worth_of(weights: np.ndarray) -> float:
    """Return the effective number of some weighted rows.

    That is their total weight, but never more than Kish's effective number, however heavy they are.
    """
    return float(weights.sum() * min(weights.sum() / np.square(weights).sum(), 1))


def in_proportion(weights: np.ndarray, count: int | None = None) -> np.ndarray:
    """Return evenly spaced positions, in which each recurs in proportion to its weight."""
    count = count or len(weights)
    return np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) * weights.sum() / count)


@dataclass(frozen=True, eq=False)
class SampleDesign:
    """The weights of the rows, and the clusters or the times through which they are dependent.

    Attributes
    ----------
    weights : ndarray
        Each row's sampling weight. They are positive, and average 1.
    clusters : ndarray, optional
        Each row's cluster, numbered from 0.
    times : ndarray, optional
        Each row's time, if neighbouring rows are dependent. It is in years if `is_dated`.
    bandwidth : int
        Rows are taken as independent if at least this many distinct times separate them.
    overlap : float
        With both clusters and times, what the sum of their two variances is multiplied by, since
        both count the pairs of rows that are in one cluster and near in time.
    effect : float
        The design effect: how many times the variance of a typical measure of dependence is that
        in a simple random sample of as many rows.
    effect_on_means : float
        The largest design effect of any variable's mean score.
    tempering : float
        The power to which the weighted likelihood is raised. It is about 1 / `effect`.
    """

    weights: np.ndarray
    clusters: np.ndarray | None = None
    times: np.ndarray | None = None
    _: KW_ONLY
    is_dated: bool = False
    bandwidth: int = 1
    overlap: float = 1.0
    effect: float = 1.0
    effect_on_means: float = 1.0
    tempering: float = 1.0

    @classmethod
    def simple(cls, rows: int) -> SampleDesign:
        """Return the design of a simple random sample, whose rows are equal and independent."""
        return cls(np.ones(rows))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights))

    @property
    def has_dependent_rows(self) -> bool:
        return self.clusters is not None or self.times is not None

    @property
    def is_simple(self) -> bool:
        return not (self.is_weighted or self.has_dependent_rows)

    @cached_property
    def if_independent(self) -> SampleDesign:
        """The design that has only these weights."""
        return SampleDesign(self.weights)

    @property
    def effective_rows(self) -> float:
        """The size of a simple random sample that would tell as much about dependence."""
        return len(self) / self.effect

    @property
    def rows_for_checks(self) -> int:
        """The size of a simulated sample that varies as much as this one may."""
        effect = max(self.effect, 2 * self.least_effect) * self.widening**2
        return min(max(round(len(self) / effect), _FEWEST_CHECKED), len(self))

    @property
    def margin_inflation(self) -> float:
        """The factor that covers the variance of any margin's mean, over a simple sample's."""
        return self.effect_on_means * self.widening**2

    @property
    def has_alike_values(self) -> bool:
        """Whether `effect_on_means` is notable, and too large to be chance."""
        freedom = max(self.degrees_of_freedom, _LEAST_FREEDOM)
        return self.effect_on_means > max(_NOTABLE, special.chdtri(freedom, _CHANCE) / freedom)

    @cached_property
    def powers(self) -> np.ndarray:
        """The power to which each row's likelihood is raised in the pseudo-posterior."""
        return self.weights * self.tempering

    def representative_rows(self, count: int | None = None) -> np.ndarray:
        """Return the positions of evenly spaced rows, each repeated in proportion to its weight."""
        count = count or len(self)
        if not self.is_weighted:
            return np.arange(count) * len(self) // count
        return in_proportion(self.weights, count)

    # The variance of a weighted sum over the rows.

    def totals(self, terms: np.ndarray) -> np.ndarray:
        """Return totals T such that `T @ T.T` is the covariance of the sums `terms @ weights`.

        `terms` are by quantity and row.
        """
        coefficients = terms * self.weights @ self._patterns.basis.T / len(self)
        deviations = (terms - coefficients @ self._patterns.basis) * self.weights
        by_unit = [scale * grouping.totals(deviations) for grouping, scale in self._scaled]
        return np.column_stack([*by_unit, len(self) * coefficients @ self._patterns.part_cycle])

    def variances(self, terms: np.ndarray) -> np.ndarray:
        """Return the variance of each of the sums `terms @ weights`."""
        return np.square(self.totals(terms)).sum(axis=1)

    def effects(self, terms: np.ndarray) -> np.ndarray:
        """Return the design effect of each such sum, or 1 if its terms are constant."""
        if_simple, ones = self.variances_if_simple(terms), np.ones(len(terms))
        return np.divide(self.variances(terms), if_simple, out=ones, where=np.ptp(terms, 1) > 0)

    def cautious_effects(self, terms: np.ndarray) -> np.ndarray:
        """Return the `effects` with the `widening`, and with floors that keep chance out.

        If related rows seem less alike than unrelated ones, that is most likely chance. And a row
        that has most of the weight hides its own variance, since it lies at the mean.
        """
        floor = np.maximum(self.if_independent.effects(terms), self.least_effect)
        return np.maximum(self.effects(terms), floor) * self.widening**2

    def standard_errors(self, terms: np.ndarray) -> np.ndarray:
        """Return the standard error of each of the sums `terms @ weights`, for an interval."""
        return np.sqrt(self.variances_if_simple(terms) * self.cautious_effects(terms))

    @property
    def least_effect(self) -> float:
        """Half of Kish's design effect of the weights. No statistic is credited with less."""
        return float(np.mean(self.weights**2) / 2)

    def variances_if_simple(self, terms: np.ndarray) -> np.ndarray:
        """Return the variance that each sum would have in a simple random sample of this size."""
        return (terms - (terms @ self.weights / len(self))[:, None]) ** 2 @ self.weights

    @cached_property
    def degrees_of_freedom(self) -> float:
        """How well a variance is known, as the degrees of freedom of a chi-squared distribution."""
        return min(each.independent_units(self.weights) for each in self.groupings) - 1

    @cached_property
    def widening(self) -> float:
        """The factor by which a normal error gives a 90% interval as wide as Student's t does."""
        if self.is_simple:
            return 1.0
        freedom = max(self.degrees_of_freedom, _LEAST_FREEDOM)
        return float(special.stdtrit(freedom, _LEVEL) / special.ndtri(_LEVEL))

    # Random changes of the weights, which mimic the drawing of another sample.

    def multipliers(self, rng: np.random.Generator) -> np.ndarray:
        """Return normal numbers m for which `terms @ m` varies as `terms @ weights` does.

        They sum to 0, and include the `widening`.
        """
        noise = [
            scale * grouping.on_rows(rng.standard_normal(grouping.units))
            for grouping, scale in self._scaled
        ]
        return self.widening * self.weights * self._without_patterns(np.sum(noise, axis=0), rng)

    def factors(self, rng: np.random.Generator) -> np.ndarray:
        """Return positive factors, whose products with the weights stand for another sample."""
        # Each grouping's factors count for an equal share in their mean, so they must vary more.
        parts = len(self.groupings)
        drawn = [
            grouping.positive_factors(rng, (parts * scale * self.widening) ** 2)
            for grouping, scale in self._scaled
        ]
        factors = np.maximum(np.mean(drawn, axis=0), _LEAST_FACTOR)
        relative = factors / np.average(factors, weights=self.weights)
        return np.maximum(1 + self._without_patterns(relative, rng), _LEAST_FACTOR)

    def _without_patterns(self, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Replace the part of the noise that follows the fixed patterns by a part cycle's error."""
        basis, part_cycle = self._patterns
        coefficients = basis @ (self.weights * noise) / len(self)
        if part_cycle.any():
            coefficients -= rng.standard_normal() * part_cycle
        return noise - coefficients @ basis

    # The parts of those estimates.

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The clusters and the windows in time, or else the single rows."""
        found = [] if self.clusters is None else [Grouping(self.clusters)]
        if self.times is not None:
            steps = np.unique(self.times, return_inverse=True)[1]
            found.append(Grouping.in_time(steps, self.bandwidth))
        return found or [Grouping(np.arange(len(self)))]

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns.of(self.weights, self.times if self.is_dated else None)

    @cached_property
    def _scaled(self) -> list[tuple[Grouping, float]]:
        """Each grouping, with a factor that makes up for estimating the patterns.

        With G equal clusters, its square is the usual G / (G - 1).
        """
        if self.is_simple:
            return [(self.groupings[0], 1.0)]
        shares = self._patterns.basis * self.weights / len(self)
        kept = [1 - np.square(each.totals(shares)).sum() for each in self.groupings]
        scales = np.sqrt(self.overlap / np.maximum(kept, _LEAST_KEPT))
        return list(zip(self.groupings, scales.tolist(), strict=True))
