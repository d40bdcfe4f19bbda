"""How good forecasts of VaR and ES were, beyond the count of their violations."""

import numpy as np
from scipy import special

_RESAMPLES = 2000
_LEAST_VIOLATIONS = 4


def quantile_losses(losses: np.ndarray, var: np.ndarray, level: float) -> np.ndarray:
    """Return each day's pinball loss, whose mean the true VaR minimises."""
    return (losses - var) * (level - (losses <= var))


def diebold_mariano_test(differences: np.ndarray) -> float:
    """Return the two-sided p-value that two forecasts' daily scores have the same mean.

    The variance is Newey and West's, since one model can be the better for weeks on end.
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
    """Return McNeil and Frey's one-sided p-value against an ES that is too low.

    `residuals` are the scaled excesses of the loss over the ES, on the days of violations. They are
    few and skewed, so the law of their t statistic comes from the bootstrap.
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
