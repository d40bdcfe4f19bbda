"""How a point estimate selects one edge's family, and estimates its parameters.

The criterion "mbicv" is that of Nagler, Bumann and Czado (2019).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from bayesvine.arguments import count
from bayesvine.classical import robust
from bayesvine.classical.distances import STATISTICS, lattice_distance
from bayesvine.classical.likelihood_ratios import vuong
from bayesvine.design.sample_design import worth_of
from bayesvine.edge_fits.laplace import DEPENDENT, EdgeFit
from bayesvine.edge_fits.links import Link
from bayesvine.numerics.quantiles import REACH, quantities_at

METHODS = ("itau", "sequential", "mle", "wmle", "wmde")
CRITERIA = ("aic", "bic", "mbicv", "vuong")
BY_TAU = ("independence", "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1")
"""The families whose first coordinate is Kendall's tau itself."""

# A family is not maximised if its criterion, at the posterior mode, is this far behind the best.
_WITHIN_REACH = 10.0


@dataclass(frozen=True)
class EdgeRule:
    """The rule by which `estimate` fits one edge. The fields are the arguments of that function.

    Under "mle", edges are fitted as under "sequential", and the joint maximisation starts there.
    """

    method: str = "sequential"
    criterion: str = "aic"
    independence_alpha: float | None = None
    statistic: str = "IAD_1"
    lattice: int = 30

    def __post_init__(self) -> None:
        for name, known in [
            ("method", METHODS),
            ("criterion", CRITERIA),
            ("statistic", tuple(STATISTICS)),
        ]:
            if getattr(self, name) not in known:
                raise ValueError(f"{name} must be one of {known}, not {getattr(self, name)!r}")
        if self.independence_alpha is not None and not 0 < self.independence_alpha < 1:
            raise ValueError(
                "independence_alpha is a significance level, such as 0.05, not "
                f"{self.independence_alpha!r}"
            )
        count(self.lattice, "lattice", 3)

    @property
    def robust(self) -> bool:
        return self.method in ("wmle", "wmde")

    def __call__(self, link: Link) -> EdgeFit:
        """Return a fit of the link in which only the chosen family has any prior weight."""
        sample = robust.Trimmed.of(link) if self.robust else robust.EdgeSample.of(link)
        fit = sample.posterior_modes()
        wiring = link.linker.wiring
        allowed = fit.prior.allowed
        sizes = np.array([choice.size for choice in wiring.choices])
        if len(allowed) > 1 and self._passes_for_independent(link):
            if sizes[allowed].all():
                raise ValueError("independence_alpha needs 'independence' among the families")
            allowed = allowed[sizes[allowed] == 0]
        penalties = self._penalties(sizes, len(link.pair[2]) + 1, sample.weights.sum())
        if len(allowed) > 1:
            rough = (penalties - 2 * sample.logliks(fit, allowed))[allowed]
            allowed = allowed[rough < rough.min() + _WITHIN_REACH]
        fit = (
            _invert_tau(sample, fit, allowed)
            if self.method == "itau"
            else sample.maximised(fit, allowed)
        )
        order = allowed[np.argsort((penalties - 2 * sample.logliks(fit, allowed))[allowed])]
        best = _most_wins(sample, fit, order, sizes) if self.criterion == "vuong" else order[0]
        if self.method == "wmde" and sizes[best]:
            distance = lattice_distance(link, wiring.choices[best], self.statistic, self.lattice)
            fit.modes[best, : sizes[best]] = _minimise(
                lambda x: distance(sample.parameters(best, x)), fit.modes[best, : sizes[best]]
            )
        only = np.where(np.arange(len(sizes)) == best, 0, -np.inf)
        return replace(fit, prior=fit.prior._replace(log_weights=only))

    def _passes_for_independent(self, link: Link) -> bool:
        """Return whether a test does not reject tau = 0. It uses the effective sample size."""
        if self.independence_alpha is None:
            return False
        n = worth_of(link.linker.weights)
        z = abs(link.tau) * np.sqrt(9 * n * (n - 1) / (2 * (2 * n + 5)))
        return 2 * special.ndtr(-z) > self.independence_alpha

    def _penalties(self, sizes: np.ndarray, tree: int, n: float) -> np.ndarray:
        """Return each family's penalty, which the criterion adds to -2 times the log-likelihood."""
        chance = np.where(sizes > 0, DEPENDENT**tree, 1 - DEPENDENT**tree)
        per_parameter = 2 if self.criterion == "aic" else np.log(n)
        return per_parameter * sizes - 2 * np.log(chance) * (self.criterion == "mbicv")


def _invert_tau(sample: robust.EdgeSample, fit: EdgeFit, candidates: np.ndarray) -> EdgeFit:
    """Estimate the candidates by inverting Kendall's tau, and return the fit, changed in place.

    Tau fixes the first coordinate. Any second coordinate maximises the likelihood given the first.
    """
    tau = sample.link.tau
    grid = np.linspace(-REACH, REACH, 4001)
    for code in candidates:
        choice = sample.link.linker.wiring.choices[code]
        x = fit.modes[code]
        if choice.size:
            taus = choice.sign * quantities_at(fit.prior.tables[code, :1], grid[:, None])[0]
            x[0] = np.interp(tau, taus, grid)
        if choice.size > 1:
            x[1] = _minimise(lambda y, c=code, x=x: -sample.loglik(c, np.r_[x[0], y])[0], x[1:2])[0]
    return fit


def _minimise(function: Callable[..., float], start: np.ndarray) -> np.ndarray:
    """Return the minimiser by Nelder-Mead, since a maximum over a lattice is not smooth."""
    start = np.clip(start, -3, 3)
    options = {
        "xatol": 1e-3,
        "fatol": np.inf,
        "initial_simplex": start + 0.3 * np.eye(len(start) + 1, len(start), -1),
    }
    return optimize.minimize(
        function, start, method="Nelder-Mead", bounds=[(-5, 5)] * len(start), options=options
    ).x


def _most_wins(
    sample: robust.EdgeSample, fit: EdgeFit, order: np.ndarray, sizes: np.ndarray
) -> int:
    """Return the family with the most wins less losses in Vuong tests against the others.

    The tests are at the 5% level. A tie goes to the family that comes first in `order`.
    """
    rows = [sample.terms(code, fit.modes[code]) for code in order]
    tests = [
        [
            vuong(one - other, sizes[a] - sizes[b], sample.weights)
            for b, other in zip(order, rows, strict=True)
        ]
        for a, one in zip(order, rows, strict=True)
    ]
    return order[(np.sign(tests) * (np.abs(tests) > stats.norm.ppf(0.975))).sum(axis=1).argmax()]
