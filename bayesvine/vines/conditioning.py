"""Sampling a vine given some of its variables, at values or in intervals.

The variables are drawn one after another, in an order that reaches the given ones as early as the
structure allows. One such sequence of draws is a path. A given variable multiplies the path's
weight by its conditional density, or by its interval's conditional probability, given the variables
before it.

If all paths have the same weight, the sample is exact. Otherwise the paths are resampled by their
weights (sampling importance resampling), which is exact in the limit of many paths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesvine.messages import warn
from bayesvine.numerics.sampling.importance import Reservoir, effective_size, shifted
from bayesvine.vines.cells.truncation import quantile_and_log_mass
from bayesvine.vines.wiring import ONE_EDGE, VineWiring, condition

Given: TypeAlias = dict[int, tuple[float, float]]
"""Maps a column's number to the two ends of its interval. They are equal for a value."""

_PILOT_PATHS = 512
_PILOT_ROUNDS = 3
_LARGEST_BATCH = 2**17
_MOST_ROUNDS = 12
_PATHS_PER_ROW = 3  # resampling stops at this effective number of paths for each row


def parse_given(
    given: Mapping[str, Any], names: Sequence[str], unit: bool, argument: str = "given"
) -> Given:
    """Check a user's mapping from names to values or intervals, and return it by column number.

    With `unit`, the values must be probabilities. None leaves an end of an interval open.
    `argument` is what the error messages call the mapping.
    """
    if not hasattr(given, "items"):
        raise TypeError(f"{argument} must map each name to a value or to a (low, high) interval")
    bottom, top = (0.0, 1.0) if unit else (-np.inf, np.inf)
    parsed = {}
    for name, value in given.items():
        if str(name) not in names:
            raise ValueError(f"{argument} names {name!r}, which is not among {list(names)}")
        ends = list(value) if np.ndim(value) else [value, value]
        if len(ends) != 2:
            raise ValueError(f"{argument}[{name!r}] must be a value or (low, high), not {value!r}")
        try:
            low = bottom if ends[0] is None else float(ends[0])
            high = top if ends[1] is None else float(ends[1])
        except ValueError:
            raise ValueError(f"{argument}[{name!r}] must hold numbers, not {value!r}") from None
        if not (bottom <= low <= high <= top and low < top and high > bottom):
            rule = "probabilities inside (0, 1)" if unit else "finite"
            raise ValueError(
                f"{argument}[{name!r}] is {value!r}; values must be {rule}, and low <= high"
            )
        parsed[names.index(str(name))] = low, high
    return parsed


