"""Any prior as a function of a standard normal variable.

Samplers and optimisers work with x, and the quantity itself is its law's quantile at Phi(x). A
monotone cubic through tabulated quantiles stands for that map. So every scipy distribution can
be a prior, and changing a prior compiles nothing.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayesvine.numerics.compiler import call
from bayesvine.numerics.jit import jit

REACH, PIECES = 6.0, 384
KNOTS = np.linspace(-REACH, REACH, PIECES + 1)


@lru_cache(maxsize=256)
def tabulate(law: Any, low: float = -math.inf, high: float = math.inf) -> np.ndarray | None:
    """Coefficients of shape (PIECES, 4) for `law` cut to [low, high]; None if no mass is left."""
    below, above = law.cdf(low), law.sf(high)
    mass = law.cdf(high) - below if below < 0.5 else law.sf(low) - above
    if not mass > 1e-12:
        return None
    lower, upper = below + mass * special.ndtr(KNOTS), above + mass * special.ndtr(-KNOTS)
    quantiles = np.where(lower < upper, law.ppf(lower), law.isf(upper))
    # Keep off the ends, which a parameter's range may exclude.
    low, high = max(low, law.support()[0]), min(high, law.support()[1])
    gap = 1e-11 * (quantiles[PIECES * 3 // 4] - quantiles[PIECES // 4])
    quantiles = np.maximum.accumulate(np.clip(quantiles, low + gap, high - gap))
    return np.ascontiguousarray(interpolate.PchipInterpolator(KNOTS, quantiles).c.T)


@jit
def look_up(table: np.ndarray, x: float) -> tuple[float, float]:
    """The quantity at x and its slope. It is constant beyond the table's reach."""
    inside = min(max(x, -REACH), REACH) if x == x else 0.0
    width = 2 * REACH / PIECES
    piece = min(int((inside + REACH) / width), PIECES - 1)
    t, (a, b, c, d) = inside + REACH - piece * width, table[piece]
    slope = (3 * a * t + 2 * b) * t + c if inside == x else 0.0
    return ((a * t + b) * t + c) * t + d, slope


@jit
def map_through(
    address: int, tables: np.ndarray, x: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    """Write a `compile_map` function of the quantities at x, and its Jacobian in x."""
    size, count = len(x), len(values)
    quantities, rates, mapped = np.empty(size), np.empty(size), np.empty(count * (1 + size))
    for j in range(size):
        quantities[j], rates[j] = look_up(tables[j], x[j])
    call(address, quantities, mapped)
    for i in range(count):
        values[i] = mapped[i]
        for j in range(size):
            slopes[i, j] = mapped[count + size * i + j] * rates[j]


def quantities_at(tables: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`look_up` for many draws: x is (draws, quantities), and the result is its transpose."""
    inside = np.clip(x.T, -REACH, REACH)
    pairs = zip(tables, inside, strict=True)
    return np.array([interpolate.PPoly.construct_fast(t.T, KNOTS)(row) for t, row in pairs])


def log_density_at(table: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the log-density of the tabulated law, at its quantiles for these x."""
    inside = np.clip(x, -REACH, REACH)
    slopes = interpolate.PPoly.construct_fast(table.T, KNOTS)(inside, nu=1)
    return -(inside**2 + math.log(2 * math.pi)) / 2 - np.log(np.maximum(np.abs(slopes), 1e-300))


def is_inside(x: np.ndarray) -> np.ndarray:
    """Whether an optimiser's x is clear of the ends of its range, by 0.02% of the prior's mass."""
    return np.abs(x) < 3.5


def position_of(table: np.ndarray, value: float) -> float:
    """Roughly the x at which the quantity has this value, for starting an optimiser."""
    direction = np.sign(table[-1, 3] - table[0, 3])
    return float(np.interp(direction * value, direction * table[:, 3], KNOTS[:-1]))
