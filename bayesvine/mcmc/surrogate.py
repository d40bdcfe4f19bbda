"""Steps made on a cheaper density, and then corrected: the surrogate transition method of Liu.

If a kernel is reversible for the surrogate, its result can serve as a Metropolis-Hastings proposal.
The acceptance ratio is then the change in posterior over surrogate, so the chain is exact whatever
the surrogate's error. A run of reversible steps is made reversible by taking it forwards or
backwards at random.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from bayesvine.model.blocks import ROUGH, Point
from bayesvine.model.joint import JointModel

Step: TypeAlias = Callable[[Point], Point]

_EXACT_EVERY = 25  # runs; the chain can so reach, and leave, places where the surrogate fails
_BROKEN_DOWN = 30.0  # an error in the log posterior; no step starts or ends with more
_MOST_FAILURES = 6  # in warm-up, after which the surrogate is given up


class Surrogate:
    """Runs a chain's steps in single precision and corrects them, if the model gains by that."""

    def __init__(self, model: JointModel, rng: np.random.Generator) -> None:
        self._model = model
        self._rng = rng
        self._failures = 0 if model.has_rough_density else _MOST_FAILURES
        self._runs = 0
        self._latest: Point | None = None
        self._error = np.nan

    def run(self, steps: Sequence[Step], point: Point, warming_up: bool) -> Point:
        """Return the point after these steps, each of which must be reversible."""
        self._runs += 1
        if self._failures >= _MOST_FAILURES or self._runs % _EXACT_EVERY == 1:
            return in_turn(steps, point)
        if point is not self._latest:
            self._latest = point
            self._error = self._error_at(point)
        if np.isfinite(self._error):
            proposal = in_turn(steps if self._rng.random() < 0.5 else steps[::-1], point | ROUGH)
            proposal = {name: own for name, own in proposal.items() if name not in ROUGH}
            error = self._error_at(proposal)
            if -self._rng.standard_exponential() < error - self._error:
                self._latest = proposal
                self._error = error
                return proposal
        self._failures += warming_up
        return point

    def _error_at(self, point: Point) -> float:
        """Return the log posterior less the surrogate's, or NaN where that one has broken down."""
        error = self._model.log_posterior(point)[0] - self._model.log_posterior(point | ROUGH)[0]
        return error if abs(error) < _BROKEN_DOWN else np.nan


def in_turn(steps: Sequence[Step], point: Point) -> Point:
    for step in steps:
        point = step(point)
    return point
