"""Simulated rows under a correction for model error, by resampling the model's own rows."""

from dataclasses import replace

import numpy as np

from bayesvine.correction.reweighting import Reweighting
from bayesvine.correction.tilt import SAMPLE_SHARE
from bayesvine.numerics.sampling.importance import systematic_counts
from bayesvine.results.model_at_parameters import ModelAtParameters, SimulatedDays
from bayesvine.results.scenarios import Scenario
from bayesvine.walk.boxes import Box, is_one_region, lie_in

# A candidate is repeated only if its weight is more than this many times the mean.
_CANDIDATES_PER_ROW = 8
_CANDIDATES_PER_RESAMPLED_ROW = 2  # if the scenario itself needs resampling, which costs more
_FEWEST_CANDIDATES = 256
_TOO_RARE = 3  # the weight above which the model makes one of the sample's rows far too rare
_BLUR = 0.1  # the sd, in normal scores, by which a candidate differs from such a row
_FEWEST_IN_BOX = 10  # simulated rows, from which a scenario's probability is estimated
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
    box = scenario.box(draw.margins)[0]
    is_direct = not box or not draw.copula.given(box).free
    per_row = _CANDIDATES_PER_ROW if is_direct else _CANDIDATES_PER_RESAMPLED_ROW
    size = max(per_row * n, _FEWEST_CANDIDATES)
    scores, others, attrs = draw.simulated(scenario, size, 1, rng)
    masses = weights(scores[:, 0])
    near, near_masses = _near_the_sample(weights, box, n, rng)
    counts = systematic_counts(np.append(masses / masses.sum(), near_masses), n, rng.random())
    chosen = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    # Repeats lower the effective size, whether they arise here or among the candidates.
    worth = 1 / (counts @ counts / n**2 + 1 / attrs["effective_sample_size"] - 1 / size)
    candidates = np.hstack([scores[:, 0], near])
    attrs = attrs | {"effective_sample_size": worth}
    return SimulatedDays(candidates[:, None, chosen], others[:, chosen % size], attrs)


def _near_the_sample(
    weights: Reweighting, box: Box, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return candidates near those of the sample's rows that the model makes far too rare.

    The model's own candidates seldom come there, so no weights could make up for them. The masses
    are relative to that of the model's candidates, in the box.
    """
    sample = weights.correction.reference.sample_scores
    is_too_rare = weights.sample_masses > _TOO_RARE * SAMPLE_SHARE / sample.shape[1]
    if not is_too_rare.any() or not (of_model := _mass_in(box, weights)):
        return sample[:, :0], np.empty(0)
    masses = weights.sample_masses * is_too_rare
    count = int(np.ceil(n * min(masses.sum() / of_model, _CANDIDATES_PER_ROW)))
    rows = np.repeat(np.arange(len(masses)), systematic_counts(masses, count, rng.random()))
    near = np.sqrt(1 - _BLUR**2) * sample[:, rows] + _BLUR * rng.standard_normal(
        (len(sample), count)
    )
    return near, lie_in(box, near) * np.full(count, masses.sum() / count / of_model)


def _mass_in(box: Box, weights: Reweighting) -> float:
    """Return the corrected probability of a box, or 0 if a small simulation cannot measure it."""
    if not box:
        return 1.0
    if not is_one_region(box):
        return 0.0
    common = weights.drawn.common_scores
    mass = float(np.mean(weights(common) * lie_in(box, common)))
    return mass if mass * common.shape[1] >= _FEWEST_IN_BOX else 0.0
