"""Hamiltonian Monte Carlo for one margin's posterior, given its own column alone.

The cut posterior needs the draws of different columns to be correlated (see `cut`). The caller
therefore supplies the random numbers, and correlates the momenta across columns.

That only works if a draw follows its momentum, which is why the trajectories have a set length and
NUTS is not used. After whitening, the posterior is nearly a standard normal, whose orbits have
period 2 pi. A quarter of that period ends at a position that is close to the starting momentum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesvine.margins.block import MarginBlock
from bayesvine.numerics.sampling.hamiltonian import State, split_step

_MOST_REPEATS = 6
_QUARTER_PERIOD = np.pi / 2
_PILOT_WINDOWS = (30, 50, 80)  # transitions in each tuning window, after which it whitens again
_TARGET_ACCEPTANCE = 0.92  # high, because a rejection weakens the correlation between columns
_STEP_SIZES = 0.04, 0.95  # the least and the greatest
_AUTOCORRELATION = 0.25  # the most that is allowed between draws, in the slowest direction
_FINE_SHARE = 0.1  # the share of trajectories with shorter steps, to escape from narrow regions
_LONG_SHARE = 0.15  # the share of trajectories that are three times as long, to cross wide regions
_FEW_ROWS = 600  # with fewer, the short tuning run is likely to miss the slowest direction


def log_posterior_alone(block: MarginBlock, eta: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log posterior of a margin's eta given its column alone, and its gradient."""
    if block.linearisation[1] is not None:
        return -eta @ eta / 2, -eta
    if block.likelihood is not None:  # this is quicker, because it needs no scores
        return block.likelihood.log_posterior(eta)
    cells, log_density, gradient = block.evaluate(eta)
    return log_density, gradient(np.zeros(cells.shape))


class Noise(NamedTuple):
    """A transition's random numbers: a standard normal momentum, and three uniforms."""

    momentum: np.ndarray
    uniforms: np.ndarray


@dataclass(frozen=True, eq=False)
class MarginChain:
    """A Markov kernel for one margin's coordinates, given its own column alone.

    Attributes
    ----------
    block : MarginBlock
        The margin.
    centre, root : ndarray
        The mean of a normal approximation to the posterior, and a square root of its covariance.
    step_size : float
        The step of the integrator, in whitened coordinates.
    repeats : int
        The number of transitions that give a nearly independent draw.
    pilot : ndarray
        The last draws of the tuning run, from which chains can start.
    """

    block: MarginBlock
    centre: np.ndarray
    root: np.ndarray
    step_size: float
    repeats: int
    pilot: np.ndarray

    @classmethod
    def tuned(cls, block: MarginBlock, rng: np.random.Generator) -> MarginChain:
        """Return a kernel whose step size and whitening are tuned on a short pilot run."""
        eta = np.zeros(block.size)
        chain = cls(block, eta, np.eye(block.size), _STEP_SIZES[1] / 3, 1, eta[None])
        for length in _PILOT_WINDOWS:
            draws = []
            state = chain.state_at(eta)
            for done in range(length):
                noise = Noise(rng.standard_normal(block.size), rng.random(3))
                state, acceptance = chain.transition(state, noise)
                eta = chain.eta_of(state)
                growth = np.exp((acceptance - _TARGET_ACCEPTANCE) / np.sqrt(done + 2))
                chain = replace(chain, step_size=np.clip(chain.step_size * growth, *_STEP_SIZES))
                draws.append(eta)
            chain = chain._rescaled(np.array(draws))
        return replace(chain, repeats=chain.repeats + 2 * (len(block.values) < _FEW_ROWS))

    def _rescaled(self, draws: np.ndarray) -> MarginChain:
        """Return the kernel, whitened anew from these draws.

        The covariance is estimated as the geometric mean of two matrices: the draws' covariance,
        and the inverse covariance of their gradients. For a normal posterior, that estimate and the
        centre's are exact however few the draws, but for a slight shrinkage to the identity.
        """
        gradients = np.array([log_posterior_alone(self.block, eta)[1] for eta in draws])
        of_draws, of_gradients = (
            (len(sample) * np.cov(sample.T) + np.eye(self.block.size)) / (len(sample) + 1)
            for sample in (draws, gradients)
        )
        inner = matrix_power(of_gradients, 0.5)
        outer = matrix_power(of_gradients, -0.5)
        variances = matrix_power(inner @ of_draws @ inner, 0.5)  # of the whitened draws
        # A trajectory turns the widest direction through this angle, which leaves it with an
        # autocorrelation of cos(angle).
        angle = _QUARTER_PERIOD / np.sqrt(max(np.linalg.eigvalsh(variances)[-1], 1.01))
        repeats = min(np.ceil(np.log(_AUTOCORRELATION) / np.log(np.cos(angle))), _MOST_REPEATS)
        root = matrix_power(outer @ variances @ outer, 0.5)
        centre = draws.mean(axis=0) + root @ root @ gradients.mean(axis=0)
        return replace(self, centre=centre, root=root, repeats=int(repeats), pilot=draws)

    def state_at(self, eta: np.ndarray) -> State:
        """Return the state at `eta`, in whitened coordinates and with zero momentum."""
        position = np.linalg.solve(self.root, eta - self.centre)
        return State(position, np.zeros(len(eta)), *self._log_density(position))

    def eta_of(self, state: State) -> np.ndarray:
        return self.centre + self.root @ state.position

    def _log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_posterior_alone(self.block, self.centre + self.root @ position)
        return value, gradient @ self.root

    def transition(self, state: State, noise: Noise) -> tuple[State, float]:
        """Return the next draw, and the probability with which the proposal was accepted."""
        for_length, for_kind, for_acceptance = noise.uniforms.tolist()
        length = _QUARTER_PERIOD * (0.8 + 0.4 * for_length)
        if for_kind > 1 - _LONG_SHARE:
            length *= 3
        steps = math.ceil(length / self.step_size) * (3 if for_kind < _FINE_SHARE else 1)
        start = end = state._replace(momentum=noise.momentum)
        with np.errstate(all="ignore"):  # a trajectory that overflows is rejected
            for _ in range(steps):
                end = split_step(end, length / steps, self._log_density)
                if not math.isfinite(end.log_density):
                    return state, 0.0
            log_ratio = start.energy - end.energy
        acceptance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
        return (end if for_acceptance < acceptance else state), acceptance


def matrix_power(symmetric: np.ndarray, exponent: float, least: float = 1e-12) -> np.ndarray:
    """Return a power of a symmetric matrix, whose eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, least) ** exponent @ vectors.T
