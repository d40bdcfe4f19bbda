"""Simulate a statistic under every posterior draw, without letting noise widen its interval.

Independent random numbers for each draw would add their variance to the posterior's. So all draws
use common random numbers: one shared set of scrambled Sobol points (Owen, 1998). Most of their
simulation error is then an offset that is common to all the draws.

The offset is measured and removed, by simulating a few of the draws again with fresh Sobol sets. A
second shared set, on those same draws, measures the error that is left.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from bayesvine.analysis.thinning import Thinned
from bayesvine.arguments import count
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.model_at_parameters import ModelAtParameters

_REFERENCE_SETS = 32  # fresh Sobol sets from which the common offset is measured
_MOST_NUMBERS = 2**26  # in one draw's simulation
_TOLERABLE = 0.12  # of the posterior sd; an error of that size widens an interval by under 1%
_MOST_DOUBLINGS = 5
_MOST_WORK = 2**22  # points times edges

Noise = TypeVar("Noise")


class Simulated(NamedTuple):
    """A simulated statistic's `values` for each draw, with two standard errors.

    `between_draws` is the error of one draw relative to the others, which widens an interval.
    `common` is the error that all draws share, which shifts it. Both have the shape of one value.
    `uncorrected` has draws of the statistic without any correction for model error.
    """

    values: np.ndarray
    between_draws: np.ndarray
    common: np.ndarray
    uncorrected: np.ndarray

    def attrs(self, shape: tuple[int, ...]) -> dict[str, object]:
        errors = {
            "simulation_error": np.hypot(self.between_draws, self.common),
            "simulation_error_between_draws": self.between_draws,
            "simulation_error_common": self.common,
        }
        return {name: error.reshape(shape)[()] for name, error in errors.items()}


def sobol_noise(d: int, days: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Return quasi-random standard normal noise, with shape (variables, days, paths)."""
    numbers = d * count(days, "horizon") * count(points, "points", 64)
    if numbers > _MOST_NUMBERS:
        advice = f"lower `points` to {2 ** (_MOST_NUMBERS // d).bit_length() // 2:,} or less"
        if days > 1:
            advice = f"shorten the `horizon` of {days:,} rows, or lower `points`"
        raise ValueError(
            f"{points:,} points need {numbers:,} random numbers for each draw, over the limit of "
            f"{_MOST_NUMBERS:,}; {advice}"
        )
    return sobol_scores(d * days, points, rng).reshape(d, days, -1)


def enough_points(
    thinned: Thinned,
    statistic: Callable[[ModelAtParameters, Noise], np.ndarray],
    noise: Callable[[int, np.random.Generator], Noise],
    points: int,
    rng: np.random.Generator,
) -> int:
    """Return `points`, doubled until the error between draws is small beside the posterior sd.

    A pilot run on a few draws estimates that error and that sd.
    """
    sets = [noise(points, rng) for _ in range(2)]
    probes = thinned.spread(_REFERENCE_SETS)
    pilot = np.array(in_parallel(lambda k: [statistic(thinned[k], s) for s in sets], probes))
    with np.errstate(all="ignore"):  # infinite losses, or a single draw, leave `points` as it is
        error_variance = (pilot[:, 0] - pilot[:, 1]).var(axis=0) / 2
        posterior_variance = np.maximum(pilot.mean(axis=1).var(axis=0) - error_variance / 2, 0)
        excess = error_variance / posterior_variance / _TOLERABLE**2
        doublings = np.nan_to_num(np.ceil(np.log2(excess)))
    affordable = np.log2(_MOST_WORK / (points * len(thinned.contents.dependence.shown_edges)))
    return points * 2 ** int(max(min(doublings.max(), affordable, _MOST_DOUBLINGS), 0))


def per_draw(
    thinned: Thinned,
    statistic: Callable[[ModelAtParameters, Noise], np.ndarray],
    noise: Callable[[np.random.Generator], Noise],
    rng: np.random.Generator,
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray,
    keep_offset: bool = False,
    to_share: Callable[[np.random.Generator], Noise] | None = None,
) -> Simulated:
    """Return a simulated statistic for each draw, with its simulation errors.

    Each value is `finish` applied to the draw's `statistic`, after the common offset is removed.
    With `keep_offset`, the offset is reported as error and not removed, which suits a statistic
    that must stay within bounds. `noise` makes a set of random numbers. `to_share` makes the two
    shared sets, if they are of another kind than the fresh ones.
    """
    shared, second = ((to_share or noise)(rng) for _ in range(2))
    probes = thinned.spread(_REFERENCE_SETS)
    repeats = -(-_REFERENCE_SETS // len(probes))

    def probe(job: tuple[int, np.random.Generator]) -> list[np.ndarray]:
        k, stream = job
        draw = thinned[k]
        fresh = [noise(stream) for _ in range(repeats)]
        return [statistic(draw, points) for points in (shared, second, *fresh)]

    probed = np.array(in_parallel(probe, zip(probes, rng.spawn(len(probes)), strict=True)))
    on_shared, on_second = probed[:, 0], probed[:, 1]
    offsets = on_shared[:, None] - probed[:, 2:]
    measured = _mean(np.concatenate(offsets))
    offset = np.nan_to_num(measured) * (not keep_offset)
    known = dict(zip(probes, on_shared, strict=True))

    def value(k: int) -> np.ndarray:
        return finish((known[k] if k in known else statistic(thinned[k], shared)) - offset)

    values = np.array(in_parallel(value, range(len(thinned))))

    def effect_of(errors: np.ndarray) -> np.ndarray:
        """Return the root mean square change in the result from these changes in the statistic."""
        pairs = zip(probes, errors, strict=True)
        moved = [finish(known[k] - offset + error) - values[k] for k, error in pairs]
        return np.sqrt(_mean(np.square(moved)))

    differences = on_second - on_shared
    between_draws = effect_of((differences - _mean(differences)) / np.sqrt(2))
    # All fresh sets contribute, or a point estimate's error would be judged from a single one.
    offset_errors = measured - offset + (offsets - measured) / np.sqrt(len(probes) * repeats)
    by_set = [effect_of(errors) for errors in offset_errors.swapaxes(0, 1)]
    common = np.sqrt(_mean(np.square(by_set)))
    return Simulated(values, np.asarray(between_draws), np.asarray(common), values)


def per_version(
    thinned: Thinned,
    statistic: Callable[[ModelAtParameters, Noise], np.ndarray],
    noise: Callable[[np.random.Generator], Noise],
    rng: np.random.Generator,
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray,
    to_share: Callable[[np.random.Generator], Noise] | None = None,
) -> Simulated:
    """Return `per_draw` of a statistic that has a row for each of `Allowance.masses`."""

    def finish_each(versions: np.ndarray) -> np.ndarray:
        return np.array([finish(version) for version in versions])

    values, *errors, _ = per_draw(thinned, statistic, noise, rng, finish_each, to_share=to_share)
    return Simulated(values[:, 0], errors[0][0, ...], errors[1][0, ...], values[:, -1])


def _mean(values: np.ndarray) -> np.ndarray:
    """Return the mean over the first axis, leaving out values that are not finite."""
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(finite, values, 0).sum(axis=0) / finite.sum(axis=0)
