"""What all the corrections of one fit share: the sample, and rows simulated from the model."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesvine.correction.residuals import Residuals, drawn_places, scores_at, vary_by_draw
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.model_at_parameters import ModelAtParameters

_GUIDES = 32  # the posterior draws that stand for the average draw
_IMPUTATIONS = 16
# The pool has this many rows for each of the sample's, so that its own error is small.
_POOL_PER_ROW = 16
_LEAST_POOL = 2**15
_MOST_POOL_VALUES = 2**22
_LEAST_COMMON_POINTS = 1024
# Common random numbers give similar rows only under the same structure.
_COMMON_POINTS_PER_ROW = {True: 0.5, False: 4}
_MOST_COMMON_POINTS = 2**14
PRIOR_NOISE = 8192
"""How many standard normal numbers each draw has for the priors of its corrections."""


@dataclass(frozen=True, eq=False)
class DrawnModel:
    """One posterior draw, with what any correction needs to know of it.

    Attributes
    ----------
    residuals : Residuals
        The map from normal scores to residuals.
    common_noise : ndarray
        The random numbers from which every draw simulates its common rows.
    places : ndarray
        An imputation of whatever the sample leaves unknown.
    """

    residuals: Residuals
    common_noise: np.ndarray
    places: np.ndarray
    # Residuals are kept by variable, since the corrections of many pairs may ask for the same.
    _common: dict[int, np.ndarray] = field(default_factory=dict)
    _sample: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def draw(self) -> ModelAtParameters:
        return self.residuals.draw

    @cached_property
    def common_scores(self) -> np.ndarray:
        return self.draw.like_the_sample(self.common_noise)

    def common(self, variables: Sequence[int]) -> np.ndarray:
        """Return the residuals of the common rows."""
        for j in set(variables) - self._common.keys():
            self._common[j] = self.residuals.of_scores(self.common_scores, [j])[0]
        return np.array([self._common[j] for j in variables])

    def sample(self, variables: Sequence[int]) -> np.ndarray:
        """Return the sample's residuals."""
        for j in set(variables) - self._sample.keys():
            self._sample[j] = self.residuals.of_sample(self.places, [j])[0]
        return np.array([self._sample[j] for j in variables])

    @cached_property
    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The result of `noise_of` for this draw."""
        return noise_of(self.residuals.contents, self.draw.place)


def noise_of(contents: FitContents, place: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return a draw's centred multiplier for each row of the sample, and its noise for priors."""
    rng = contents.streams.branch(*place).generator("model error")
    multipliers = rng.standard_normal(len(contents.data))
    return multipliers - multipliers.mean(), rng.standard_normal(PRIOR_NOISE)


