"""How a time-varying state moves a vine's parameters, when the state's own parameters are known.

The state sets the shifts that are added to the moving edges' parameters in each row. States have
the shape (processes, rows or paths), and shifts have the shape (moving edges, rows or paths).

An autoregressive state is filtered by the bootstrap particle filter of Gordon, Salmond and Smith
(1993). Regimes are filtered by the method of Hamilton (1989).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from bayesvine.numerics.jit import jit
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.likelihood import evaluate
from bayesvine.vines.mixture import mixed_with_independence
from bayesvine.vines.wiring import floats, integers

PARTICLES = 128

_mixed = jit(mixed_with_independence)


class Motion(ABC):
    """The law by which a state changes from row to row, and its effect on the edges."""

    @abstractmethod
    def shifts(self, states: np.ndarray) -> np.ndarray:
        """Return the shift of each moving edge in these states."""

    @abstractmethod
    def advanced(
        self, states: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return each path's state one row later, given its state and normal scores in this row."""


class HiddenMotion(Motion):
    """A latent Markov state, whose next value does not depend on the observed rows."""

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
        """Draw one state, of shape (processes, 1), from the stationary distribution."""

    def stationary_path(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the states of `rows` consecutive rows, starting in the stationary distribution."""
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
        """Return each row's log-density given the rows before it, and the belief after the last.

        A belief is the filtering distribution: that of the latest row's state, given the rows so
        far. A known state, as one column, is a valid belief.
        """

    @abstractmethod
    def state_from(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one state from a belief."""


@dataclass(frozen=True, eq=False)
class Autoregression(HiddenMotion):
    """Each edge's shift follows its own AR(1) process, whose stationary sd is `spread`."""

    persistence: np.ndarray
    spread: np.ndarray

    @property
    def _innovation_sd(self) -> np.ndarray:
        """The standard deviation of each process's innovations."""
        return self.spread * np.sqrt(1 - self.persistence**2)

    def shifts(self, states: np.ndarray) -> np.ndarray:
        return states

    def next_state(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        innovations = self._innovation_sd[:, None] * rng.standard_normal(states.shape)
        return self.persistence[:, None] * states + innovations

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
        """Run a particle filter. The belief is a set of equally weighted particles."""
        kernel = (
            vine.wiring.table,
            vine.wiring.connections,
            integers(vine.family_indices),
            floats(vine.params),
        )
        particles = belief * np.ones(PARTICLES)
        process = floats(self.persistence), self._innovation_sd, particles
        log_densities = _particle_filter(
            kernel, float(outlier_share), *process, floats(scores), rng
        )
        return log_densities, particles

    def state_from(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(belief, 1, axis=1)


@jit
def _particle_filter(
    kernel: tuple,
    outlier_share: float,
    persistence: np.ndarray,
    innovation_sd: np.ndarray,
    particles: np.ndarray,
    scores: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return each row's predictive log-density, from a bootstrap particle filter.

    Resampling is systematic. `particles` is updated in place.
    """
    table, connections, family_indices, params = kernel
    d, n = scores.shape
    ones = np.ones(PARTICLES)
    row = np.empty((d, PARTICLES))
    result = np.empty(n)
    for t in range(n):
        for e in range(len(particles)):
            for k in range(PARTICLES):
                innovation = innovation_sd[e] * rng.standard_normal()
                particles[e, k] = persistence[e] * particles[e, k] + innovation
        for j in range(d):
            row[j] = scores[j, t]
        logs = evaluate(
            table, connections, family_indices, params, row, particles, ones, np.bool_(False)
        )[1]
        logs = _mixed(logs, outlier_share)
        masses = np.exp(logs - logs.max()).cumsum()
        result[t] = logs.max() + np.log(masses[-1] / PARTICLES)
        before = particles.copy()
        parent = 0
        offset = rng.random()
        for k in range(PARTICLES):
            while parent < PARTICLES - 1 and masses[parent] * PARTICLES < (k + offset) * masses[-1]:
                parent += 1
            for e in range(len(particles)):
                particles[e, k] = before[e, parent]
    return result


@dataclass(frozen=True, eq=False)
class Switching(HiddenMotion):
    """A Markov chain on the regimes 0 and 1, which all the moving edges share.

    `persistence` holds each regime's probability of lasting another row. An edge's shift is `gap`
    higher in regime 1 than in regime 0, and its long-run mean is 0.
    """

    persistence: np.ndarray
    gap: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """The stationary probabilities of the two regimes."""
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
        """Run Hamilton's filter. The belief is the probability of regime 1."""
        regimes = (self.shifts(np.full((1, scores.shape[1]), regime)) for regime in (0, 1))
        by_regime = np.array(
            [replace(vine, shifts=shifts).log_density(scores) for shifts in regimes]
        )
        stay = floats(self.persistence)
        first_chance = belief.item() * stay[1] + (1 - belief.item()) * (1 - stay[0])
        log_densities, chances = filtered(
            mixed_with_independence(by_regime, outlier_share), stay, first_chance
        )
        return log_densities, np.append(belief, chances)[None, -1:]

    def state_from(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random((1, 1)) < belief).astype(np.int8)


@jit
def filtered(
    log_densities: np.ndarray, persistence: np.ndarray, chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Run Hamilton's filter on log-densities of shape (2 regimes, rows).

    `chance` is the probability that the first row is in regime 1, before that row is seen. Return
    each row's log-density given the earlier rows, and its filtered probability of regime 1, which
    is given the rows up to and including itself.
    """
    n = log_densities.shape[1]
    predictive = np.empty(n)
    chances = np.empty(n)
    for t in range(n):
        largest = max(log_densities[0, t], log_densities[1, t])
        mass_0 = (1 - chance) * np.exp(log_densities[0, t] - largest)
        mass_1 = chance * np.exp(log_densities[1, t] - largest)
        predictive[t] = largest + np.log(mass_0 + mass_1)
        chances[t] = mass_1 / (mass_0 + mass_1)
        chance = chances[t] * persistence[1] + (1 - chances[t]) * (1 - persistence[0])
    return predictive, chances


@jit
def _given_next_regime(chance: float, persistence: np.ndarray) -> tuple[float, float]:
    """Return a row's probability of regime 1 if the next row is in regime 0, and if it is in 1.

    `chance` is the row's filtered probability of regime 1.
    """
    leaves = chance * (1 - persistence[1])
    stays = chance * persistence[1]
    return (
        leaves / (leaves + (1 - chance) * persistence[0]),
        stays / (stays + (1 - chance) * (1 - persistence[0])),
    )


@jit
def smoothed(chances: np.ndarray, persistence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's probability of regime 1 given all rows, from the filtered probabilities.

    The second result holds the expected numbers of transitions, indexed by [from, to].
    """
    result = chances.copy()
    transitions = np.zeros((2, 2))
    for t in range(len(chances) - 2, -1, -1):
        result[t] = 0.0
        for regime, chance in enumerate(_given_next_regime(chances[t], persistence)):
            next_chance = result[t + 1] if regime else 1 - result[t + 1]
            transitions[0, regime] += next_chance * (1 - chance)
            transitions[1, regime] += next_chance * chance
            result[t] += next_chance * chance
    return result, transitions


@jit
def drawn_regimes(chances: np.ndarray, persistence: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw a path of regimes given all rows, by backward sampling from filtered probabilities."""
    regimes = np.empty(len(chances), np.int8)
    regimes[-1] = uniforms[-1] < chances[-1]
    for t in range(len(chances) - 2, -1, -1):
        regimes[t] = uniforms[t] < _given_next_regime(chances[t], persistence)[regimes[t + 1]]
    return regimes
