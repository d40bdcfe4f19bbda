"""Priors, represented as transformations of a standard normal variable.

Samplers and optimisers work with a variable x whose prior is standard normal. The quantity of
interest is then its own prior's quantile at Phi(x). That map is approximated by a monotone cubic
through tabulated quantiles. So any SciPy distribution can be a prior, and changing a prior needs no
compilation.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayesvine.numerics.jit import jit
from bayesvine.numerics.tracing.compiler import call

REACH = 6.0  # A table covers x from -REACH to REACH.
PIECES = 384
KNOTS = np.linspace(-REACH, REACH, PIECES + 1)


@lru_cache(maxsize=256)
def tabulate(law: Any, low: float = -math.inf, high: float = math.inf) -> np.ndarray | None:
    """Return the cubic's coefficients, of shape (PIECES, 4), for `law` truncated to [low, high].

    Return None if the law has no mass in that interval.
    """
    below, above = law.cdf(low), law.sf(high)
    mass = law.cdf(high) - below if below < 0.5 else law.sf(low) - above
    if not mass > 1e-12:
        return None
    lower, upper = below + mass * special.ndtr(KNOTS), above + mass * special.ndtr(-KNOTS)
    quantiles = np.where(lower < upper, law.ppf(lower), law.isf(upper))
    # Stay strictly inside the interval, because a parameter's range may exclude its ends.
    low, high = max(low, law.support()[0]), min(high, law.support()[1])
    gap = 1e-11 * (quantiles[PIECES * 3 // 4] - quantiles[PIECES // 4])
    quantiles = np.maximum.accumulate(np.clip(quantiles, low + gap, high - gap))
    return np.ascontiguousarray(interpolate.PchipInterpolator(KNOTS, quantiles).c.T)


@jit
def look_up(table: np.ndarray, x: float) -> tuple[float, float]:
    """Return the quantity at x, and its derivative. Beyond `REACH`, the quantity is constant."""
    inside = min(max(x, -REACH), REACH) if x == x else 0.0
    width = 2 * REACH / PIECES
    piece = min(int((inside + REACH) / width), PIECES - 1)
    t = inside + REACH - piece * width
    a, b, c, d = table[piece]
    slope = (3 * a * t + 2 * b) * t + c if inside == x else 0.0
    return ((a * t + b) * t + c) * t + d, slope


@jit
def map_through(
    address: int, tables: np.ndarray, x: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    """Map x to its quantities, and then apply the `compile_map` function at `address`.

    The results are written to `values`, and their Jacobian with respect to x to `slopes`.
    """
    size, count = len(x), len(values)
    quantities = np.empty(size)
    rates = np.empty(size)
    mapped = np.empty(count * (1 + size))
    for j in range(size):
        quantities[j], rates[j] = look_up(tables[j], x[j])
    call(address, quantities, mapped)
    for i in range(count):
        values[i] = mapped[i]
        for j in range(size):
            slopes[i, j] = mapped[count + size * i + j] * rates[j]


def quantities_at(tables: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the quantities for x of shape (draws, quantities), as (quantities, draws)."""
    inside = np.clip(x.T, -REACH, REACH)
    pairs = zip(tables, inside, strict=True)
    return np.array([interpolate.PPoly.construct_fast(t.T, KNOTS)(row) for t, row in pairs])


def log_density_at(table: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the log-density of the tabulated law, at its quantiles for these x."""
    inside = np.clip(x, -REACH, REACH)
    slopes = interpolate.PPoly.construct_fast(table.T, KNOTS)(inside, nu=1)
    return -(inside**2 + math.log(2 * math.pi)) / 2 - np.log(np.maximum(np.abs(slopes), 1e-300))


def is_inside(x: np.ndarray) -> np.ndarray:
    """Return whether x leaves at least 0.02% of the prior's mass on each side.

    An optimum that fails this test is treated as lying on the boundary of its range.
    """
    return np.abs(x) < 3.5


def position_of(table: np.ndarray, value: float) -> float:
    """Return roughly the x at which the quantity has this value, as a start for an optimiser."""
    direction = np.sign(table[-1, 3] - table[0, 3])
    return float(np.interp(direction * value, direction * table[:, 3], KNOTS[:-1]))
