"""The user's argument `given`, and the samples that copulas with known parameters draw under it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesvine.messages import warn
from bayesvine.numerics.normal import to_uniforms
from bayesvine.vines.at_parameters import CopulaAtParameters
from bayesvine.walk.resampling import sample_in_box

Given: TypeAlias = dict[int, tuple[float, float]]
"""Maps a column's number to the two ends of its interval. They are equal for a value."""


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
            f"the {n:,} rows are worth about {effective:,.0f} independent ones, since few of the "
            "sample's rows of covariates suit the condition, or the structure cannot condition on "
            "these variables directly; in that case fit with `conditioning=` naming them, or under "
            "a Dag give their ancestors too",
            UserWarning,
        )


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


def conditional_sample(
    copula: CopulaAtParameters, bounds: Given, n: int, rng: np.random.Generator
) -> ConditionalSample:
    """Return n rows of a copula, given values or intervals. Both are on the uniform scale."""
    sample = sample_in_box(copula.given({j: special.ndtri(bounds[j]) for j in bounds}), n, rng)
    warn_of_low_ess(sample.worth, n)
    rows = to_uniforms(sample.scores.T).view(ConditionalSample)
    for j, ends in bounds.items():
        rows[:, j] = np.clip(rows[:, j], *ends)
    rows.effective_sample_size = sample.worth
    return rows
