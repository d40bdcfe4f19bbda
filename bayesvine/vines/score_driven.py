"""A state that past rows drive, by their scores, and so needs no latent variables.

    state[t + 1] = persistence * state[t] + reaction * score[t] + leverage * fall[t]

This is a score-driven recursion (Creal, Koopman and Lucas, 2013). Its score is not that of the vine
but that of a Gaussian copula on each moving edge, whose Fisher z is a fixed `reference` plus a
multiple of the state. So the path does not depend on the families, and given the path the vine's
rows are independent. Each edge's score is bounded, so that one odd row cannot throw the state far.
Their sum is divided by its information, which makes `reaction` the weight on the latest row.

The `fall` is minus the mean of a row's normal scores. A score cannot tell a joint fall from a joint
rise, but among stocks it is falls that raise dependence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import optimize

from bayesvine.numerics.jit import jit
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.edges import Pair
from bayesvine.vines.motion import Motion
from bayesvine.vines.network import floats

_BOUND = 5.0  # on a score, whose sd is between 1 and 1.4
_FURTHEST = 6.0  # Fisher's z
_SETTLED = 1e-4  # of a state, whose sd is about 0.1


@register_jitable
def _score(along: Any, across: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    """Return the bounded score of Fisher's z, and its slopes in the three arguments."""
    odds = np.exp(2 * z)
    rho, inverse = (odds - 1) / (odds + 1), 1 / odds
    together, apart = along * along * inverse, across * across * odds
    score = rho + (together - apart) * 0.5
    shrinkage = 1 / np.sqrt(1 + score * score * _BOUND**-2)
    slope = shrinkage * shrinkage * shrinkage
    by_z = 1 - rho * rho - together - apart
    return score * shrinkage, slope * along * inverse, -slope * across * odds, slope * by_z


class Drivers(NamedTuple):
    """What the moving edges read of a row. All of it stays as the sample made it.

    Attributes
    ----------
    axes : ndarray
        Of shape (2, edges, variables). They turn a row's normal scores into the sum and the
        difference of an edge's two arguments, each over the square root of 2. The second argument
        is negated if the two are negatively dependent.
    signs : ndarray
        Those of the shifts. A higher state is stronger dependence, whether positive or negative.
    reference : ndarray
        Fisher's z in state 0, at which the sample's scores have a mean of 0.
    processes : ndarray
        The number of the state that each edge follows.
    """

    axes: np.ndarray
    signs: np.ndarray
    reference: np.ndarray
    processes: np.ndarray

    @classmethod
    def of(cls, pairs: Sequence[Pair], scores: np.ndarray, is_common: bool) -> Drivers:
        """Past the first tree, the arguments are residuals of regressions on those given."""
        moments = scores @ scores.T / scores.shape[1]
        first = np.array([_residual(one, sorted(given), moments) for one, _, given in pairs])
        second = np.array([_residual(other, sorted(given), moments) for _, other, given in pairs])
        signs = np.where(((first @ moments) * second).sum(axis=1) < 0, -1.0, 1.0)
        second *= signs[:, None]
        axes = np.array([first + second, first - second]) / np.sqrt(2)
        reference = np.array(list(map(_balancing_z, *(axes @ scores))))
        return cls(axes, signs, reference, np.arange(len(pairs)) * (not is_common))


def _residual(variable: int, given: list[int], moments: np.ndarray) -> np.ndarray:
    weights = np.eye(len(moments))[variable]
    if not given:
        return weights
    weights[given] = -np.linalg.solve(moments[np.ix_(given, given)], moments[given, variable])
    return weights / np.sqrt(weights @ moments @ weights)


def _balancing_z(along: np.ndarray, across: np.ndarray) -> float:
    def mean_score(z: float) -> float:
        return _score(along, across, z)[0].mean()

    if mean_score(_FURTHEST) > 0:
        return _FURTHEST
    return optimize.brentq(mean_score, -_FURTHEST, _FURTHEST)


class Path(NamedTuple):
    """States for some rows and for the one after them, with the scores and their slopes."""

    states: np.ndarray
    scores: np.ndarray
    by_state: np.ndarray
    by_argument: np.ndarray


