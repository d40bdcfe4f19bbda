"""For each `Law`, a distribution of SciPy's and the same parameters in the package's terms."""

import numpy as np
from scipy import special, stats

TRUTHS = {
    "normal": (stats.norm(5, 2), {"mu": 5, "sigma": 2}),
    "student": (stats.t(4, 5, 2), {"mu": 5, "sigma": 2, "nu": 4}),
    "lognormal": (stats.lognorm(0.5, scale=np.e), {"mu": 1, "sigma": 0.5}),
    "exponential": (stats.expon(scale=3e6), {"mean": 3e6}),
    "gamma": (stats.gamma(3, scale=2e-4), {"mean": 6e-4, "shape": 3}),
    "weibull": (stats.weibull_min(1.5, scale=10), {"scale": 10, "shape": 1.5}),
    "lomax": (stats.lomax(2, scale=100), {"scale": 100, "shape": 2}),
    "generalised_pareto": (stats.genpareto(-0.2, scale=3), {"scale": 3, "shape": -0.2}),
    "gev": (stats.genextreme(0.25, 10, 2), {"location": 10, "scale": 2, "shape": -0.25}),
    "beta": (stats.beta(2, 6), {"mean": 0.25, "precision": 8}),
    "bernoulli": (stats.bernoulli(0.3), {"p": 0.3}),
    "ordinal_probit": (
        stats.rv_discrete(values=([1, 2, 5], np.diff(special.ndtr([-np.inf, -0.5, 0.7, np.inf])))),
        {"location": 0.5, "gap1": 1.2},
    ),
    "poisson": (stats.poisson(2.5), {"mean": 2.5}),
    "negative_binomial": (stats.nbinom(2, 1 / 3), {"mean": 4, "shape": 2}),
}
