"""The integrator of split Hamiltonian Monte Carlo (Shahbaba, Lan, Johnson and Neal, 2014).

After whitening, the posterior is nearly a standard normal distribution. Under that distribution,
position and momentum rotate in circles with period 2 pi. A step performs this rotation exactly.
Before and after it, a "kick" updates the momentum with the remainder of the gradient. Like the
leapfrog, the step is reversible and preserves volume, but only that remainder causes any error.

Each kick has the length tan(angle / 2), rather than the usual angle / 2. That makes the step exact
for a normal distribution with any mean, which matters because the mean moves when a family changes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesvine.numerics.jit import jit

LogDensity: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A function that takes a whitened position, and returns the log posterior and its gradient."""


class State(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    log_density: float
    gradient: np.ndarray

    @property
    def energy(self) -> float:
        return self.momentum @ self.momentum / 2 - self.log_density


def split_step(state: State, angle: float, log_density: LogDensity) -> State:
    """Return the state after a kick, a rotation by `angle`, and a second kick."""
    kick = math.tan(angle / 2)
    momentum = _kicked(state.momentum, state.position, state.gradient, kick)
    position, momentum = _rotated(state.position, momentum, angle)
    value, gradient = log_density(position)
    return State(position, _kicked(momentum, position, gradient, kick), value, gradient)


@jit
def _kicked(
    momentum: np.ndarray, position: np.ndarray, gradient: np.ndarray, time: float
) -> np.ndarray:
    """Return the momentum plus `time` times the gradient's excess over the standard normal's."""
    kicked = momentum.copy()
    for i in range(len(kicked)):
        kicked[i] += time * (gradient[i] + position[i])
    return kicked


@jit
def _rotated(position: np.ndarray, momentum: np.ndarray, angle: float) -> tuple:
    cos, sin = math.cos(angle), math.sin(angle)
    new_position, new_momentum = np.empty(len(position)), np.empty(len(position))
    for i in range(len(position)):
        new_position[i] = cos * position[i] + sin * momentum[i]
        new_momentum[i] = cos * momentum[i] - sin * position[i]
    return new_position, new_momentum
