"""A state that is a function of the past rows, so that it needs no latent variables.

    state[t + 1] = persistence * state[t] + reaction * score[t] + leverage * fall[t]

This is a score-driven recursion (Creal, Koopman and Lucas, 2013). Here "score" means the derivative
of a row's log-density. Take care not to confuse it with the normal scores, which are the data on
the normal scale, and which arguments named `scores` hold.

The score is not that of the vine, but that of a Gaussian copula on each moving edge. That copula's
Fisher z, which is arctanh of its correlation, is a fixed `reference` plus a multiple of the state.
The path of the state therefore does not depend on the families, and given the path the vine's rows
are independent.

Each edge's score is bounded, so that one outlying row cannot move the state far. The sum of the
edges' scores is divided by its Fisher information, which makes `reaction` the weight on the latest
row.

`fall` is minus the mean of a row's normal scores. It is needed because the score is the same for a
joint fall as for a joint rise, whereas among stocks it is falls that raise the dependence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import optimize

from bayesvine.copulas.dynamics.motion import Motion
from bayesvine.numerics.jit import jit
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.edges import Pair
from bayesvine.vines.wiring import floats

_SCORE_BOUND = 5.0  # a score's standard deviation is between 1 and 1.4
_LARGEST_Z = 6.0  # the largest Fisher z that `reference` may take
_TOLERANCE = 1e-4  # for the simulated states, whose standard deviation is about 0.1


@register_jitable
def _score(along: Any, across: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    """Return a Gaussian copula's bounded score in Fisher's z, and the score's three derivatives.

    `along` and `across` are the sum and the difference of the copula's two normal scores, each
    divided by the square root of 2. The derivatives are in `along`, `across` and `z`.
    """
    odds = np.exp(2 * z)
    rho = (odds - 1) / (odds + 1)
    inverse = 1 / odds
    together = along * along * inverse
    apart = across * across * odds
    score = rho + (together - apart) * 0.5
    shrinkage = 1 / np.sqrt(1 + score * score * _SCORE_BOUND**-2)
    slope = shrinkage * shrinkage * shrinkage
    by_z = 1 - rho * rho - together - apart
    return score * shrinkage, slope * along * inverse, -slope * across * odds, slope * by_z


class Drivers(NamedTuple):
    """The constants that turn a row's normal scores into the moving edges' scores.

    They are computed once from the fitted sample, and stay fixed for new rows.

    Attributes
    ----------
    axes : ndarray of shape (2, edges, variables)
        Linear maps from a row's normal scores to the sum and the difference of each edge's two
        arguments, both divided by the square root of 2. The second argument is negated if the two
        are negatively dependent.
    signs : ndarray
        The sign of each edge's shift. A higher state means stronger dependence, whether that is
        positive or negative.
    reference : ndarray
        Each edge's Fisher z when the state is 0. It makes the edge's mean score in the sample 0.
    processes : ndarray
        The number of the state that each edge follows.
    """

    axes: np.ndarray
    signs: np.ndarray
    reference: np.ndarray
    processes: np.ndarray

    @classmethod
    def of(cls, pairs: Sequence[Pair], scores: np.ndarray, is_common: bool) -> Drivers:
        """Return the constants for these edges, from a sample's normal scores.

        Past the first tree, an edge's arguments are the residuals of linear regressions on the
        variables that it conditions on. With `is_common`, all the edges follow one state.
        """
        moments = scores @ scores.T / scores.shape[1]
        first = np.array([_residual(one, sorted(given), moments) for one, _, given in pairs])
        second = np.array([_residual(other, sorted(given), moments) for _, other, given in pairs])
        signs = np.where(((first @ moments) * second).sum(axis=1) < 0, -1.0, 1.0)
        second *= signs[:, None]
        axes = np.array([first + second, first - second]) / np.sqrt(2)
        reference = np.array(list(map(_balancing_z, *(axes @ scores))))
        return cls(axes, signs, reference, np.arange(len(pairs)) * (not is_common))


def _residual(variable: int, given: list[int], moments: np.ndarray) -> np.ndarray:
    """Return the weights that give a variable's standardised residual on the `given` variables."""
    weights = np.eye(len(moments))[variable]
    if not given:
        return weights
    weights[given] = -np.linalg.solve(moments[np.ix_(given, given)], moments[given, variable])
    return weights / np.sqrt(weights @ moments @ weights)


