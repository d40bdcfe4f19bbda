"""Split Hamiltonian dynamics (Shahbaba, Lan, Johnson and Neal, 2014).

After whitening, the posterior is nearly a standard normal, whose orbits are circles of period 2 pi.
A step follows those circles exactly, and kicks the momentum with the rest of the gradient. Like
the leapfrog it is reversible and keeps volume, but its error comes from that rest alone.

A half kick lasts tan(angle / 2) rather than angle / 2. Then a constant force is solved exactly too,
so the normal law may have any mean, and the mean may move with the indicators.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesvine.numerics.jit import jit

LogDensity: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a whitened position to the log posterior and its gradient."""


class State(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    log_density: float
    gradient: np.ndarray

    @property
    def energy(self) -> float:
        return self.momentum @ self.momentum / 2 - self.log_density


def split_step(state: State, angle: float, log_density: LogDensity) -> State:
    """Return the state after half a kick, a rotation by `angle`, and another half kick."""
    kick = math.tan(angle / 2)
    momentum = _kicked(state.momentum, state.position, state.gradient, kick)
    position, momentum = _rotated(state.position, momentum, angle)
    value, gradient = log_density(position)
    return State(position, _kicked(momentum, position, gradient, kick), value, gradient)


@jit
def _kicked(
    momentum: np.ndarray, position: np.ndarray, gradient: np.ndarray, time: float
) -> np.ndarray:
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