@dataclass(frozen=True, eq=False)
class Reference:
    """The sample and the posterior predictive distribution, both as residuals.

    Everything here depends only on the fit and its seed, so all questions see the same.
    """

    contents: FitContents

    @property
    def rows(self) -> int:
        return len(self.contents.data)

    def under(self, draw: ModelAtParameters) -> DrawnModel:
        """Return what a correction needs to know of one draw."""
        return self._with_imputation(zlib.crc32(bytes(str(draw.place), "ascii")), draw)

    def _with_imputation(self, number: int, draw: ModelAtParameters) -> DrawnModel:
        places = self._places[number % _IMPUTATIONS]
        return DrawnModel(Residuals(self.contents, draw), self._common_noise, places)

    @cached_property
    def guides(self) -> list[DrawnModel]:
        """A few evenly spaced draws. A fit that has fewer repeats them."""
        return list(map(self._with_imputation, range(_GUIDES), self._spread(_GUIDES)))

    @cached_property
    def _pool_scores(self) -> np.ndarray:
        """The pool: rows from the posterior predictive distribution, by variable, guide and row."""
        d = len(self.contents.variables)
        size = max(min(_POOL_PER_ROW * self.rows, _MOST_POOL_VALUES // d), _LEAST_POOL)
        rng = self.contents.streams.branch(0).generator("model error")
        # Each block of a Sobol sequence is as even as the whole. Rows may depend on those before
        # them, and neighbouring points are not independent, so each block is shuffled.
        blocks = np.split(sobol_scores(d, size, rng), _GUIDES, axis=1)
        shuffled = [np.ascontiguousarray(rng.permutation(block, axis=1)) for block in blocks]
        jobs = zip([guide.draw for guide in self.guides], shuffled, strict=True)
        return np.stack(in_parallel(lambda job: job[0].like_the_sample(job[1]), jobs), axis=1)

    def pool(self, variables: Sequence[int]) -> np.ndarray:
        """Return the residuals of the pool, by variable and row."""
        return self._all[0][list(variables)]

    @cached_property
    def sample_scores(self) -> np.ndarray:
        """The sample's normal scores under the first guide, by variable and row."""
        guide = self.guides[0]
        return np.array(list(map(scores_at, guide.draw.cells, guide.places)))

    @cached_property
    def carrier_scores(self) -> np.ndarray:
        """The normal scores of the pool and then of the sample, by variable and row."""
        return np.hstack([*self._pool_scores.swapaxes(0, 1), self.sample_scores])

    @cached_property
    def carrier_values(self) -> np.ndarray:
        """The same rows as values of the next row, in the data's units."""
        blocks = [*self._pool_scores.swapaxes(0, 1), self.sample_scores]
        each = zip([*self.guides, self.guides[0]], blocks, strict=True)
        return np.hstack([guide.draw.margins.values(z[:, None])[:, 0] for guide, z in each])

    def as_residuals(self, j: int, ends: tuple[float, float]) -> tuple[float, float]:
        """Return the residuals that have the ranks of these next values of variable j."""
        if not self.varies([j]):
            return ends
        shares = (self.carrier_values[j] < np.array(ends)[:, None]).mean(axis=1)
        low, high = np.where(np.isinf(ends), ends, np.quantile(self.pool([j]), shares)).tolist()
        return low, high

    @cached_property
    def scales(self) -> np.ndarray:
        """How much each variable's next value changes with its residual, roughly."""
        if not self.varies(every := range(len(self.contents.variables))):
            return np.ones(len(every))
        of_values, of_residuals = (
            np.abs(x - np.median(x, axis=1, keepdims=True)).mean(axis=1)
            for x in (self.carrier_values, self.pool(every))
        )
        return of_values / of_residuals

    def common(self, variables: Sequence[int]) -> np.ndarray:
        """Return the residuals of the guides' common rows, one guide after another."""
        return self._all[1][list(variables)]

    def sample(self, variables: Sequence[int]) -> np.ndarray:
        """Return the sample's residuals under the first guide."""
        return self._all[2][list(variables), : self.rows]

    def samples(self, variables: Sequence[int]) -> np.ndarray:
        """Return the sample's residuals. If they vary, each guide's follow one another."""
        return self._all[2][list(variables), : None if self.varies(variables) else self.rows]

    def varies(self, variables: Sequence[int]) -> bool:
        """Return whether the sample's residuals of these variables differ between draws."""
        return any(vary_by_draw(self.contents.margins[j]) for j in variables)

    @cached_property
    def _all(self) -> list[np.ndarray]:
        """The results of `pool`, `common` and `samples` for all the variables."""
        every = range(len(self.contents.variables))
        pool_scores = self._pool_scores

        def of_guide(k: int) -> list[np.ndarray]:
            guide = self.guides[k]
            pool = guide.residuals.of_scores(pool_scores[:, k], every)
            is_new = not k or self.varies(every)
            sample = guide.residuals.of_sample(guide.places, every) if is_new else pool[:, :0]
            return [pool, guide.residuals.of_scores(guide.common_scores, every), sample]

        by_guide = in_parallel(of_guide, range(_GUIDES))
        return [np.hstack(parts) for parts in zip(*by_guide, strict=True)]

    @cached_property
    def _common_noise(self) -> np.ndarray:
        size = self.rows * _COMMON_POINTS_PER_ROW[self.contents.abilities.has_fixed_structure]
        size = int(np.clip(size, _LEAST_COMMON_POINTS, _MOST_COMMON_POINTS))
        rng = self.contents.streams.branch(1).generator("model error")
        return sobol_scores(len(self.contents.variables), size, rng)

    @cached_property
    def _places(self) -> list[np.ndarray]:
        return [drawn_places(self.contents, draw) for draw in self._spread(_IMPUTATIONS)]

    def _spread(self, count: int) -> list[ModelAtParameters]:
        chains, length = self.contents.shape
        numbers = np.arange(count) * chains * length // count
        return [self.contents.draw(*divmod(number, length)) for number in numbers.tolist()]