def _balancing_z(along: np.ndarray, across: np.ndarray) -> float:
    """Return the Fisher z at which an edge's mean score is 0."""

    def mean_score(z: float) -> float:
        return _score(along, across, z)[0].mean()

    if mean_score(_LARGEST_Z) > 0:
        return _LARGEST_Z
    return optimize.brentq(mean_score, -_LARGEST_Z, _LARGEST_Z)


class Path(NamedTuple):
    """The result of the recursion over some rows.

    Attributes
    ----------
    states : ndarray of shape (processes, rows + 1)
        The state in each row, and in the row after the last.
    scores, by_state : ndarray of shape (processes, rows)
        The scaled score that each row gives each state, and its derivative in that state.
    by_argument : ndarray of shape (2, edges, rows)
        Its derivatives in the sum and the difference of each edge's arguments.
    """

    states: np.ndarray
    scores: np.ndarray
    by_state: np.ndarray
    by_argument: np.ndarray


@dataclass(frozen=True, eq=False)
class ScoreDriven(Motion):
    """The recursion. `persistence`, `reaction` and `leverage` have an entry for each state."""

    drivers: Drivers
    persistence: np.ndarray
    reaction: np.ndarray
    leverage: np.ndarray

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """For each edge, the derivative of Fisher's z in arctanh(tau), and its score's weight."""
        rho = np.tanh(self.drivers.reference)
        slopes = (np.pi / 2 - 2 / np.pi * np.arcsin(rho) ** 2) / np.sqrt(1 - rho * rho)
        information = np.bincount(self.drivers.processes, slopes**2 * (1 + rho * rho))
        return slopes, slopes / information[self.drivers.processes]

    def for_signs(self, signs: np.ndarray) -> ScoreDriven:
        """Return the motion with each edge's shift multiplied by a sign.

        The sign is -1 for a family whose rotation reverses the sign of its own tau.
        """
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
        scaled_scores = pooling @ _score(along, across, z)[0]
        carried = self.persistence[:, None] * states + self._from_falls(scores)
        return carried + self.reaction[:, None] * scaled_scores

    def _from_falls(self, scores: np.ndarray) -> np.ndarray:
        return np.outer(self.leverage, -scores.mean(axis=0))

    def path(self, scores: np.ndarray, start: np.ndarray | float = 0.0) -> Path:
        """Run the recursion through these normal scores. `start` is the first row's state."""
        states = np.empty((len(self.reaction), scores.shape[1] + 1))
        states[:, :1] = start
        states[:, 1:] = self._from_falls(scores)
        edges = self.drivers.processes, floats(self.drivers.reference), *self._scales
        rates = floats(self.persistence), floats(self.reaction)
        return Path(states, *_recurse(self.drivers.axes @ scores, edges, *rates, states))

    def pulled_back(
        self, scores: np.ndarray, path: Path, by_shift: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn a gradient in the shifts into gradients in the parameters and the normal scores.

        The first has a row for each of `persistence`, `reaction` and `leverage`.
        """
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
    """Simulate a sample from `noise`, and return its normal scores and the states that they drive.

    `level` is the vine when the state is 0. Simulating one row at a time would be slow, so this is
    a fixed-point iteration: it simulates all rows given the path, and then recomputes the path from
    the rows. Each round makes at least one more row exact, and in practice a few rounds are enough.
    """
    states = np.zeros((len(motion.reaction), noise.shape[1] + 1))
    while True:
        scores = replace(level, shifts=motion.shifts(states[:, :-1])).scores(noise)
        before = states
        states = motion.path(scores).states
        if not np.abs(states - before).max() > _TOLERANCE:
            return scores, states


@jit
def _recurse(
    arguments: np.ndarray,
    edges: tuple,
    persistence: np.ndarray,
    reaction: np.ndarray,
    states: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fill in `states`, and return the other fields of `Path`.

    On entry, the first column of `states` holds the start, and the others the leverage terms.
    """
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
    """Return, for each row, the total gradient in the next row's state.

    It includes that state's effect on all later states. `memory` is the derivative of each row's
    next state in its own.
    """
    by_next = np.zeros(by_state.shape)
    for p in range(len(by_state)):
        for t in range(by_state.shape[1] - 1, 0, -1):
            by_next[p, t - 1] = by_state[p, t] + memory[p, t] * by_next[p, t]
    return by_next
