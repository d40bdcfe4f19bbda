"""Whether some series depend on their past, and how far back that dependence reaches."""

import numpy as np
from scipy import signal, special, stats

from bayesvine.design.groupings import Grouping

_QUIET_LAGS = 5  # dependence has ended where this many autocorrelations in a row are slight
_PARZEN = 2.6614  # the constant of the best bandwidth for Parzen's kernel (Andrews, 1991)
# That bandwidth has the least squared error. An interval suffers more from bias, so it needs more.
_FOR_INTERVALS = 1.3
_WIDEST = 1 / 3  # of the series' length
_SHORT_BANDWIDTH = 3


def autocorrelations(series: np.ndarray) -> np.ndarray:
    """Return the autocorrelations from lag 0 on, along the last axis, or zeros for a constant."""
    centred = series - series.mean(axis=-1, keepdims=True)
    products = signal.fftconvolve(centred, centred[..., ::-1], axes=-1)[..., series.shape[-1] - 1 :]
    return products / np.where(np.ptp(series, axis=-1) > 0, products[..., 0], np.inf)[..., None]


def bandwidth_for(series: np.ndarray) -> int:
    """Return the bandwidth that the most persistent series needs. They are by series and time.

    Each one's curvature of the spectrum at 0 is estimated by the rule of Politis and White (2004).
    Ranks are used, so that a few large values cannot decide.
    """
    n = series.shape[1]
    slight = 2 * np.sqrt(np.log10(n) / n)
    bandwidths = []
    for correlations in autocorrelations(stats.rankdata(series, axis=1))[:, 1 : n // 2]:
        is_quiet = np.append(np.abs(correlations) < slight, np.ones(_QUIET_LAGS, bool))
        last = np.lib.stride_tricks.sliding_window_view(is_quiet, _QUIET_LAGS).all(axis=1).argmax()
        lags = np.arange(1, len(correlations) + 1)
        tapered = correlations * np.clip(2 - lags / max(int(last), 1), 0, 1)
        curvature = 2 * tapered @ lags**2 / max(1 + 2 * tapered.sum(), 1)
        bandwidths.append(_FOR_INTERVALS * _PARZEN * (curvature**2 * n) ** 0.2)
    return int(np.clip(np.ceil(max(bandwidths)), 1, max(_WIDEST * n, 1)))


def chance_if_independent(series: np.ndarray) -> float:
    """Return the p-value of a test that none of the series has positive autocorrelation.

    The variance of each one's sum of ranks is estimated with a short and with a long bandwidth, and
    compared with that under independence. The mean of the series' ratios is tested too, to find
    slight dependence that they share. Bonferroni's rule combines the tests.
    """
    n = series.shape[1]
    ranks = stats.rankdata(series, axis=1) - (n + 1) / 2
    ranks = ranks[ranks.any(axis=1)]
    if not len(ranks):
        return 1.0
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True)
    independent_series = len(ranks) ** 2 / np.square(ranks @ ranks.T).sum()
    chances = []
    for bandwidth in (_SHORT_BANDWIDTH, max(int(np.sqrt(n)), _SHORT_BANDWIDTH)):
        windows = Grouping.in_time(np.arange(n), bandwidth)
        ratios = np.square(windows.totals(ranks)).sum(axis=1)
        # Lag 0 gives each ratio exactly 1, so only the other lags add to its variance.
        freedom = 1 / (1 / windows.independent_units(np.ones(n)) - 1 / n)
        pooled = freedom * independent_series
        chances.append(len(ratios) * special.chdtrc(freedom, freedom * ratios.max()))
        chances.append(special.chdtrc(pooled, pooled * ratios.mean()))
    return min(len(chances) * float(min(chances)), 1.0)
