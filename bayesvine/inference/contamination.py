"""`outliers=True`: a small share of the rows comes from the independence copula instead.

That share has a Beta(1, b) prior.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesvine.inference.target import Target

ROUNDS = 4  # of fitting the trees and weighing the rows, before any sampling
_SHARE = 0.05


def prior_share(outliers: Any) -> float:
    """The prior mean of the share; 0 for no such component."""
    if isinstance(outliers, bool | np.bool_):
        return _SHARE * bool(outliers)
    if not (isinstance(outliers, float) and 0 < outliers < 0.5):
        raise ValueError(f"outliers is True, or their expected share below 0.5, not {outliers!r}")
    return outliers


def beta_of(prior: float, outliers: Any, rows: int) -> tuple[Any, Any]:
    """The share's Beta law, given so many outliers among the rows."""
    return 1 + outliers, 1 / prior - 1 + rows - outliers


def chance_of_outlier(log_density: np.ndarray, share: Any) -> np.ndarray:
    """Each row's, from the vine's log-density there."""
    return special.expit(special.logit(share) - log_density)


def mixed(log_density: np.ndarray, share: float) -> np.ndarray:
    return np.logaddexp(np.log1p(-share) + log_density, np.log(share)) if share else log_density


def likely_clean(target: Target, prior: float) -> np.ndarray:
    """Each row's chance, at the target's mode and the share that fits it."""
    params, share = target.chart.decode(target.codes, np.zeros(target.chart.shape)).params, prior
    rows = target.chart.network.evaluate(target.codes, params, target.margins.scores).log_density
    for _ in range(20):
        a, b = beta_of(prior, chance_of_outlier(rows, share).sum(), len(rows))
        share = a / (a + b)
    return 1 - chance_of_outlier(rows, share)