def warn_of_low_ess(effective: float, n: int) -> None:
    """Warn if a conditional sample of n rows has an effective size below n / 2."""
    if effective < n / 2:
        warn(
            f"the {n:,} rows are worth about {effective:,.0f} independent ones: the structure "
            "cannot condition on these variables directly; fit with `conditioning=` naming them, "
            "or under a Dag give their ancestors too",
            UserWarning,
        )


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A sampler of a vine given some of its variables.

    `given` is on the normal scale. `wiring` must have been ordered by `VineWiring.reaching`, so
    that it draws the given variables early.
    """

    wiring: VineWiring
    family_indices: np.ndarray
    params: np.ndarray
    given: Given

    @cached_property
    def drawing_order(self) -> list[int]:
        """The variables in the order in which they are drawn, up to the last given one."""
        drawn = self.wiring.order[::-1]
        return list(drawn[: max(map(drawn.index, self.given)) + 1])

    @property
    def exact(self) -> bool:
        """Whether all paths have the same weight, so that no resampling is needed."""
        values = [
            j in self.given and self.given[j][0] == self.given[j][1] for j in self.drawing_order
        ]
        return all(values[:-1])  # the last may be an interval

    def sample(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return scores of shape (variables, n), and the effective sample size."""
        noise = rng.standard_normal((len(self.wiring.order), n))
        if self.exact:
            return self.scores(noise), n
        noise[self.drawing_order], effective = self._resampled(n, rng)
        return self.scores(noise), effective

    def scores(self, noise: np.ndarray) -> np.ndarray:
        """Turn independent noise into the vine's scores.

        Unless the sampler is `exact`, they follow the conditional distribution only when they are
        weighted as in `weighted`.
        """
        return self.weighted(noise)[0]

    @property
    def has_equal_weights(self) -> bool:
        return self.exact

    def weighted(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn independent noise into the vine's scores, and return the paths' log weights too."""
        complete = noise.copy()
        complete[self.drawing_order], log_weights = self.walk(noise[self.drawing_order])
        scores = self.wiring.inverse_rosenblatt(self.family_indices, self.params, complete)
        for j, (low, high) in self.given.items():
            scores[j] = np.clip(scores[j], low, high)
        return scores, log_weights

    def walk(
        self, noise: np.ndarray, ends: Mapping[int, Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the variables in turn, and return their Rosenblatt scores and log weights.

        `noise` has the shape (variables of `drawing_order`, paths). A variable's Rosenblatt score
        is its normal score given the variables drawn before it. `ends` replace the ends in `given`,
        and may differ from path to path.
        """
        ends = self.given if ends is None else ends
        wiring = self.wiring
        d = len(wiring.order)
        paths = noise.shape[1]
        slots: dict[int, np.ndarray] = {}
        rosenblatt_scores = noise.copy()
        log_weights = np.zeros(paths)

        def h(e: int, side: int, scores: np.ndarray, invert: bool = False) -> np.ndarray:
            """Apply the h-function of edge e that conditions on its argument `side`."""
            known = slots[wiring.connections[e, side]]
            pair = np.stack([known, scores][:: 1 - 2 * side])
            return condition(
                wiring.choices[self.family_indices[e]], self.params[e], pair, side, invert
            )

        def conditional_end(j: int, end: Any) -> np.ndarray:
            """Return the Rosenblatt score of one end of variable j. An infinite end is kept."""
            is_open = np.isinf(end)
            scores = np.full(paths, np.where(is_open, 0.0, end))
            for e, side in () if is_open.all() else wiring.conditioning_chains[j]:
                scores = h(e, side, scores)
            return np.where(is_open, end, scores)

        for k, j in enumerate(self.drawing_order):
            low, high = ends.get(j, (-np.inf, np.inf))
            is_value = j in self.given and self.given[j][0] == self.given[j][1]
            if is_value:
                rosenblatt_scores[k] = conditional_end(j, low)
            elif j in self.given:
                rosenblatt_scores[k], log_mass = truncated(
                    noise[k], conditional_end(j, low), conditional_end(j, high)
                )
                log_weights += log_mass
                if j == self.drawing_order[-1]:  # no later variable needs its score
                    break
            # Go down the inverse h-functions to the variable's own score.
            scores = rosenblatt_scores[k]
            for e, side in reversed(wiring.conditioning_chains[j]):
                slots[d + 2 * e + side] = scores
                scores = h(e, side, scores, invert=True)
            slots[j] = np.full(paths, low) if is_value else scores
            # Later variables need these edges' other h-functions too.
            for e, side in wiring.conditioning_chains[j]:
                slots[d + 2 * e + 1 - side] = h(e, 1 - side, slots[wiring.connections[e, side]])
                if is_value:
                    inputs = np.stack([slots[slot] for slot in wiring.connections[e]])
                    edge = VineWiring(ONE_EDGE, wiring.choices)
                    log_weights += edge.evaluate(
                        self.family_indices[[e]], self.params[[e]], inputs
                    ).log_density
        return rosenblatt_scores, log_weights

    def _weighed(self, shift: np.ndarray, paths: int, rng: np.random.Generator) -> tuple:
        """Draw noise from a proposal moved by `shift`, and return it with its log weights."""
        noise, masses = shifted(rng.standard_normal((len(shift), paths)), shift)
        with np.errstate(divide="ignore"):
            return noise, self.walk(noise)[1] + np.log(masses * paths)

    def _resampled(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return n resampled columns of noise for `drawing_order`, and the effective sample size.

        Pilot runs first move the proposal to the weighted mean of the noise. Batches of paths are
        then added until their effective number is large enough, or a limit is reached.
        """
        free = [
            self.given.get(j, (0, 1))[0] != self.given.get(j, (0, 1))[1] for j in self.drawing_order
        ]
        shift = np.zeros(len(self.drawing_order))
        for _ in range(_PILOT_ROUNDS):
            noise, log_weights = self._weighed(shift, _PILOT_PATHS, rng)
            # Temper the weights, so that a few paths do not decide the mean.
            while (
                effective_size(log_weights) < _PILOT_PATHS / 20
                and np.isfinite(log_weights).sum() > _PILOT_PATHS / 10
            ):
                log_weights = log_weights / 2
            shift = noise @ special.softmax(log_weights) * free

        kept = np.empty((len(shift), n))
        reservoir = Reservoir(n)
        paths = min(max(2 * _PATHS_PER_ROW * n, _PILOT_PATHS), _LARGEST_BATCH)
        for _ in range(_MOST_ROUNDS + _PATHS_PER_ROW * n // _LARGEST_BATCH):
            noise, log_weights = self._weighed(shift, paths, rng)
            is_replaced, chosen = reservoir.offer(log_weights, rng)
            kept[:, is_replaced] = noise[:, chosen]
            if reservoir.effective_paths >= _PATHS_PER_ROW * n:
                break
        return kept, reservoir.worth


def truncated(
    noise: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Map standard normal noise to the normal distribution truncated to an interval.

    Return those scores, and the log of the interval's probability.
    """
    scores, log_mass = quantile_and_log_mass(low, high, special.ndtr(noise))
    return scores, log_mass


def conditioned(
    wiring: VineWiring, family_indices: np.ndarray, params: np.ndarray, given: Given
) -> Conditioned:
    """Return the sampler of a vine given some scores. Values are drawn before intervals."""
    values_first = sorted(given, key=lambda j: (given[j][0] != given[j][1], j))
    return Conditioned(wiring.reaching(values_first), family_indices, params, given)


class ConditionalSample(np.ndarray):
    """An array of rows that also carries its effective sample size."""

    effective_sample_size: float

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Return the result of any computation on the rows as a plain array or number."""
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple:
        return np.ndarray.view, (np.asarray(self), ConditionalSample), vars(self)

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)