@dataclass(frozen=True, eq=False)
class ScoreDriven(Motion):
    """Each of the three rates has one entry for each state."""

    drivers: Drivers
    persistence: np.ndarray
    reaction: np.ndarray
    leverage: np.ndarray

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """By edge: the slope of Fisher's z in arctanh(tau), and the weight of its score."""
        rho = np.tanh(self.drivers.reference)
        slopes = (np.pi / 2 - 2 / np.pi * np.arcsin(rho) ** 2) / np.sqrt(1 - rho * rho)
        information = np.bincount(self.drivers.processes, slopes**2 * (1 + rho * rho))
        return slopes, slopes / information[self.drivers.processes]

    def for_signs(self, signs: np.ndarray) -> ScoreDriven:
        """Return the motion of families whose own taus have these signs against the edges'."""
        return replace(self, drivers=self.drivers._replace(signs=self.drivers.signs * signs))

    def shifts(self, states: np.ndarray) -> np.ndarray:
        return self.drivers.signs[:, None] * states[self.drivers.processes]

    def advanced(
        self, states: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        axes, _, reference, processes = self.drivers
        slopes, weights = self._scales
        z = reference[:, None] + slopes[:, None] * states[processes]
        along, across = axes @ scores
        pooling = weights * (processes == np.arange(len(states))[:, None])
        news = pooling @ _score(along, across, z)[0]
        carried = self.persistence[:, None] * states + self._from_falls(scores)
        return carried + self.reaction[:, None] * news

    def _from_falls(self, scores: np.ndarray) -> np.ndarray:
        return np.outer(self.leverage, -scores.mean(axis=0))

    def path(self, scores: np.ndarray, start: np.ndarray | float = 0.0) -> Path:
        """Run the recursion through these rows, from the state of the first."""
        states = np.empty((len(self.reaction), scores.shape[1] + 1))
        states[:, :1] = start
        states[:, 1:] = self._from_falls(scores)
        edges = self.drivers.processes, floats(self.drivers.reference), *self._scales
        rates = floats(self.persistence), floats(self.reaction)
        return Path(states, *_recurse(self.drivers.axes @ scores, edges, *rates, states))

    def pulled_back(
        self, scores: np.ndarray, path: Path, by_shift: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a gradient in the shifts, return that in the rates, and in the normal scores."""
        axes, signs, _, processes = self.drivers
        by_state = (signs * (processes == np.arange(len(path.states))[:, None])) @ by_shift
        memory = self.persistence[:, None] + self.reaction[:, None] * path.by_state
        by_next = _accumulate_backward(by_state, memory)
        terms = path.states[:, :-1], path.scores, -scores.mean(axis=0)
        by_rate = np.array([(by_next * term).sum(axis=1) for term in terms])
        by_argument = (self.reaction[:, None] * by_next)[processes] * path.by_argument
        by_score = np.concatenate(axes).T @ np.concatenate(by_argument)
        return by_rate, by_score - self.leverage @ by_next / len(scores)


def self_driven(
    level: VineAtParameters, motion: ScoreDriven, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a simulated sample's normal scores, and the states that they drive.

    The vine is quick only on many rows at once, so this iterates between the rows and the path.
    Each round settles at least one more row, and in practice a few rounds settle them all.
    """
    states = np.zeros((len(motion.reaction), noise.shape[1] + 1))
    while True:
        scores = replace(level, shifts=motion.shifts(states[:, :-1])).scores(noise)
        before, states = states, motion.path(scores).states
        if not np.abs(states - before).max() > _SETTLED:
            return scores, states


@jit
def _recurse(
    arguments: np.ndarray,
    edges: tuple,
    persistence: np.ndarray,
    reaction: np.ndarray,
    states: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    processes, reference, slopes, weights = edges
    scores = np.zeros((len(states), arguments.shape[2]))
    by_state = np.zeros(scores.shape)
    by_argument = np.empty(arguments.shape)
    for p in range(len(states)):
        edges_of_state = [e for e in range(len(processes)) if processes[e] == p]
        state = states[p, 0]
        for t in range(arguments.shape[2]):
            total = total_slope = 0.0
            for k in range(len(edges_of_state)):
                e = edges_of_state[k]
                z = reference[e] + slopes[e] * state
                score, by_along, by_across, by_z = _score(arguments[0, e, t], arguments[1, e, t], z)
                total += weights[e] * score
                total_slope += weights[e] * by_z * slopes[e]
                by_argument[0, e, t] = weights[e] * by_along
                by_argument[1, e, t] = weights[e] * by_across
            scores[p, t] = total
            by_state[p, t] = total_slope
            state = states[p, t + 1] + persistence[p] * state + reaction[p] * total
            states[p, t + 1] = state
    return scores, by_state, by_argument


@jit
def _accumulate_backward(by_state: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """Return, for each row, the gradient in the next row's state through all later rows."""
    by_next = np.zeros(by_state.shape)
    for p in range(len(by_state)):
        for t in range(by_state.shape[1] - 1, 0, -1):
            by_next[p, t - 1] = by_state[p, t] + memory[p, t] * by_next[p, t]
    return by_next
