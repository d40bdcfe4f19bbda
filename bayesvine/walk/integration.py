"""The probability of a box, which is the mean weight of a walk's paths.

That mean is an integral over the noise of the walk's free variables. With no such variable it has a
closed form, with one it is found by quadrature, and with more by importance sampling.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.numerics.sampling.adaptive_importance import log_sum
from bayesvine.walk.ghk import Walk
from bayesvine.walk.importance import PathSampler

_NODES = np.linspace(-12, 12, 1025)  # the trapezoid rule converges fast under a normal weight
_LOG_NODE_WEIGHTS = special.log_softmax(-(_NODES**2) / 2)


class Integral(NamedTuple):
    """The log of an integral, and whether it has Monte Carlo error."""

    log_value: float
    is_simulated: bool


class WeightedScores(NamedTuple):
    """A weighted sample of the box's variables. The weights add up to the box's probability."""

    scores: dict[int, np.ndarray]
    weights: np.ndarray


def integrated(walk: Walk, log_row_weights: np.ndarray, noise: np.ndarray) -> Integral:
    """Return the box's probability, as a weighted sum over the rows of covariates.

    `noise` is standard normal, with a column for each path. It has one row more than the copula has
    variables, which serves to draw each path's row of covariates.
    """
    by_row = walk.closed_form()
    if by_row is not None:
        return Integral(log_sum(by_row + log_row_weights), False)
    if len(walk.free) == 1 and len(log_row_weights) == 1:
        nodes = np.tile(_NODES, (len(walk.order), 1))
        terms = walk.log_weights(nodes, np.zeros(len(_NODES), int)) + _LOG_NODE_WEIGHTS
        return Integral(log_sum(terms) + log_row_weights[0], False)
    log_weights = PathSampler(walk, log_row_weights).sample(noise).log_weights
    return Integral(log_sum(log_weights - np.log(len(log_weights))), True)


def weighted_scores(walk: Walk, log_row_weights: np.ndarray, noise: np.ndarray) -> WeightedScores:
    """Return an importance sample of the box. The arguments are those of `integrated`."""
    step_noise, rows, log_weights = PathSampler(walk, log_row_weights).sample(noise)
    scores = walk.paths(step_noise, rows).scores
    return WeightedScores({j: scores[j] for j in walk.box}, np.exp(log_weights) / len(rows))
