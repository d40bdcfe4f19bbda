"""How a state moves a vine's parameters from row to row, under known parameters.

States are (processes, rows or paths), and shifts are (moving edges, rows or paths).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from bayesvine.numerics.jit import jit
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.likelihood import evaluate
from bayesvine.vines.mixture import mixed_with_independence
from bayesvine.vines.network import floats, integers

PARTICLES = 128

_mixed = jit(mixed_with_independence)


class Motion(ABC):
    @abstractmethod
    def shifts(self, states: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def advanced(
        self, states: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return each path's state one row later, given its state and normal scores in this row."""


class HiddenMotion(Motion):
    """A state that moves by chance, whatever the rows are."""

    @abstractmethod
    def next_state(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw each path's state one row later."""

    def advanced(
        self, states: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self.next_state(states, rng)

    def with_next(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the states of some rows, followed by a draw of the next row's."""
        return np.hstack([states, self.next_state(states[:, -1:], rng)], dtype=states.dtype)

    @abstractmethod
    def stationary_state(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one state, of shape (processes, 1), from the long-run law."""

    def stationary_path(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the states of so many rows, from the long-run law onward."""
        states = [self.stationary_state(rng)]
        while len(states) < rows:
            states.append(self.next_state(states[-1], rng))
        return np.hstack(states)

    @abstractmethod
    def filter(
        self,
        vine: VineAtParameters,
        outlier_share: float,
        belief: np.ndarray,
        scores: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's log-density given the rows before it, and the belief after them all.

        A belief is the law of the latest row's state. A known state, as one column, is a belief.
        """

    @abstractmethod
    def state_from(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one state from a belief."""


@dataclass(frozen=True, eq=False)
class Autoregression(HiddenMotion):
    """Each edge's shift is its own AR(1) process, whose stationary sd is `spread`."""

    persistence: np.ndarray
    spread: np.ndarray

    @property
    def _step(self) -> np.ndarray:
        return self.spread * np.sqrt(1 - self.persistence**2)

    def shifts(self, states: np.ndarray) -> np.ndarray:
        return states

    def next_state(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        news = self._step[:, None] * rng.standard_normal(states.shape)
        return self.persistence[:, None] * states + news

    def stationary_state(self, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(0, self.spread)[:, None]

    def filter(
        self,
        vine: VineAtParameters,
        outlier_share: float,
        belief: np.ndarray,
        scores: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The belief is a set of particles."""
        kernel = vine.network.table, vine.network.wiring, integers(vine.codes), floats(vine.params)
        particles = belief * np.ones(PARTICLES)
        process = floats(self.persistence), self._step, particles
        rows = _particle_filter(kernel, float(outlier_share), *process, floats(scores), rng)
        return rows, particles

    def state_from(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(belief, 1, axis=1)


@jit
def _particle_filter(
    kernel: tuple,
    outlier_share: float,
    persistence: np.ndarray,
    step: np.ndarray,
    particles: np.ndarray,
    scores: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A bootstrap filter with systematic resampling. It moves the particles in place."""
    table, wiring, codes, params = kernel
    (d, n), ones = scores.shape, np.ones(PARTICLES)
    row = np.empty((d, PARTICLES))
    result = np.empty(n)
    for t in range(n):
        for e in range(len(particles)):
            for k in range(PARTICLES):
                particles[e, k] = persistence[e] * particles[e, k] + step[e] * rng.standard_normal()
        for j in range(d):
            row[j] = scores[j, t]
        each = evaluate(table, wiring, codes, params, row, particles, ones, np.bool_(False))[1]
        each = _mixed(each, outlier_share)
        masses = np.exp(each - each.max()).cumsum()
        result[t] = each.max() + np.log(masses[-1] / PARTICLES)
        before, parent, offset = particles.copy(), 0, rng.random()
        for k in range(PARTICLES):
            while parent < PARTICLES - 1 and masses[parent] * PARTICLES < (k + offset) * masses[-1]:
                parent += 1
            for e in range(len(particles)):
                particles[e, k] = before[e, parent]
    return result


@dataclass(frozen=True, eq=False)
class Switching(HiddenMotion):
    """One Markov chain on regimes 0 and 1 for all edges, each kept with its `persistence`.

    An edge's shift is `gap` higher in regime 1, and is 0 on average.
    """

    persistence: np.ndarray
    gap: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """Of the two regimes, in the long run."""
        return (1 - self.persistence[::-1]) / (2 - self.persistence.sum())

    def shifts(self, states: np.ndarray) -> np.ndarray:
        return self.gap[:, None] * (states - self.shares[1])

    def next_state(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where(rng.random(states.shape) < self.persistence[states], states, 1 - states)

    def stationary_state(self, rng: np.random.Generator) -> np.ndarray:
        return self.state_from(self.shares[1:, None], rng)

    def filter(
        self,
        vine: VineAtParameters,
        outlier_share: float,
        belief: np.ndarray,
        scores: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The belief is the chance of regime 1."""
        regimes = (self.shifts(np.full((1, scores.shape[1]), regime)) for regime in (0, 1))
        each = np.array([replace(vine, shifts=shifts).log_density(scores) for shifts in regimes])
        stay = floats(self.persistence)
        first = belief.item() * stay[1] + (1 - belief.item()) * (1 - stay[0])
        rows, chances = filtered(mixed_with_independence(each, outlier_share), stay, first)
        return rows, np.append(belief, chances)[None, -1:]

    def state_from(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random((1, 1)) < belief).astype(np.int8)


@jit
def filtered(
    log_densities: np.ndarray, persistence: np.ndarray, chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Hamilton's filter, on log-densities by regime and row, from the first row's chance of 1.

    Returns each row's log-density given the earlier rows, and its chance of 1 once it is seen.
    """
    n = log_densities.shape[1]
    rows, chances = np.empty(n), np.empty(n)
    for t in range(n):
        most = max(log_densities[0, t], log_densities[1, t])
        zero = (1 - chance) * np.exp(log_densities[0, t] - most)
        one = chance * np.exp(log_densities[1, t] - most)
        rows[t], chances[t] = most + np.log(zero + one), one / (zero + one)
        chance = chances[t] * persistence[1] + (1 - chances[t]) * (1 - persistence[0])
    return rows, chances


@jit
def _looking_back(chance: float, persistence: np.ndarray) -> tuple[float, float]:
    """A row's chance of 1, from its filtered one, if the next row is in regime 0, and if in 1."""
    leaves, stays = chance * (1 - persistence[1]), chance * persistence[1]
    return (
        leaves / (leaves + (1 - chance) * persistence[0]),
        stays / (stays + (1 - chance) * (1 - persistence[0])),
    )


@jit
def smoothed(chances: np.ndarray, persistence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From filtered chances: those given all rows, and the expected counts of moves [from, to]."""
    result, moves = chances.copy(), np.zeros((2, 2))
    for t in range(len(chances) - 2, -1, -1):
        result[t] = 0.0
        for regime, chance in enumerate(_looking_back(chances[t], persistence)):
            then = result[t + 1] if regime else 1 - result[t + 1]
            moves[0, regime] += then * (1 - chance)
            moves[1, regime] += then * chance
            result[t] += then * chance
    return result, moves


@jit
def drawn_regimes(chances: np.ndarray, persistence: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """One path of regimes given all rows, drawn backward from the filtered chances."""
    regimes = np.empty(len(chances), np.int8)
    regimes[-1] = uniforms[-1] < chances[-1]
    for t in range(len(chances) - 2, -1, -1):
        regimes[t] = uniforms[t] < _looking_back(chances[t], persistence)[regimes[t + 1]]
    return regimes
