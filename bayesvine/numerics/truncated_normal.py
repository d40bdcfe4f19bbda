"""The standard normal distribution truncated to an interval."""

from bayesvine.numerics import normal
from bayesvine.numerics.tracing.compiler import vectorize, with_slopes
from bayesvine.numerics.tracing.elementary import log
from bayesvine.numerics.tracing.expression import Expr, maximum, where

_LEAST_MASS = 1e-100


def truncated(low: Expr, high: Expr, uniform: Expr) -> tuple[Expr, Expr]:
    """Return the quantile at `uniform`, and the log of the mass between the two ends."""
    low, high = normal.clip_score(low), normal.clip_score(high)
    # Subtract probabilities of the nearer tail, which avoids cancellation between numbers near 1.
    in_upper_tail = normal.survival(low) - normal.survival(high)
    mass = where(low + high > 0, in_upper_tail, normal.cdf(high) - normal.cdf(low))
    mass = maximum(mass, _LEAST_MASS)
    below = normal.cdf(low) + uniform * mass
    above = normal.survival(high) + (1 - uniform) * mass
    return normal.score_of_odds(below, above), log(mass)


quantile_and_log_mass = vectorize(truncated)
with_slopes_in_ends = with_slopes(truncated, 2)
