"""The BB7 (Joe-Clayton) copula, with generator (1 - (1 - t)^theta)^-delta - 1.

With A = (1 - u)^theta and B = (1 - v)^theta, S = (1 - C)^theta is one minus Clayton's copula
at (1 - A, 1 - B). See Joe (1997).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesvine.families import clayton, joe
from bayesvine.families.base import (
    UNIFORM_SHARE,
    UNIFORM_TAU,
    BuiltIn,
    Range,
    Terms,
    gumbel_tail,
)
from bayesvine.numerics.normal import log_survival, score_of_log
from bayesvine.numerics.tracing.elementary import exp, expm1, log, log1mexp, log1p, log1p_exp
from bayesvine.numerics.tracing.expression import Expr, maximum

# For a smaller log(B), S is linear in B. B is then factored out, so that it cannot underflow.
_LINEAR_BELOW = -300.0


def _excesses(log_a: Expr, log_b: Expr, delta: Expr) -> tuple[Expr, Expr]:
    """Return log((1 - A) / (1 - S)) and log(S / A)."""
    kept_a, kept_b = maximum(log_a, _LINEAR_BELOW), maximum(log_b, _LINEAR_BELOW)
    drop = clayton.log_excess(-delta * log1mexp(kept_a), -delta * log1mexp(kept_b)) / delta
    return drop, log1p_exp(log1mexp(kept_a) - log_a + (log_b - kept_b), -expm1(-drop))


def _digamma_slope(t: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return (psi(t + step) - psi(t)) / step, where psi is the digamma function.

    For a small step that difference loses its digits, so the derivative at the midpoint is used.
    """
    secant = (special.psi(t + step) - special.psi(t)) / step
    return np.where(step < 2e-5, special.zeta(2, t + step / 2), secant)


class BB7(BuiltIn):
    name = "bb7"
    parameters = {"theta": Range(1), "delta": Range(0, ends="()")}
    rotatable = True

    def cdf(self, u: Expr, v: Expr, theta: Expr, delta: Expr) -> Expr:
        log_a, log_b = theta * log1p(-u), theta * log1p(-v)
        return -expm1((log_a + _excesses(log_a, log_b, delta)[1]) / theta)

    def _terms(self, x: Expr, y: Expr, theta: Expr, delta: Expr) -> Terms:
        log_a, log_b = theta * log_survival(x), theta * log_survival(y)
        drop_a, over_a = _excesses(log_a, log_b, delta)
        drop_b, over_b = _excesses(log_b, log_a, delta)
        power = 1 - 1 / theta
        log_h1, log_h2 = (
            -(1 + delta) * drop - power * over
            for drop, over in [(drop_a, over_a), (drop_b, over_b)]
        )
        log_s = log_a + over_a
        log_rest_a, log_rest_b = (log1mexp(maximum(t, _LINEAR_BELOW)) for t in (log_a, log_b))
        log_density = (
            log_h1
            + delta * (log_rest_a - drop_a)
            - (1 + delta) * log_rest_b
            + (power * log_b - log_s)
            + log((theta - 1) + (theta * delta + 1) * exp(log_s))
        )
        return Terms(log_density, score_of_log(log_h1), score_of_log(log_h2))

    def tau(self, theta: np.ndarray, delta: np.ndarray) -> np.ndarray:
        """Use the usual formula with the beta function, rearranged to be defined at theta = 2."""
        slope = joe.mean_from_two(lambda t: _digamma_slope(t, np.asarray(delta)[..., None]), theta)
        return 1 - 2 / theta * slope * special.exprel((1 - 2 / theta) * delta * slope)

    def tails(self, theta: np.ndarray, delta: np.ndarray) -> Mapping[str, Any]:
        return {"lower": 2 ** (-1 / delta), "upper": gumbel_tail(theta)}

    def _coordinates(self) -> Mapping[str, Any]:
        return {"tau": UNIFORM_TAU, "share": UNIFORM_SHARE}

    def _from_coordinates(self, tau: Expr, share: Expr) -> tuple[Expr, Expr]:
        """Return theta and delta, given an approximate tau and the Joe component's share of it.

        The odds tau / (1 - tau) are close to the sum of those of Joe(theta) and Clayton(delta).
        `share` is the first term's fraction of that sum.
        """
        odds = tau / (1 - tau)
        return joe.theta_of_tau(share * odds / (1 + share * odds)), 2 * (1 - share) * odds
