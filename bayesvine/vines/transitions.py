"""The law of a series' next score given its past, under known parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.families.kernels import conditional_table
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.conditionals import run
from bayesvine.vines.network import NO_SHIFTS, floats, integers
from bayesvine.vines.serial import SerialNetwork, windows

_STEP, _REACH = 0.01, 12.0
_EDGES = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_CELLS = (_EDGES[1:] + _EDGES[:-1]) / 2


@dataclass(frozen=True, eq=False)
class Transition(ABC):
    """`vine` is on a value and its lags. A past is (lags, paths), with the latest value first."""

    vine: VineAtParameters

    @property
    def lags(self) -> int:
        return len(self.vine.network.order) - 1

    @abstractmethod
    def log_density(self, series: np.ndarray) -> np.ndarray:
        """The copula's part in the density of each value after the first `lags`."""

    @abstractmethod
    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return scores that follow the series `latest`, from noise of shape (days, paths).

        Each day's score rises with its standard normal noise.
        """


class Stationary(Transition):
    """A D-vine whose edges of one tree share a copula. Both methods are exact."""

    @cached_property
    def _latest_last(self) -> VineAtParameters:
        network = self.vine.network.reaching(range(1, self.lags + 1))
        return VineAtParameters(network, self.vine.codes, self.vine.params)

    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        network = self._latest_last.network
        window = np.repeat(np.append(0, latest[::-1][: self.lags])[:, None], noise.shape[1], axis=1)
        vine = (
            conditional_table(network.choices),
            integers(self.vine.codes),
            floats(self.vine.params),
        )
        return _stationary_paths(vine, *network.programs, window, floats(noise), NO_SHIFTS)

    def innovations(self, series: np.ndarray) -> np.ndarray:
        """The noise behind each value after the first `lags`."""
        return self._latest_last.rosenblatt(windows(series, self.lags))[0]

    def log_density(self, series: np.ndarray) -> np.ndarray:
        return self.log_density_from_start(series)[self.lags :]

    def log_density_from_start(self, series: np.ndarray) -> np.ndarray:
        """Return the same for every value. The first ones are given as many lags as they have."""
        one_a_tree = np.cumsum([0, *range(self.lags, 1, -1)])
        copulas = self.vine.codes[one_a_tree], self.vine.params[one_a_tree]
        network = SerialNetwork.of(self.vine.network.choices)
        return network.evaluate(*copulas, series[None]).log_density


@jit
def _stationary_paths(
    vine: tuple,
    forward: np.ndarray,
    inverse: np.ndarray,
    tops: np.ndarray,
    window: np.ndarray,
    noise: np.ndarray,
    shifts: np.ndarray,
) -> np.ndarray:
    """Each day, replace the first Rosenblatt score of the window by new noise, and invert."""
    table, codes, params = vine
    variables = np.arange(len(tops))
    paths = np.empty(noise.shape)
    for day in range(len(noise)):
        independent = run(table, codes, params, forward, variables, tops, window, shifts)
        fill(independent[0], noise[day])
        fill(
            paths[day], run(table, codes, params, inverse, tops, variables, independent, shifts)[0]
        )
        for lag in range(len(window) - 1, 1, -1):
            fill(window[lag], window[lag - 1])
        fill(window[1], paths[day])
    return paths


class Integrated(Transition):
    """Any vine. The next score's law is its joint density, normalised on a grid."""

    def _log_masses(self, past: np.ndarray) -> np.ndarray:
        rows = np.vstack([_CELLS, np.repeat(past[:, None], len(_CELLS), axis=1)])
        return self.vine.log_density(rows) - _CELLS**2 / 2 + np.log(_STEP / np.sqrt(2 * np.pi))

    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        past = np.repeat(latest[::-1, None][: self.lags], noise.shape[1], axis=1)
        days = []
        for day in noise:
            days.append(self._following(past, day))
            past = np.vstack([days[-1], past[:-1]])
        return np.array(days)

    def _following(self, past: np.ndarray, noise: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(past, axis=1, return_inverse=True)
        scores = np.empty(len(noise))
        for k, column in enumerate(distinct.T):
            cdf = np.append(0, special.softmax(self._log_masses(column)).cumsum())
            scores[which == k] = np.interp(special.ndtr(noise[which == k]), cdf, _EDGES)
        return scores

    def log_density(self, series: np.ndarray) -> np.ndarray:
        rows = windows(series, self.lags)
        totals = [special.logsumexp(self._log_masses(past)) for past in rows[1:].T]
        return self.vine.log_density(rows) - totals
