"""The quantiles of a mixture."""

import numpy as np
from scipy import optimize, stats

from bayesvine.numerics.mixtures import bracket_quantiles


def test_the_brackets_close_around_the_roots_of_the_cdf():
    laws = [stats.norm(-3, 1), stats.t(3, 2, 0.5)]
    probabilities = np.array([0.001, 0.3, 0.5, 0.99])

    def cdf(values):
        return np.mean([law.cdf(values) for law in laws], axis=0)

    roots = [optimize.brentq(lambda x, p=p: cdf(x) - p, -50, 50) for p in probabilities]
    low, high = bracket_quantiles(cdf, probabilities, [law.ppf(probabilities) for law in laws], 20)
    assert ((low < roots) & (roots < high) & (high - low < 1e-5)).all()
