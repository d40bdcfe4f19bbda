"""Conversion between normal scores and probabilities, with relative precision in both tails."""

import math

import numpy as np
from scipy import special

from bayesvine.numerics.tracing.elementary import exp, expm1, log, log_given_complement
from bayesvine.numerics.tracing.expression import Expr, clip, minimum, where, with_slope
from bayesvine.numerics.tracing.polynomials import Grid

MAX_SCORE = 20.0
"""Scores are clipped to plus or minus this value, where the tail probability is 3e-89."""

_LOG_SMALLEST = float(special.log_ndtr(-MAX_SCORE))
_ROOT_2PI = math.sqrt(2 * math.pi)

# Phi(-z) exp(z^2 / 2) / t, as a function of t = 1 / (5 + z).
_mills = Grid(1 / (5 + MAX_SCORE), 1 / 5, 18).interpolate(
    lambda t: special.erfcx((1 / t - 5) / math.sqrt(2)) / (2 * t)
)
# The z at which Phi(-z) = p, as a function of log(-log p).
_probit = Grid(math.log(math.log(2)), math.log(-_LOG_SMALLEST), 20).interpolate(
    lambda t: -special.ndtri_exp(-np.exp(t))
)


def to_scores(u: np.ndarray) -> np.ndarray:
    """Return the normal scores of probabilities. Those of 0 and 1 are clipped to be finite."""
    return clipped_scores(special.ndtri(u))


def clipped_scores(z: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.clip(z, -MAX_SCORE, MAX_SCORE))


def to_uniforms(z: np.ndarray) -> np.ndarray:
    """Return the probabilities of normal scores, kept strictly inside (0, 1)."""
    return np.minimum(special.ndtr(np.maximum(z, -MAX_SCORE)), 1 - 2.0**-53)


def clip_score(z: Expr) -> Expr:
    return clip(z, -MAX_SCORE, MAX_SCORE)


def density(z: Expr) -> Expr:
    return exp(z * z * -0.5) / _ROOT_2PI


def _smaller_tail(z: Expr) -> Expr:
    t = 1 / (5 + abs(z))
    return exp(z * z * -0.5) * t * _mills(t)


@with_slope(lambda z, u: density(z))
def cdf(z: Expr) -> Expr:
    return where(z < 0, _smaller_tail(z), 1 - _smaller_tail(z))


@with_slope(lambda z, u: -density(z))
def survival(z: Expr) -> Expr:
    return where(z < 0, 1 - _smaller_tail(z), _smaller_tail(z))


@with_slope(lambda z, y: density(z) / cdf(z))
def log_cdf(z: Expr) -> Expr:
    return log_given_complement(cdf(z), survival(z))


@with_slope(lambda z, y: -density(z) / survival(z))
def log_survival(z: Expr) -> Expr:
    return log_given_complement(survival(z), cdf(z))


def _absolute_score(log_tail: Expr) -> Expr:
    """Return |z|, from the log of its tail probability, which must be at most a half."""
    return where(log_tail < _LOG_SMALLEST, MAX_SCORE, _probit(log(-log_tail)))


def _slope(z: Expr, log_factor: Expr | float = 0.0) -> Expr:
    """Return exp(log_factor) / phi(z), a score's derivative. It is 0 where z is clipped."""
    return where(abs(z) < MAX_SCORE, exp(z * z * 0.5 + log_factor) * _ROOT_2PI, 0)


@with_slope(lambda log_p, z: _slope(z, log_p))
def score_of_log(log_p: Expr) -> Expr:
    """Return the normal score of the probability exp(log_p)."""
    lower = log_p < -math.log(2)
    depth = _absolute_score(where(lower, log_p, log(-expm1(minimum(log_p, -1e-300)))))
    return where(lower, -depth, depth)


@with_slope(lambda p, z: _slope(z))
def score_of_tail(p: Expr) -> Expr:
    """Return the normal score of a probability that is at most a half."""
    return -_absolute_score(log(clip(p, 1e-300, 0.5)))


def score_of_odds(below: Expr, above: Expr, total: Expr | None = None) -> Expr:
    """Return the normal score of below / (below + above). `total` is that sum, if it is known."""
    lower = below < above
    z = score_of_tail(where(lower, below, above) / (below + above if total is None else total))
    return where(lower, z, -z)


def score(p: Expr) -> Expr:
    return score_of_odds(p, 1 - p)


Expr.ufuncs.update(
    ndtr=lambda z: cdf(clip_score(z)), log_ndtr=lambda z: log_cdf(clip_score(z)), ndtri=score
)
