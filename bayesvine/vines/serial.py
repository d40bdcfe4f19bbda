"""The stationary D-vine on one series: one pair copula a lag, and the exact Markov likelihood.

The copula of lag k joins each value (its first argument) with the one k rows earlier, given those
between. So every row enters the likelihood once, through its density given the rows before it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesvine.families.kernels import SIZE
from bayesvine.families.rotation import Rotated
from bayesvine.numerics.jit import fill, jit
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.likelihood import evaluate_pair
from bayesvine.vines.network import NO_SHIFTS, Evaluation, Network, floats, integers


def lag_names(lags: int) -> tuple[str, ...]:
    return ("t", *(f"t-{k}" for k in range(1, lags + 1)))


def windows(series: np.ndarray, lags: int) -> np.ndarray:
    """The series and its lags, as (lags + 1, rows - lags)."""
    return np.stack([series[lags - k : len(series) - k] for k in range(lags + 1)])


@dataclass(frozen=True, eq=False)
class SerialNetwork(Network):
    """Its scores are (1, rows), and all rows weigh the same."""

    lagged: ClassVar[bool] = True

    @classmethod
    def of(cls, choices: tuple[Rotated, ...]) -> SerialNetwork:
        return cls(np.empty((0, 2), np.int64), choices)

    def evaluate(
        self,
        codes: np.ndarray,
        params: np.ndarray,
        scores: np.ndarray,
        weights: np.ndarray | None = None,
        intervals: Intervals | None = None,
        *,
        gradient: bool = False,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> Evaluation:
        arguments = integers(codes), floats(params), windows(scores[0], 1), np.bool_(gradient)
        loglik, log_density, by_param, by_pair = evaluate_lags(self.table, *arguments)
        by_score = np.zeros(scores.shape)
        by_score[0, 1:] += by_pair[0]
        by_score[0, :-1] += by_pair[1]
        return Evaluation(loglik, np.append(0.0, log_density), by_param, by_score)

    def next_lag(self, code: int, params: np.ndarray, pair: np.ndarray) -> np.ndarray:
        """The next lag's two arguments, from this one's."""
        return _handed_on(_terms(self.table[code], floats(params), floats(pair)))

    def parts(
        self, codes: np.ndarray, params: np.ndarray, scores: np.ndarray, depth: int
    ) -> Callable[[int], tuple[Network, list[int], np.ndarray]]:
        pairs, lags = [windows(scores[0], 1)], list(range(len(codes)))
        for code, own in zip(codes[:-1], params, strict=False):
            pairs.append(self.next_lag(code, own, pairs[-1]))
        return lambda k: (self, lags[k : k + depth + 1], pairs[k])


@jit
def _terms(kernel: np.ndarray, params: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """The log-density, the earlier value given the later, and the later given the earlier."""
    terms = np.zeros((3, pair.shape[1]))
    if kernel[SIZE]:
        return evaluate_pair(kernel, params, pair, terms)[0]
    fill(terms[1], pair[1])
    fill(terms[2], pair[0])
    return terms


@jit
def _handed_on(terms: np.ndarray) -> np.ndarray:
    pair = np.empty((2, terms.shape[1] - 1))
    fill(pair[0], terms[2, 1:])
    fill(pair[1], terms[1, :-1])
    return pair


@jit
def evaluate_lags(
    table: np.ndarray, codes: np.ndarray, params: np.ndarray, pair: np.ndarray, gradient: np.bool_
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """As `likelihood.evaluate`, for successive lags from the first one's two arguments."""
    pairs, log_density, loglik = [pair], np.zeros(pair.shape[1]), 0.0
    for k, code in enumerate(codes):
        terms = _terms(table[code], params[k], pairs[k])
        pairs.append(_handed_on(terms))
        for t, term in enumerate(terms[0]):
            log_density[k + t] += term
            loglik += term

    by_param, by_pair = np.zeros(params.shape), np.zeros(pairs[-1 if gradient else 0].shape)
    for k in range(len(codes) - 1 if gradient else -1, -1, -1):
        adjoints = np.zeros((3, pairs[k].shape[1]))
        adjoints[0] = 1.0
        fill(adjoints[1], by_pair[1])
        fill(adjoints[2, 1:], by_pair[0])
        if table[codes[k], SIZE]:
            _, own, by_pair = evaluate_pair(table[codes[k]], params[k], pairs[k], adjoints)
            fill(by_param[k], own)
        else:
            by_pair = _terms(table[codes[k]], params[k], adjoints[1:])[1:]
    return loglik, log_density, by_param, by_pair
