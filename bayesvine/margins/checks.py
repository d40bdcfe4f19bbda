"""Tests of whether a margin's residuals are independent and follow its distribution."""

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesvine.design.persistence import autocorrelations
from bayesvine.numerics.normal import to_scores, to_uniforms

FAILED_CHECK = 1e-3  # a p-value below this is worth a warning
FAULTS = {
    "p_ljung_box": "autocorrelation",
    "p_ljung_box_squares": "changing spread",
    "p_uniform": "a misfit of the distribution",
}
"""What a small p-value of each of the `residual_checks` shows."""
_LAGS = 10


def median_scores(cells: np.ndarray) -> np.ndarray:
    """Return one column's normal scores, with the median of any that is an interval."""
    return cells if cells.ndim == 1 else to_scores(to_uniforms(cells).mean(axis=0))


def ljung_box(series: np.ndarray) -> float:
    """Return the p-value of the test of Ljung and Box (1978), over the first ten lags."""
    n = len(series)
    correlations = autocorrelations(series)[1 : min(_LAGS, n // 4) + 1]
    statistic = n * (n + 2) * (correlations**2 / (n - 1 - np.arange(len(correlations)))).sum()
    return float(special.chdtrc(len(correlations), statistic)) if statistic else 1.0


def residual_checks(
    residuals: np.ndarray, scores: np.ndarray | None, inflation: float = 1.0
) -> pd.Series:
    """Return p-values for autocorrelation in residuals and their squares, and for uniformity.

    The tests ignore that the parameters were estimated, which makes them lenient. For uniformity,
    the number of rows is divided by `inflation`.
    """
    uniformity = np.nan
    if scores is not None:
        distance = stats.kstest(special.ndtr(scores), "uniform", method="asymp").statistic
        uniformity = stats.kstwo.sf(distance, max(round(len(scores) / inflation), 1))
    return pd.Series(
        {
            "p_ljung_box": ljung_box(residuals),
            "p_ljung_box_squares": ljung_box((residuals - residuals.mean()) ** 2),
            "p_uniform": uniformity,
        }
    )


def clustering(values: np.ndarray) -> float:
    """Return the p-value of a test for volatility clustering.

    It is the Ljung-Box test on the ranks of the absolute deviations from the median. Ranks keep the
    test valid under heavy tails.
    """
    return ljung_box(stats.rankdata(np.abs(values - np.median(values))))
