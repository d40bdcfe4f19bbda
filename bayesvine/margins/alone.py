"""Hamiltonian Monte Carlo on one margin's posterior, given its own column alone.

The caller supplies the random numbers, so that the chains of different columns can share them. That
is why this is not NUTS: after a trajectory of about a quarter period, the draw is close to the
momentum that it was given.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesvine.margins.base import MarginBlock
from bayesvine.numerics.hamiltonian import State, split_step

_MOST_REPEATS = 6
_QUARTER_PERIOD = np.pi / 2
_PILOT_WINDOWS = (30, 50, 80)  # transitions, after each of which the scales are estimated again
_ACCEPTANCE = 0.92  # high, since a rejection leaves a column behind the others
_STEP_SIZES = 0.04, 0.95
_AUTOCORRELATION = 0.25  # that the slowest direction may keep from one draw to the next
_CAREFUL = 0.1  # the share of trajectories that take shorter steps, to get out of narrow places
_BOLD = 0.15  # and that which go three times as far, to cross the wide ones
_FEW_ROWS = 600  # below which a short pilot run is likely to miss the slowest part of a posterior


class Noise(NamedTuple):
    """A transition's random numbers: a standard normal momentum, and three uniforms."""

    momentum: np.ndarray
    uniforms: np.ndarray


@dataclass(frozen=True, eq=False)
class OwnChain:
    """A Markov kernel for one margin's coordinates.

    Attributes
    ----------
    centre, root : ndarray
        The mean of a normal approximation, and a square root of its covariance.
    repeats : int
        How many transitions make a nearly fresh draw.
    pilot : ndarray
        Draws from the run that tuned all this, from which chains can start.
    """

    block: MarginBlock
    centre: np.ndarray
    root: np.ndarray
    step_size: float
    repeats: int
    pilot: np.ndarray

    @classmethod
    def tuned(cls, block: MarginBlock, rng: np.random.Generator) -> OwnChain:
        eta = np.zeros(block.size)
        chain = cls(block, eta, np.eye(block.size), _STEP_SIZES[1] / 3, 1, eta[None])
        for length in _PILOT_WINDOWS:
            draws = []
            state = chain.state_at(eta)
            for done in range(length):
                noise = Noise(rng.standard_normal(block.size), rng.random(3))
                state, acceptance = chain.transition(state, noise)
                eta = chain.eta_of(state)
                growth = np.exp((acceptance - _ACCEPTANCE) / np.sqrt(done + 2))
                chain = replace(chain, step_size=np.clip(chain.step_size * growth, *_STEP_SIZES))
                draws.append(eta)
            chain = chain._rescaled(np.array(draws))
        return replace(chain, repeats=chain.repeats + 2 * (len(block.values) < _FEW_ROWS))

    def _rescaled(self, draws: np.ndarray) -> OwnChain:
        """Take the geometric mean of the draws' covariance and the inverse of their gradients'.

        For a normal posterior, that is its covariance exactly, however few the draws. So is the
        centre its mean.
        """
        gradients = np.array([self.block.alone(eta)[1] for eta in draws])
        of_draws, of_gradients = (
            (len(own) * np.cov(own.T) + np.eye(self.block.size)) / (len(own) + 1)
            for own in (draws, gradients)
        )
        inner, outer = matrix_power(of_gradients, 0.5), matrix_power(of_gradients, -0.5)
        variances = matrix_power(inner @ of_draws @ inner, 0.5)  # those of the whitened draws
        angle = _QUARTER_PERIOD / np.sqrt(max(np.linalg.eigvalsh(variances)[-1], 1.01))
        repeats = min(np.ceil(np.log(_AUTOCORRELATION) / np.log(np.cos(angle))), _MOST_REPEATS)
        root = matrix_power(outer @ variances @ outer, 0.5)
        centre = draws.mean(axis=0) + root @ root @ gradients.mean(axis=0)
        return replace(self, centre=centre, root=root, repeats=int(repeats), pilot=draws)

    def state_at(self, eta: np.ndarray) -> State:
        """Return eta in the chain's whitened coordinates, at rest."""
        position = np.linalg.solve(self.root, eta - self.centre)
        return State(position, np.zeros(len(eta)), *self._log_density(position))

    def eta_of(self, state: State) -> np.ndarray:
        return self.centre + self.root @ state.position

    def _log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.block.alone(self.centre + self.root @ position)
        return value, gradient @ self.root

    def transition(self, state: State, noise: Noise) -> tuple[State, float]:
        """Return the next draw, and the probability with which the proposal was accepted."""
        stretch, caution, verdict = noise.uniforms.tolist()
        length = _QUARTER_PERIOD * (0.8 + 0.4 * stretch) * (3 if caution > 1 - _BOLD else 1)
        steps = math.ceil(length / self.step_size) * (3 if caution < _CAREFUL else 1)
        start = end = state._replace(momentum=noise.momentum)
        with np.errstate(all="ignore"):  # what overflows is rejected
            for _ in range(steps):
                end = split_step(end, length / steps, self._log_density)
                if not math.isfinite(end.log_density):
                    return state, 0.0
            gain = start.energy - end.energy
        acceptance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
        return (end if verdict < acceptance else state), acceptance


def matrix_power(symmetric: np.ndarray, exponent: float, least: float = 1e-12) -> np.ndarray:
    """Return a power of a symmetric matrix, whose eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, least) ** exponent @ vectors.T
