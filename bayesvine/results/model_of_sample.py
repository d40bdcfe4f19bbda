"""The model of the fitted rows, under one draw of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesvine.design.sample_design import SampleDesign, in_proportion
from bayesvine.margins.at_parameters import MarginsAtParameters
from bayesvine.margins.block import MarginBlock
from bayesvine.model.states import CopulaState, CovariateSource
from bayesvine.numerics.sampling.streams import Streams
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split, stacked
from bayesvine.vines.mixture import chance_of_outlier

_TIE_BREAKER = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class ModelOfSample:
    """What one draw says of the sample itself: its replicates, and its missing values.

    It works with normal scores, in arrays whose first axis is the variable. *Noise* is independent
    standard normal. `ModelAtParameters` adds the rows that come after the sample.
    """

    variables: tuple[str, ...]
    _blocks: Sequence[MarginBlock]
    _params: Sequence[Mapping[str, float]]
    _sample_state: CopulaState
    streams: Streams
    _others: np.ndarray  # the sample's covariates, exposures and censoring flags, by column and row
    _design: SampleDesign
    # The covariates of simulated rows, if they are not the sample's.
    _supposed: np.ndarray | None = field(default=None, kw_only=True)
    _varies_covariates: bool = field(default=False, kw_only=True)

    def replicate(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate the normal scores of a sample like the data, including any outliers."""
        noise = rng.standard_normal((len(self.variables), rows))
        scores = self.like_the_sample(noise)
        share = self._sample_state.outlier_share
        return np.where(rng.random(rows) < share, noise, scores) if share else scores

    def replicate_for_checks(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Return a `replicate` that varies as much as a sample with the data's design does.

        It has only the effective number of distinct rows, and repeats them.
        """
        distinct = -(-rows * self._design.rows_for_checks // len(self._design))
        if distinct == rows:
            return self.replicate(rows, rng)
        repeated = self.replicate(distinct, rng)[:, np.arange(rows) % distinct]
        return repeated + _TIE_BREAKER * rng.random(repeated.shape)

    @property
    def place(self) -> tuple[int, int]:
        """The numbers of the draw's chain, and of the draw within it."""
        chain, draw = self.streams.key
        return chain, draw

    @cached_property
    def cells(self) -> np.ndarray:
        """The sample's normal scores, or their intervals' ends by variable, end and row."""
        margins = zip(self._blocks, self._params, strict=True)
        return stacked([block.observed(params)[0] for block, params in margins])

    def completed(self, rng: np.random.Generator) -> np.ndarray:
        """Return the sample's scores, with any that is an interval drawn given its row."""
        return completed_scores(self.cells, self._sample_state, rng)

    def like_the_sample(self, noise: np.ndarray) -> np.ndarray:
        """Return the scores of a sample like the data, without outliers, from this noise."""
        return self._state_like_sample(noise.shape[1]).replicate(noise)

    def imputed(self, rng: np.random.Generator) -> np.ndarray:
        """Return the sample with each missing value drawn given the rest of its row."""
        table = np.vstack([*(block.values for block in self._blocks), *self._others])
        is_gap = np.isnan(table[: len(self._blocks)])
        # Complete rows become zeros, which need no integration.
        cells = self.cells * is_gap.any(axis=0)
        intervals = Intervals.of(cells, ANALYSIS_POINTS, int(rng.integers(2**32)))
        assert intervals is not None
        copula = self._sample_state.in_sample(table.shape[1])
        scores = copula.completed(intervals, rng)
        if share := self._sample_state.outlier_share:
            chances = chance_of_outlier(copula.log_probability(intervals), share)
            is_outlier = rng.random(len(chances)) < chances
            scores = np.where(is_outlier, rng.standard_normal(scores.shape), scores)
        for j in np.flatnonzero(is_gap.any(axis=1)).tolist():
            gaps = is_gap[j]
            law = self._margins_at_sample_end.columns[j]
            law = law.with_observed_covariates(table[:, gaps]) if law.predictors else law
            location, scale = self._blocks[j].rolling(self._params[j])
            table[j, gaps] = location[gaps] + scale[gaps] * law.innovations(scores[j, gaps])
        return table[: len(self._blocks)]

    @cached_property
    def _margins_at_sample_end(self) -> MarginsAtParameters:
        """The margins from which the row after the sample is simulated.

        Rank margins need random numbers to express their uncertainty. Those depend only on the fit
        and the draw, so that all analyses use the same margins.
        """
        if not any(block.traits.has_latent_ranks for block in self._blocks):
            return self._margins_for_scoring
        rng = self.streams.generator("replicate")
        if not self._design.is_simple:
            factors = self._design.factors(rng)
            return self._forecasts([block.replicate_under(factors, rng) for block in self._blocks])
        shape = len(self._blocks), len(self._blocks[0].values)
        noise = rng.standard_normal(shape)
        return self._forecasts(self._state_like_sample(shape[1]).rank_replicate(noise))

    @cached_property
    def _margins_for_scoring(self) -> MarginsAtParameters:
        """The margins for densities, in which each rank has its expected normal score.

        The pointwise log-likelihood uses the same scores.
        """
        return self._forecasts([None] * len(self._blocks))

    def _forecasts(self, replicates: Any) -> MarginsAtParameters:
        each = zip(self._blocks, self._params, replicates, strict=True)
        laws = [block.at_parameters(params, scores) for block, params, scores in each]
        return MarginsAtParameters(laws, self._coming_others)

    @cached_property
    def covariate_factors(self) -> np.ndarray | None:
        """This draw's factors on the rows' weights, or None if the covariates are taken as known.

        They stand for the covariates of another sample, since the population's are uncertain too.
        """
        if not (self._varies_covariates and len(self._others)):
            return None
        return self._design.factors(self.streams.generator("covariates"))

    @cached_property
    def _coming_others(self) -> np.ndarray:
        """The covariates that simulated rows cycle through.

        They are shuffled, so that the first few are a random sample of them.
        """
        if not len(self._others):
            return np.empty((0, 1))
        others = self._supposed
        if others is None:
            factors = 1.0 if self.covariate_factors is None else self.covariate_factors
            others = self._others[:, in_proportion(self._design.weights * factors)]
        return np.random.default_rng(0).permutation(others, axis=1)

    @cached_property
    def _rolling_in_sample(self) -> np.ndarray:
        """The margins' locations and scales in the sample, with shape (2, variables, rows)."""
        each = zip(self._blocks, self._params, strict=True)
        return np.stack([block.rolling(params) for block, params in each], axis=1)

    def _state_like_sample(self, rows: int) -> CopulaState:
        """Return the copula's state for simulating `rows` evenly spaced rows of the sample."""
        picks = self._design.representative_rows(rows)

        def values(scores: np.ndarray, others: np.ndarray) -> np.ndarray:
            # A draw from the prior has margins only if all of them are parametric.
            # Otherwise the sample's quantiles are used.
            if not any(self._params) and any(block.spec != "uniform" for block in self._blocks):
                each = zip(self._blocks, special.ndtr(scores), strict=True)
                return np.array(
                    [np.nanquantile(block.values, u, method="nearest") for block, u in each]
                )
            margins = replace(self._margins_for_scoring, others=others)
            if any(law.predictors for law in margins.columns):
                return margins.values(scores)
            return margins.rescaled(scores, *self._rolling_in_sample[..., picks])

        return self._sample_state.with_simulated_covariates(
            CovariateSource(self._others[:, picks], values)
        )


def completed_scores(cells: np.ndarray, state: CopulaState, rng: np.random.Generator) -> np.ndarray:
    """Return a sample's scores, with any that is an interval drawn given the rest of its row."""
    if (intervals := Intervals.of(cells, ANALYSIS_POINTS)) is None:
        return split(cells, None)[0]
    return state.in_sample(cells.shape[2]).completed(intervals, rng)
