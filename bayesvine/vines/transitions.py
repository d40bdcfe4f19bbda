"""The law of a series' next score given its past, under known parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.vines.dependence import Wired
from bayesvine.vines.serial import SerialNetwork, windows

_STEP, _REACH = 0.01, 12.0
_EDGES = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_CELLS = (_EDGES[1:] + _EDGES[:-1]) / 2


@dataclass(frozen=True, eq=False)
class Transition(ABC):
    """`vine` is on a value and its lags. A past is (lags, paths), with the latest value first."""

    vine: Wired

    @property
    def lags(self) -> int:
        return len(self.vine.network.order) - 1

    @abstractmethod
    def following(self, past: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Each path's next score, which rises with its standard normal noise."""

    @abstractmethod
    def log_density(self, series: np.ndarray) -> np.ndarray:
        """The copula's part in the density of each value after the first `lags`."""

    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Scores in the shape of `noise`, (days, paths), that follow the series `latest`."""
        past, days = np.repeat(latest[::-1, None][: self.lags], noise.shape[1], axis=1), []
        for day in noise:
            days.append(self.following(past, day))
            past = np.vstack([days[-1], past[:-1]])
        return np.array(days)


class Stationary(Transition):
    """A D-vine whose edges of one tree share a copula. Both methods are exact."""

    @cached_property
    def _latest_last(self) -> Wired:
        network = self.vine.network.reaching(range(1, self.lags + 1))
        return Wired(network, self.vine.codes, self.vine.params)

    def following(self, past: np.ndarray, noise: np.ndarray) -> np.ndarray:
        independent = self._latest_last.rosenblatt(np.vstack([noise, past]))
        independent[0] = noise
        return self._latest_last.scores(independent)[0]

    def innovations(self, series: np.ndarray) -> np.ndarray:
        """The noise behind each value after the first `lags`."""
        return self._latest_last.rosenblatt(windows(series, self.lags))[0]

    def log_density(self, series: np.ndarray) -> np.ndarray:
        one_a_tree = np.cumsum([0, *range(self.lags, 1, -1)])
        copulas = self.vine.codes[one_a_tree], self.vine.params[one_a_tree]
        network = SerialNetwork.of(self.vine.network.choices)
        return network.evaluate(*copulas, series[None]).log_density[self.lags :]


class Integrated(Transition):
    """Any vine. The next score's law is its joint density, normalised on a grid."""

    def _log_masses(self, past: np.ndarray) -> np.ndarray:
        rows = np.vstack([_CELLS, np.repeat(past[:, None], len(_CELLS), axis=1)])
        return self.vine.log_density(rows) - _CELLS**2 / 2 + np.log(_STEP / np.sqrt(2 * np.pi))

    def following(self, past: np.ndarray, noise: np.ndarray) -> np.ndarray:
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
