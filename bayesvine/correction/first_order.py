"""The correction of a smooth statistic, to first order.

An answer about every pair of variables would need each pair's weights under each draw, which costs
far more than the answer itself. Here the draws are corrected after they have been computed. They
are shifted by what the correction does to the statistic on the carrier's rows.
The tilt's error is added through the statistic's influence function.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from bayesvine.correction.reference import Reference, randomness_of
from bayesvine.correction.scope import of_variables, reference_of
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents

_NEARLY_ONE = 1 - 1e-9

Statistic: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Maps weights on the carrier's rows to a statistic, and to its influence function at each row.

The statistic should be on a scale that has no bounds, and on which its posterior is near normal.
"""


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """Corrects draws of statistics, for the draws whose chains and numbers are `places`."""

    contents: FitContents
    places: Sequence[tuple[int, int]]

    @property
    def reference(self) -> Reference:
        return reference_of(self.contents)

    def corrected(
        self, draws: np.ndarray, variables: Iterable[int], statistic: Statistic
    ) -> np.ndarray:
        """Return the corrected draws of a statistic of these variables."""
        correction = of_variables(self.contents, variables)
        of_model, weights = correction.carrier_masses
        after, influence = statistic(weights)
        before, _ = statistic(of_model)
        influence = influence - weights @ influence
        errors = correction.errors(weights * influence, *self._randomness)

        # The draws' own spread survives in so far as the sample cannot see the statistic. The
        # result is never narrower than the model's own, which knows less than the model assumes.
        of_tilt = np.mean(errors**2)
        design = self.contents.design
        effect = design.effects(influence[None, -len(design) :]).item() * design.widening**2
        by_counting = effect * (weights @ influence**2) / len(design)
        replaced = of_tilt / max(by_counting, draws.var(), of_tilt, 1e-300)
        deviations = np.sqrt(1 - replaced) * (draws - draws.mean())
        return draws.mean() + after - before + deviations + errors

    def correlations(
        self,
        matrices: np.ndarray,
        statistic: Callable[[tuple[int, int], np.ndarray], tuple[float, np.ndarray]],
    ) -> np.ndarray:
        """Return each draw's matrix of correlations, corrected pair by pair on Fisher's scale.

        `statistic` takes a pair, and is otherwise the `Statistic` of its correlation.
        """
        corrected = matrices.copy()

        def fisher(correlations: Any) -> Any:
            return np.arctanh(np.clip(correlations, -_NEARLY_ONE, _NEARLY_ONE))

        def correct(pair: tuple[int, int]) -> None:
            def transformed(weights: np.ndarray) -> tuple[float, np.ndarray]:
                value, influence = statistic(pair, weights)
                return fisher(value), influence * np.cosh(fisher(value)) ** 2

            a, b = pair
            found = np.tanh(self.corrected(fisher(matrices[:, a, b]), pair, transformed))
            corrected[:, a, b] = corrected[:, b, a] = found

        in_parallel(correct, combinations(range(matrices.shape[1]), 2))
        return corrected

    @cached_property
    def _randomness(self) -> tuple[np.ndarray, np.ndarray]:
        by_draw = [randomness_of(self.contents, place) for place in self.places]
        multipliers, starts = zip(*by_draw, strict=True)
        return np.array(multipliers), np.array(starts)
