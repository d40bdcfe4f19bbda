"""The stationary D-vine on one time series, and its exact Markov likelihood.

There is one pair copula for each lag. The copula of lag k joins each value, as its first argument,
with the value k rows earlier, given the values between them. Every row enters the likelihood once,
through its density given the rows before it. Smith, Min, Almeida and Czado (2010) describe D-vines
for serial dependence.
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
from bayesvine.vines.wiring import NO_SHIFTS, Evaluation, VineWiring, floats, integers


def lag_names(lags: int) -> tuple[str, ...]:
    return ("t", *(f"t-{k}" for k in range(1, lags + 1)))


def windows(series: np.ndarray, lags: int) -> np.ndarray:
    """Return the series and its lagged copies, with the shape (lags + 1, rows - lags)."""
    return np.array([series[lags - k : len(series) - k] for k in range(lags + 1)])


@dataclass(frozen=True, eq=False)
class SerialWiring(VineWiring):
    """A wiring whose edges are the lags of one series.

    Its scores have the shape (1, rows). It refuses intervals, shifts, and weights other than 1.
    """

    lagged: ClassVar[bool] = True

    @classmethod
    def of(cls, choices: tuple[Rotated, ...]) -> SerialWiring:
        return cls(np.empty((0, 2), np.int64), choices)

    def evaluate(
        self,
        family_indices: np.ndarray,
        params: np.ndarray,
        scores: np.ndarray,
        weights: np.ndarray | None = None,
        intervals: Intervals | None = None,
        *,
        gradient: bool = False,
        shifts: np.ndarray = NO_SHIFTS,
    ) -> Evaluation:
        if (weights is not None and (weights != 1).any()) or intervals is not None or len(shifts):
            raise ValueError(
                "a serial vine takes no weights, intervals or parameters that vary by row"
            )
        arguments = (
            integers(family_indices),
            floats(params),
            windows(scores[0], 1),
            np.bool_(gradient),
        )
        loglik, log_density, by_param, by_pair = evaluate_lags(self.table, *arguments)
        by_score = np.zeros(scores.shape)
        by_score[0, 1:] += by_pair[0]
        by_score[0, :-1] += by_pair[1]
        return Evaluation(loglik, np.append(0.0, log_density), by_param, by_score)

    def next_lag(self, code: int, params: np.ndarray, pair: np.ndarray) -> np.ndarray:
        """Return the two arguments of the next lag's copula, from those of this lag's."""
        return _next_arguments(_terms(self.table[code], floats(params), floats(pair)))

    def parts(
        self, family_indices: np.ndarray, params: np.ndarray, scores: np.ndarray, depth: int
    ) -> Callable[[int], tuple[VineWiring, list[int], np.ndarray]]:
        pairs = [windows(scores[0], 1)]
        lags = list(range(len(family_indices)))
        for code, lag_params in zip(family_indices[:-1], params, strict=False):
            pairs.append(self.next_lag(code, lag_params, pairs[-1]))
        return lambda k: (self, lags[k : k + depth + 1], pairs[k])


@jit
def _terms(kernel: np.ndarray, params: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Return one lag's log-densities and its two h-functions, as three rows.

    The second row is the earlier value given the later one, and the third is the reverse.
    """
    terms = np.zeros((3, pair.shape[1]))
    if kernel[SIZE]:
        return evaluate_pair(kernel, params, pair, terms)[0]
    fill(terms[1], pair[1])
    fill(terms[2], pair[0])
    return terms


@jit
def _next_arguments(terms: np.ndarray) -> np.ndarray:
    """Return the next lag's two arguments, by offsetting this lag's h-functions by one row."""
    pair = np.empty((2, terms.shape[1] - 1))
    fill(pair[0], terms[2, 1:])
    fill(pair[1], terms[1, :-1])
    return pair


@jit
def evaluate_lags(
    table: np.ndarray,
    family_indices: np.ndarray,
    params: np.ndarray,
    pair: np.ndarray,
    gradient: np.bool_,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood of successive lags, each row's term, and the gradients.

    `pair` holds the two arguments of the first of those lags. The gradients are in `params` and in
    `pair`, and are computed only if `gradient` is true.
    """
    pairs = [pair]
    log_density = np.zeros(pair.shape[1])
    loglik = 0.0
    for k, code in enumerate(family_indices):
        terms = _terms(table[code], params[k], pairs[k])
        pairs.append(_next_arguments(terms))
        for t, term in enumerate(terms[0]):
            log_density[k + t] += term
            loglik += term

    by_param = np.zeros(params.shape)
    by_pair = np.zeros(pairs[-1 if gradient else 0].shape)
    for k in range(len(family_indices) - 1 if gradient else -1, -1, -1):
        adjoints = np.zeros((3, pairs[k].shape[1]))
        adjoints[0] = 1.0
        fill(adjoints[1], by_pair[1])
        fill(adjoints[2, 1:], by_pair[0])
        if table[family_indices[k], SIZE]:
            _, by_lag_param, by_pair = evaluate_pair(
                table[family_indices[k]], params[k], pairs[k], adjoints
            )
            fill(by_param[k], by_lag_param)
        else:  # an independence copula only exchanges the two adjoints
            by_pair = _terms(table[family_indices[k]], params[k], adjoints[1:])[1:]
    return loglik, log_density, by_param, by_pair
