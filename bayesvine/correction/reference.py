"""What all the corrections of one fit share: the sample, and rows simulated from the model."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesvine.correction.residuals import Residuals, imputation_under, scores_at, vary_by_draw
from bayesvine.numerics.sampling.sobol import in_random_order, sobol_scores
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.model_at_parameters import ModelAtParameters

_SPACED_DRAWS = 32  # the posterior draws that stand for the average draw
_IMPUTATIONS = 16
# This many rows are simulated for each of the sample's, so that their own error is small.
_SIMULATED_PER_ROW = 16
_FEWEST_SIMULATED = 2**15
_MOST_SIMULATED_VALUES = 2**22
_LEAST_COMMON_POINTS = 1024
# Common random numbers give similar rows only under the same structure.
_COMMON_POINTS_PER_ROW = {True: 0.5, False: 4}
_MOST_COMMON_POINTS = 2**14
_PRIOR_NUMBERS = 2**18  # standard normal; each draw reads them from a start of its own


class Randomness(NamedTuple):
    """The random numbers that all of one draw's corrections share.

    Attributes
    ----------
    multipliers : ndarray
        A number for each row, by which a sum over the sample changes as in another sample.
    start : int
        Where the draw starts to read the reference's numbers for the priors.
    """

    multipliers: np.ndarray
    start: int


@dataclass(frozen=True, eq=False)
class DrawnModel:
    """One posterior draw, with what any correction needs to know of it.

    Attributes
    ----------
    residuals : Residuals
        The map from normal scores to residuals.
    common_noise : ndarray
        The random numbers from which every draw simulates its common rows.
    imputation : ndarray
        An imputation of whatever the sample leaves unknown.
    """

    residuals: Residuals
    common_noise: np.ndarray
    imputation: np.ndarray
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
            self._sample[j] = self.residuals.of_sample(self.imputation, [j])[0]
        return np.array([self._sample[j] for j in variables])

    @cached_property
    def randomness(self) -> Randomness:
        return randomness_of(self.residuals.contents, self.draw.place)


def randomness_of(contents: FitContents, place: tuple[int, int]) -> Randomness:
    """Return the random numbers of the draw with this chain and number."""
    rng = contents.streams.branch(*place).generator("model error")
    multipliers = contents.design.tempering * contents.design.multipliers(rng)
    return Randomness(multipliers, int(rng.integers(_PRIOR_NUMBERS)))


@dataclass(frozen=True, eq=False)
class Reference:
    """The sample and the posterior predictive distribution, both as residuals.

    Everything here depends only on the fit and its seed, so all questions see the same.
    """

    contents: FitContents

    @property
    def rows(self) -> int:
        return len(self.contents.data)

    @property
    def weights(self) -> np.ndarray:
        """How many independent rows each of the sample's is worth."""
        return self.contents.design.powers

    @property
    def worth(self) -> float:
        """How many independent rows the whole sample is worth."""
        return float(self.weights.sum())

    def under(self, draw: ModelAtParameters) -> DrawnModel:
        """Return what a correction needs to know of one draw."""
        return self._with_imputation(zlib.crc32(bytes(str(draw.place), "ascii")), draw)

    def prior_noise(self, positions: np.ndarray) -> np.ndarray:
        """Return a standard normal number for each of these whole numbers."""
        return self._prior_numbers[positions % _PRIOR_NUMBERS]

    @cached_property
    def _prior_numbers(self) -> np.ndarray:
        rng = self.contents.streams.branch(2).generator("model error")
        return rng.standard_normal(_PRIOR_NUMBERS, np.float32)

    def _with_imputation(self, number: int, draw: ModelAtParameters) -> DrawnModel:
        imputation = self._imputations[number % _IMPUTATIONS]
        return DrawnModel(Residuals(self.contents, draw), self._common_noise, imputation)

    @cached_property
    def spaced_draws(self) -> list[DrawnModel]:
        """A few evenly spaced draws. A fit that has fewer repeats them."""
        return list(map(self._with_imputation, range(_SPACED_DRAWS), self._spread(_SPACED_DRAWS)))

    @cached_property
    def _simulated_scores(self) -> np.ndarray:
        """Rows from the posterior predictive distribution, by variable, draw and row."""
        d = len(self.contents.variables)
        size = max(
            min(_SIMULATED_PER_ROW * self.rows, _MOST_SIMULATED_VALUES // d), _FEWEST_SIMULATED
        )
        rng = self.contents.streams.branch(0).generator("model error")
        # Each block of a Sobol sequence is as even as the whole.
        blocks = np.split(sobol_scores(d, size, rng), _SPACED_DRAWS, axis=1)
        shuffled = [in_random_order(block, rng) for block in blocks]
        jobs = zip([drawn.draw for drawn in self.spaced_draws], shuffled, strict=True)
        return np.stack(in_parallel(lambda job: job[0].like_the_sample(job[1]), jobs), axis=1)

    def simulated(self, variables: Sequence[int]) -> np.ndarray:
        """Return the residuals of the simulated rows, by variable and row."""
        return self._all[0][list(variables)]

    @cached_property
    def sample_scores(self) -> np.ndarray:
        """The sample's normal scores under the first draw, by variable and row."""
        drawn = self.spaced_draws[0]
        return np.array(list(map(scores_at, drawn.draw.cells, drawn.imputation)))

    @cached_property
    def carrier_scores(self) -> np.ndarray:
        """The normal scores of the simulated rows and then of the sample, by variable and row."""
        return np.hstack([*self._simulated_scores.swapaxes(0, 1), self.sample_scores])

    @cached_property
    def carrier_values(self) -> np.ndarray:
        """The same rows as values of the next row, in the data's units."""
        blocks = [*self._simulated_scores.swapaxes(0, 1), self.sample_scores]
        each = zip([*self.spaced_draws, self.spaced_draws[0]], blocks, strict=True)
        return np.hstack([drawn.draw.margins.values(z[:, None])[:, 0] for drawn, z in each])

    def as_residuals(self, j: int, ends: tuple[float, float]) -> tuple[float, float]:
        """Return the residuals that have the ranks of these next values of variable j."""
        if not self.varies([j]):
            return ends
        shares = (self.carrier_values[j] < np.array(ends)[:, None]).mean(axis=1)
        low, high = np.where(
            np.isinf(ends), ends, np.quantile(self.simulated([j]), shares)
        ).tolist()
        return low, high

    @cached_property
    def scales(self) -> np.ndarray:
        """How much each variable's next value changes with its residual, roughly."""
        if not self.varies(every := range(len(self.contents.variables))):
            return np.ones(len(every))
        of_values, of_residuals = (
            np.abs(x - np.median(x, axis=1, keepdims=True)).mean(axis=1)
            for x in (self.carrier_values, self.simulated(every))
        )
        return of_values / of_residuals

    def common(self, variables: Sequence[int]) -> np.ndarray:
        """Return the residuals of the `spaced_draws`' common rows, one after another."""
        return self._all[1][list(variables)]

    def sample(self, variables: Sequence[int]) -> np.ndarray:
        """Return the sample's residuals under the first draw."""
        return self._all[2][list(variables), : self.rows]

    def samples(self, variables: Sequence[int]) -> np.ndarray:
        """Return the sample's residuals. If they vary, those of all `spaced_draws` are joined."""
        return self._all[2][list(variables), : None if self.varies(variables) else self.rows]

    def varies(self, variables: Sequence[int]) -> bool:
        """Return whether the sample's residuals of these variables differ between draws."""
        return any(vary_by_draw(self.contents.margins[j]) for j in variables)

    @cached_property
    def _all(self) -> list[np.ndarray]:
        """The results of `simulated`, `common` and `samples` for all the variables."""
        every = range(len(self.contents.variables))
        scores = self._simulated_scores

        def of_draw(k: int) -> list[np.ndarray]:
            drawn = self.spaced_draws[k]
            simulated = drawn.residuals.of_scores(scores[:, k], every)
            is_new = not k or self.varies(every)
            sample = (
                drawn.residuals.of_sample(drawn.imputation, every) if is_new else simulated[:, :0]
            )
            return [simulated, drawn.residuals.of_scores(drawn.common_scores, every), sample]

        by_draw = in_parallel(of_draw, range(_SPACED_DRAWS))
        return [np.hstack(parts) for parts in zip(*by_draw, strict=True)]

    @cached_property
    def _common_noise(self) -> np.ndarray:
        size = self.rows * _COMMON_POINTS_PER_ROW[self.contents.abilities.has_fixed_structure]
        size = int(np.clip(size, _LEAST_COMMON_POINTS, _MOST_COMMON_POINTS))
        rng = self.contents.streams.branch(1).generator("model error")
        return sobol_scores(len(self.contents.variables), size, rng)

    @cached_property
    def _imputations(self) -> list[np.ndarray]:
        return [imputation_under(self.contents, draw) for draw in self._spread(_IMPUTATIONS)]

    def _spread(self, count: int) -> list[ModelAtParameters]:
        chains, length = self.contents.shape
        numbers = np.arange(count) * chains * length // count
        return [self.contents.draw(*divmod(number, length)) for number in numbers.tolist()]
