"""Whether a margin has left independent, uniform residuals."""

import numpy as np
import pandas as pd
from scipy import special, stats

FAILED_CHECK = 1e-3  # a p-value that is worth a warning
_LAGS = 10


def autocorrelations(series: np.ndarray, most: int) -> np.ndarray:
    """From lag 1, up to a quarter of the length. A constant series has none."""
    centred, lags = series - series.mean(), range(1, min(most, len(series) // 4) + 1)
    return np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred or 1)


def ljung_box(series: np.ndarray) -> float:
    """The p-value of no autocorrelation over the first ten lags."""
    n, correlations = len(series), autocorrelations(series, _LAGS)
    statistic = n * (n + 2) * (correlations**2 / (n - 1 - np.arange(len(correlations)))).sum()
    return float(special.chdtrc(len(correlations), statistic)) if statistic else 1.0


def residual_checks(residuals: np.ndarray, scores: np.ndarray | None) -> pd.Series:
    """P-values. They ignore that parameters were estimated, which makes them lenient."""
    uniformity = np.nan if scores is None else stats.kstest(special.ndtr(scores), "uniform").pvalue
    return pd.Series(
        {
            "p_ljung_box": ljung_box(residuals),
            "p_ljung_box_squares": ljung_box((residuals - residuals.mean()) ** 2),
            "p_uniform": uniformity,
        }
    )


def clustering(values: np.ndarray) -> float:
    """The p-value of no volatility clustering. It uses ranks, so that heavy tails do no harm."""
    return ljung_box(stats.rankdata(np.abs(values - np.median(values))))
