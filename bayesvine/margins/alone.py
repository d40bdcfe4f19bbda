"""Hamiltonian Monte Carlo on one margin's posterior, given its own column alone.

The caller supplies the random numbers, so that the chains of different columns can share them. That
is why this is not NUTS: after a trajectory of about a quarter period, the draw is close to the
momentum that it was given.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesvine.margins.base import MarginBlock

_MOST_REPEATS = 6
_QUARTER_PERIOD = np.pi / 2
_PILOT_WINDOWS = (30, 50, 80)  # transitions, after each of which the scales are estimated again
_ACCEPTANCE = 0.92  # high, since a rejection leaves a column behind the others
_STEP_SIZES = 0.04, 0.55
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
    root : ndarray
        A square root of the inverse mass matrix.
    repeats : int
        How many transitions make a nearly fresh draw.
    pilot : ndarray
        Draws from the run that tuned all this, from which chains can start.
    """

    block: MarginBlock
    root: np.ndarray
    step_size: float
    repeats: int
    pilot: np.ndarray

    @classmethod
    def tuned(cls, block: MarginBlock, rng: np.random.Generator) -> OwnChain:
        eta = np.zeros(block.size)
        chain = cls(block, np.eye(block.size), _STEP_SIZES[1] / 2, 1, eta[None])
        for length in _PILOT_WINDOWS:
            draws = []
            for done in range(length):
                noise = Noise(rng.standard_normal(block.size), rng.random(3))
                eta, acceptance = chain.transition(eta, noise)
                growth = np.exp((acceptance - _ACCEPTANCE) / np.sqrt(done + 2))
                chain = replace(chain, step_size=np.clip(chain.step_size * growth, *_STEP_SIZES))
                draws.append(eta)
            chain = chain._rescaled(np.array(draws))
        return replace(chain, repeats=chain.repeats + 2 * (len(block.values) < _FEW_ROWS))

    def _rescaled(self, draws: np.ndarray) -> OwnChain:
        """Take the geometric mean of the draws' covariance and the inverse of their gradients'.

        For a normal posterior, that is its covariance exactly, however few the draws.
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
        return replace(self, root=root, repeats=int(repeats), pilot=draws)

    def transition(self, eta: np.ndarray, noise: Noise) -> tuple[np.ndarray, float]:
        """Return the next draw, and the probability with which the proposal was accepted."""
        stretch, caution, verdict = noise.uniforms
        length = _QUARTER_PERIOD * (0.8 + 0.4 * stretch) * (3 if caution > 1 - _BOLD else 1)
        steps = int(np.ceil(length / self.step_size)) * (3 if caution < _CAREFUL else 1)
        stride = self.root * (length / steps)

        start, gradient = self.block.alone(eta)
        position = eta
        momentum = noise.momentum + gradient @ stride / 2
        with np.errstate(all="ignore"):  # what overflows is rejected
            for _ in range(steps):
                position = position + stride @ momentum
                end, gradient = self.block.alone(position)
                if not np.isfinite(end):
                    return eta, 0.0
                momentum = momentum + gradient @ stride
            momentum = momentum - gradient @ stride / 2
            gain = end - start - (momentum @ momentum - noise.momentum @ noise.momentum) / 2
        acceptance = float(np.nan_to_num(np.exp(min(gain, 0.0))))
        return (position if verdict < acceptance else eta), acceptance


def matrix_power(symmetric: np.ndarray, exponent: float, least: float = 1e-12) -> np.ndarray:
    """Return a power of a symmetric matrix, whose eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, least) ** exponent @ vectors.T
