"""Split Hamiltonian dynamics (Shahbaba, Lan, Johnson and Neal, 2014).

After whitening, the posterior is nearly a standard normal, whose orbits are circles of period 2 pi.
A step follows those circles exactly, and kicks the momentum with the rest of the gradient. Like
the leapfrog it is reversible and keeps volume, but its error comes from that rest alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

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
    momentum = state.momentum + angle / 2 * (state.gradient + state.position)
    cos, sin = math.cos(angle), math.sin(angle)
    position = cos * state.position + sin * momentum
    momentum = cos * momentum - sin * state.position
    value, gradient = log_density(position)
    return State(position, momentum + angle / 2 * (gradient + position), value, gradient)
