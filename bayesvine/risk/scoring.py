"""Scores and tests for forecasts of the VaR and the ES, which go beyond counting violations.

The test of equal accuracy is that of Diebold and Mariano (1995), with the variance of Newey and
West (1987). The test of the ES is a variant of that of McNeil and Frey (2000).
"""

import numpy as np
from scipy import special

_RESAMPLES = 2000
_LEAST_VIOLATIONS = 4


def quantile_losses(losses: np.ndarray, var: np.ndarray, level: float) -> np.ndarray:
    """Return each day's quantile (pinball) loss. The true VaR has the lowest expected loss."""
    return (losses - var) * (level - (losses <= var))


def diebold_mariano_test(differences: np.ndarray) -> float:
    """Return the two-sided p-value for the hypothesis that two forecasts are equally accurate.

    `differences` are the daily differences between their scores. These are autocorrelated, since
    one model can be the better for weeks on end, so their variance is Newey and West's estimate.
    """
    n = len(differences)
    centred = differences - differences.mean()
    lags = min(int(4 * (n / 100) ** (2 / 9)), n - 1)
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)
    )
    if not variance > 0:
        return np.nan
    return float(2 * special.ndtr(-abs(differences.sum()) / np.sqrt(variance)))


def shortfall_test(residuals: np.ndarray) -> float:
    """Return a one-sided p-value, which is small if the ES is too low.

    `residuals` are the excesses of the loss over the ES, on the days when the loss exceeded the
    VaR. Each is divided by the ES, where McNeil and Frey divide by the volatility, which not every
    model forecasts. Their mean is 0 if the ES is right. They are few and skewed, so the null
    distribution of their t statistic comes from the bootstrap.
    """
    if len(residuals) < _LEAST_VIOLATIONS:
        return np.nan
    centred = residuals - residuals.mean()
    resamples = np.random.default_rng(0).choice(centred, (_RESAMPLES, len(residuals)))
    with np.errstate(divide="ignore", invalid="ignore"):  # a resample may repeat one value
        as_large = (
            resamples.mean(axis=1) / resamples.std(axis=1) >= residuals.mean() / centred.std()
        )
    return float((1 + as_large.sum()) / (1 + _RESAMPLES))
