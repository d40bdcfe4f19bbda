"""Tests of a VaR by its violations, which are the days on which the loss exceeded it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from bayesvine.arguments import count
from bayesvine.risk.holdings import checked_levels


@dataclass(frozen=True)
class LikelihoodRatio:
    """The result of a likelihood-ratio test, from `kupiec_test` or `christoffersen_test`.

    Attributes
    ----------
    statistic : float
        Twice the log of the likelihood ratio.
    pvalue : float
        The p-value, from the statistic's asymptotic chi-square distribution. A small value is
        evidence against the VaR model.
    """

    statistic: float
    pvalue: float


def _bernoulli_loglik(hits: float, days: float, chance: float | None = None) -> float:
    """Return the log-likelihood of `hits` in `days` trials, by default at the maximising chance."""
    chance = hits / max(days, 1) if chance is None else chance
    return float(special.xlogy(hits, chance) + special.xlog1py(days - hits, -chance))


def _chi_square_test(log_ratio: float, degrees_of_freedom: int) -> LikelihoodRatio:
    statistic = max(2 * log_ratio, 0.0)
    return LikelihoodRatio(statistic, float(special.chdtrc(degrees_of_freedom, statistic)))


def kupiec_test(violations: int, days: int, level: float = 0.99) -> LikelihoodRatio:
    """Test whether the number of violations of a value at risk (VaR) suits its confidence level.

    A violation is a day on which the loss exceeded the VaR. Under a correct VaR, each day has one
    with probability `1 - level`. This is Kupiec's likelihood-ratio test of that probability, also
    called the test of unconditional coverage. It rejects both too many violations and too few.

    Parameters
    ----------
    violations : int
        The number of violations.
    days : int
        The number of days that were forecast.
    level : float, default 0.99
        The confidence level of the VaR.

    Returns
    -------
    LikelihoodRatio
        The `statistic`, and its `pvalue` on one degree of freedom.

    See Also
    --------
    christoffersen_test : A test that also detects clusters of violations.

    Examples
    --------
    Nine violations in 110 days are more than the 5.5 expected, but not significantly so.

    >>> import bayesvine as bv
    >>> round(bv.kupiec_test(9, 110, level=0.95).pvalue, 3)
    0.159

    References
    ----------
    Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models.
    Journal of Derivatives 3, 73-84.
    """
    if count(violations, "violations", 0) > count(days, "days"):
        raise ValueError(f"there cannot be {violations} violations in {days} days")
    chance = 1 - checked_levels(level).item()
    log_ratio = _bernoulli_loglik(violations, days) - _bernoulli_loglik(violations, days, chance)
    return _chi_square_test(log_ratio, 1)


def christoffersen_test(violated: ArrayLike, level: float | None = None) -> LikelihoodRatio:
    """Test whether the violations of a value at risk (VaR) are independent from day to day.

    A violation is a day on which the loss exceeded the VaR. A model that reacts too slowly to
    changes in volatility has clusters of them. Christoffersen's likelihood-ratio test compares
    independent days with a Markov chain, in which the chance of a violation depends on whether the
    day before had one.

    Parameters
    ----------
    violated : array of bool
        Whether each day had a violation, oldest first. At least two days are needed.
    level : float, optional
        The confidence level of the VaR. If it is given, the test is of conditional coverage: that
        violations are independent, and also have the probability `1 - level`. By default only
        independence is tested.

    Returns
    -------
    LikelihoodRatio
        The `statistic` and its `pvalue`, on one degree of freedom, or on two with `level`.

    Examples
    --------
    Five violations in 100 days are the right number for a 95% VaR, but not if they come in a row.

    >>> import bayesvine as bv
    >>> violated = [False] * 50 + [True] * 5 + [False] * 45
    >>> bv.christoffersen_test(violated, level=0.95).pvalue < 0.001
    True

    References
    ----------
    Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic Review
    39, 841-862.
    """
    hits = np.asarray(violated)
    if hits.ndim != 1 or len(hits) < 2 or not np.isin(hits, (0, 1)).all():
        raise ValueError("violated must hold True or False for each of two or more days")
    before = hits[:-1].astype(bool)
    after = hits[1:].astype(bool)
    markov_loglik = sum(
        _bernoulli_loglik(after[days].sum(), days.sum()) for days in (before, ~before)
    )
    log_ratio = markov_loglik - _bernoulli_loglik(after.sum(), len(after))
    if level is None:
        return _chi_square_test(log_ratio, 1)
    return _chi_square_test(
        log_ratio + kupiec_test(int(hits.sum()), len(hits), level).statistic / 2, 2
    )


def traffic_light(violations: int, days: int, level: float) -> str:
    """Return the zone of the Basel traffic light: "green", "yellow" or "red".

    The Basel Committee on Banking Supervision (1996) defines the zones by binomial probabilities,
    for 250 days at 99%. The same probabilities are applied here to any number of days and any
    level.
    """
    probability = stats.binom.cdf(violations, days, 1 - level)
    if probability < 0.95 or not violations:
        return "green"
    return "yellow" if probability < 0.9999 else "red"


def violation_tests(violated: np.ndarray, level: float) -> dict[str, float]:
    """Return the observed and expected violations and both p-values, as one row of a table."""
    violations = int(violated.sum())
    return {
        "violations": violations,
        "expected": len(violated) * (1 - level),
        "p_kupiec": kupiec_test(violations, len(violated), level).pvalue,
        "p_christoffersen": christoffersen_test(violated, level).pvalue,
    }
