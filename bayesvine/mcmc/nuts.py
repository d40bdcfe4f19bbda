"""PyMC's No-U-Turn sampler (Hoffman and Gelman, 2014), set up for a whitened posterior."""

from typing import Any

import numpy as np
from pymc import NUTS
from pymc.step_methods.hmc.quadpotential import QuadPotential

_LONG_ENOUGH = 2.0  # a trajectory's length, in the posterior's standard deviations


class MassMatrix(QuadPotential):
    """The posterior's precision on the coordinates `dense`, and 1 on the rest. It never adapts."""

    dtype = "float64"

    def __init__(self, size: int, dense: np.ndarray, precision: np.ndarray) -> None:
        super().__init__()
        self.size = size
        self.assign(dense, precision)

    def assign(self, dense: np.ndarray, precision: np.ndarray) -> None:
        self.dense = dense
        self.root = np.linalg.cholesky(precision)
        self.covariance = np.linalg.inv(precision)

    def velocity(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.positive(x, out=out)
        out[self.dense] = self.covariance @ x[self.dense]
        return out

    def energy(self, x: np.ndarray, velocity: np.ndarray | None = None) -> float:
        return x @ (self.velocity(x) if velocity is None else velocity) / 2

    def velocity_energy(self, x: np.ndarray, v_out: np.ndarray) -> float:
        return self.energy(x, self.velocity(x, v_out))

    def random(self) -> np.ndarray:
        momentum = self.rng.standard_normal(self.size)
        momentum[self.dense] = self.root @ momentum[self.dense]
        return momentum


class ShortNUTS(NUTS):
    """NUTS with a cap on the length of its trajectories.

    After whitening, the posterior is nearly a standard normal, whose orbits have period 2 pi. A
    U-turn takes half of that, but a little over a quarter already gives a fresh draw, so the depth
    is capped at about a third. The cap follows the step size, and so is fixed after warm-up.
    """

    def astep(self, q0: Any) -> Any:
        step_size = self.step_adapt.current(self.tune)
        depth = int(np.clip(np.ceil(np.log2(1 + _LONG_ENOUGH / step_size)), 2, 10))
        self.max_treedepth = self.early_max_treedepth = min(depth, 6) if self.tune else depth
        return super().astep(q0)
