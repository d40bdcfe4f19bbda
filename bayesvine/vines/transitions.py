"""The distribution of a series' next normal score given its past, under known parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.families.kernels import conditional_table
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.conditionals import run
from bayesvine.vines.serial import SerialWiring, windows
from bayesvine.vines.wiring import NO_SHIFTS, floats, integers

# The grid of normal scores on which `GridTransition` normalises a density.
_STEP = 0.01
_REACH = 12.0
_BORDERS = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_MIDPOINTS = (_BORDERS[1:] + _BORDERS[:-1]) / 2


@dataclass(frozen=True, eq=False)
class MarkovTransition(ABC):
    """A Markov transition. The variables of `vine` are a value and then its lags.

    An argument `past` has the shape (lags, paths), with the latest value first.
    """

    vine: VineAtParameters

    @property
    def lags(self) -> int:
        return len(self.vine.wiring.order) - 1

    @abstractmethod
    def log_density(self, series: np.ndarray) -> np.ndarray:
        """Return the copula's term in the log-density of each value after the first `lags`."""

    @abstractmethod
    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Simulate scores that continue the series `latest`, from noise of shape (days, paths).

        Each day's score is an increasing function of that day's standard normal noise.
        """


class Stationary(MarkovTransition):
    """The transition of a D-vine in which all edges of a tree share one copula. It is exact."""

    @cached_property
    def _latest_last(self) -> VineAtParameters:
        """The vine, ordered so that it draws the newest value last, given all its lags."""
        wiring = self.vine.wiring.reaching(range(1, self.lags + 1))
        return VineAtParameters(wiring, self.vine.family_indices, self.vine.params)

    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        wiring = self._latest_last.wiring
        window = np.repeat(np.append(0, latest[::-1][: self.lags])[:, None], noise.shape[1], axis=1)
        vine = (
            conditional_table(wiring.choices),
            integers(self.vine.family_indices),
            floats(self.vine.params),
        )
        return _stationary_paths(vine, *wiring.programs, window, floats(noise), NO_SHIFTS)

    def innovations(self, series: np.ndarray) -> np.ndarray:
        """Return the standard normal noise that generates each value after the first `lags`."""
        return self._latest_last.rosenblatt(windows(series, self.lags))[0]

    def log_density(self, series: np.ndarray) -> np.ndarray:
        return self.log_density_from_start(series)[self.lags :]

    def log_density_from_start(self, series: np.ndarray) -> np.ndarray:
        """Return the copula's term for every value. An early one is given the lags that it has."""
        first_edges = np.cumsum([0, *range(self.lags, 1, -1)])
        copulas = self.vine.family_indices[first_edges], self.vine.params[first_edges]
        wiring = SerialWiring.of(self.vine.wiring.choices)
        return wiring.evaluate(*copulas, series[None]).log_density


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
    """Simulate the paths one day at a time.

    `window` holds each path's newest value and its lags. Each day, the window is taken through the
    Rosenblatt transform, the newest value's entry is replaced by that day's noise, and the
    transform is inverted.
    """
    table, family_indices, params = vine
    variables = np.arange(len(tops))
    paths = np.empty(noise.shape)
    for day in range(len(noise)):
        independent = run(table, family_indices, params, forward, variables, tops, window, shifts)
        fill(independent[0], noise[day])
        fill(
            paths[day],
            run(table, family_indices, params, inverse, tops, variables, independent, shifts)[0],
        )
        for lag in range(len(window) - 1, 1, -1):
            fill(window[lag], window[lag - 1])
        fill(window[1], paths[day])
    return paths


class GridTransition(MarkovTransition):
    """The transition of any vine, found by normalising its density on a grid of the next score."""

    def _log_masses(self, past: np.ndarray) -> np.ndarray:
        """Return the unnormalised log-probability of each cell of the grid, given one past."""
        rows = np.vstack([_MIDPOINTS, np.repeat(past[:, None], len(_MIDPOINTS), axis=1)])
        return self.vine.log_density(rows) - _MIDPOINTS**2 / 2 + np.log(_STEP / np.sqrt(2 * np.pi))

    def paths(self, latest: np.ndarray, noise: np.ndarray) -> np.ndarray:
        past = np.repeat(latest[::-1, None][: self.lags], noise.shape[1], axis=1)
        days = []
        for day in noise:
            days.append(self._following(past, day))
            past = np.vstack([days[-1], past[:-1]])
        return np.array(days)

    def _following(self, past: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return each path's next score, by inverting its distribution function on the grid."""
        distinct, which = np.unique(past, axis=1, return_inverse=True)
        scores = np.empty(len(noise))
        for k, column in enumerate(distinct.T):
            cdf = np.append(0, special.softmax(self._log_masses(column)).cumsum())
            scores[which == k] = np.interp(special.ndtr(noise[which == k]), cdf, _BORDERS)
        return scores

    def log_density(self, series: np.ndarray) -> np.ndarray:
        rows = windows(series, self.lags)
        totals = [special.logsumexp(self._log_masses(past)) for past in rows[1:].T]
        return self.vine.log_density(rows) - totals
