"""Simulated rows under a correction for model error, by resampling the model's own rows."""

from dataclasses import replace

import numpy as np

from bayesvine.correction.reweighting import Reweighting
from bayesvine.numerics.sampling.importance import systematic_counts
from bayesvine.results.model_at_parameters import ModelAtParameters, SimulatedDays
from bayesvine.results.scenarios import Scenario

# A candidate is repeated only if its weight is more than this many times the mean.
_CANDIDATES_PER_ROW = 8
_CANDIDATES_PER_RESAMPLED_ROW = 2  # if the scenario itself needs resampling, which costs more
_FEWEST_CANDIDATES = 256
_MOST_AT_ONCE = 2**15  # rows, which bounds the memory


def resampled_days(
    draw: ModelAtParameters,
    weights: Reweighting,
    scenario: Scenario,
    n: int,
    days: int,
    rng: np.random.Generator,
) -> SimulatedDays:
    """Simulate n paths whose first day meets the scenario. Each day is resampled on its own."""
    first = _resampled(draw, weights, scenario, n, rng)
    parts = [first]
    later = replace(scenario, bounds={})
    for start in range(n, days * n, _MOST_AT_ONCE):
        parts.append(_resampled(draw, weights, later, min(_MOST_AT_ONCE, days * n - start), rng))
    scores = np.concatenate([part.scores for part in parts], axis=2).reshape(-1, days, n)
    return SimulatedDays(scores, np.hstack([part.others for part in parts]), first.attrs)


def _resampled(
    draw: ModelAtParameters,
    weights: Reweighting,
    scenario: Scenario,
    n: int,
    rng: np.random.Generator,
) -> SimulatedDays:
    """Simulate n rows of one day, by systematic resampling."""
    is_direct = not scenario.bounds or not draw.copula.given(scenario.box(draw.margins)[0]).free
    per_row = _CANDIDATES_PER_ROW if is_direct else _CANDIDATES_PER_RESAMPLED_ROW
    size = max(per_row * n, _FEWEST_CANDIDATES)
    scores, others, attrs = draw.simulated(scenario, size, 1, rng)
    counts = systematic_counts(weights(scores[:, 0]), n, rng.random())
    chosen = rng.permutation(np.repeat(np.arange(size), counts))
    # Repeats lower the effective size, whether they arise here or among the candidates.
    worth = 1 / (counts @ counts / n**2 + 1 / attrs["effective_sample_size"] - 1 / size)
    attrs = attrs | {"effective_sample_size": worth}
    return SimulatedDays(scores[..., chosen], others[:, chosen], attrs)
