"""Tests of a VaR by its violations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from bayesvine.risk.holdings import checked_levels
from bayesvine.vines.arguments import count


@dataclass(frozen=True)
class LikelihoodRatio:
    """A test's statistic, and its p-value from the chi-square law."""

    statistic: float
    pvalue: float


def _loglik(hits: float, days: float, chance: float | None = None) -> float:
    """Bernoulli's, by default at its maximum."""
    chance = hits / max(days, 1) if chance is None else chance
    return float(special.xlogy(hits, chance) + special.xlog1py(days - hits, -chance))


def _tested(log_ratio: float, freedom: int) -> LikelihoodRatio:
    statistic = max(2 * log_ratio, 0.0)
    return LikelihoodRatio(statistic, float(special.chdtrc(freedom, statistic)))


def kupiec_test(violations: int, days: int, level: float = 0.99) -> LikelihoodRatio:
    """Whether so many violations in so many days fit a VaR at this confidence level.

    Examples
    --------
    >>> round(kupiec_test(9, 110, level=0.95).pvalue, 3)
    0.159
    """
    if count(violations, "violations", 0) > count(days, "days"):
        raise ValueError(f"there cannot be {violations} violations in {days} days")
    chance = 1 - checked_levels(level).item()
    return _tested(_loglik(violations, days) - _loglik(violations, days, chance), 1)


def christoffersen_test(violated: ArrayLike, level: float | None = None) -> LikelihoodRatio:
    """Whether violations are independent from one day to the next.

    `violated` has True or False for each day. With a `level`, it is the joint test of that and
    of Kupiec's: conditional coverage.
    """
    hits = np.asarray(violated)
    if hits.ndim != 1 or len(hits) < 2 or not np.isin(hits, (0, 1)).all():
        raise ValueError("violated must hold True or False for each of two or more days")
    before, after = hits[:-1].astype(bool), hits[1:].astype(bool)
    apart = sum(_loglik(after[days].sum(), days.sum()) for days in (before, ~before))
    log_ratio = apart - _loglik(after.sum(), len(after))
    if level is None:
        return _tested(log_ratio, 1)
    return _tested(log_ratio + kupiec_test(int(hits.sum()), len(hits), level).statistic / 2, 2)


def traffic_light(violations: int, days: int, level: float) -> str:
    """Basel's zones, by the binomial probabilities that define them for 250 days at 99%."""
    probability = stats.binom.cdf(violations, days, 1 - level)
    return (
        "green"
        if probability < 0.95 or not violations
        else "yellow"
        if probability < 0.9999
        else "red"
    )


def violation_tests(violated: np.ndarray, level: float) -> dict[str, float]:
    """Return the counts and both tests, as the columns of a table."""
    violations = int(violated.sum())
    return {
        "violations": violations,
        "expected": len(violated) * (1 - level),
        "p_kupiec": kupiec_test(violations, len(violated), level).pvalue,
        "p_christoffersen": christoffersen_test(violated, level).pvalue,
    }
