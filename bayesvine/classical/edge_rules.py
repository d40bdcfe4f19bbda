"""How a point estimate picks one edge's family and parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from bayesvine.classical import robust
from bayesvine.classical.distances import STATISTICS, lattice_distance
from bayesvine.classical.laplace import DEPENDENT, EdgeFit
from bayesvine.classical.likelihood_ratios import vuong
from bayesvine.classical.links import Link
from bayesvine.numerics.quantiles import REACH, quantities_at
from bayesvine.vines.arguments import count

METHODS = ("itau", "sequential", "mle", "wmle", "wmde")
CRITERIA = ("aic", "bic", "mbicv", "vuong")
BY_TAU = ("independence", "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1")
"""The families whose first coordinate is Kendall's tau itself."""

_WITHIN_REACH = 10.0  # in the criterion, at the posterior modes, of the best family


@dataclass(frozen=True)
class EdgeRule:
    """The arguments are those of `estimate`. The joint estimate starts from the sequential one."""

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
                f"independence_alpha is a size, such as 0.05, not {self.independence_alpha!r}"
            )
        count(self.lattice, "lattice", 3)

    @property
    def robust(self) -> bool:
        return self.method in ("wmle", "wmde")

    def __call__(self, link: Link) -> EdgeFit:
        """A fit in which only the chosen family has any prior weight."""
        sample = robust.Trimmed.of(link) if self.robust else robust.Sample.of(link)
        fit, network = sample.posterior_modes(), link.linker.network
        allowed = fit.prior.allowed
        sizes = np.array([choice.size for choice in network.choices])
        if len(allowed) > 1 and self._passes_for_independent(link):
            if sizes[allowed].all():
                raise ValueError("independence_alpha needs 'independence' among the families")
            allowed = allowed[sizes[allowed] == 0]
        penalties = self._penalties(sizes, len(link.pair[2]) + 1, sample.weights.sum())
        if len(allowed) > 1:
            rough = (penalties - 2 * sample.logliks(fit, allowed))[allowed]
            allowed = allowed[rough < rough.min() + _WITHIN_REACH]
        fit = (
            _inverted(sample, fit, allowed)
            if self.method == "itau"
            else sample.maximised(fit, allowed)
        )
        order = allowed[np.argsort((penalties - 2 * sample.logliks(fit, allowed))[allowed])]
        best = _most_wins(sample, fit, order, sizes) if self.criterion == "vuong" else order[0]
        if self.method == "wmde" and sizes[best]:
            distance = lattice_distance(link, network.choices[best], self.statistic, self.lattice)
            fit.modes[best, : sizes[best]] = _least(
                lambda x: distance(sample.parameters(best, x)), fit.modes[best, : sizes[best]]
            )
        only = np.where(np.arange(len(sizes)) == best, 0, -np.inf)
        return replace(fit, prior=fit.prior._replace(log_weights=only))

    def _passes_for_independent(self, link: Link) -> bool:
        """Kendall's test, with the effective number of rows."""
        if self.independence_alpha is None:
            return False
        n = link.linker.weights.sum() ** 2 / np.square(link.linker.weights).sum()
        z = abs(link.tau) * np.sqrt(9 * n * (n - 1) / (2 * (2 * n + 5)))
        return 2 * special.ndtr(-z) > self.independence_alpha

    def _penalties(self, sizes: np.ndarray, tree: int, n: float) -> np.ndarray:
        chance = np.where(sizes > 0, DEPENDENT**tree, 1 - DEPENDENT**tree)
        each = 2 if self.criterion == "aic" else np.log(n)
        return each * sizes - 2 * np.log(chance) * (self.criterion == "mbicv")


def _inverted(sample: robust.Sample, fit: EdgeFit, candidates: np.ndarray) -> EdgeFit:
    """Tau fixes the first coordinate, and any second one maximises the likelihood given that."""
    tau, grid = sample.link.tau, np.linspace(-REACH, REACH, 4001)
    for code in candidates:
        choice, x = sample.link.linker.network.choices[code], fit.modes[code]
        if choice.size:
            taus = choice.sign * quantities_at(fit.prior.tables[code, :1], grid[:, None])[0]
            x[0] = np.interp(tau, taus, grid)
        if choice.size > 1:
            x[1] = _least(lambda y, c=code, x=x: -sample.loglik(c, np.r_[x[0], y])[0], x[1:2])[0]
    return fit


def _least(function: Callable[..., float], start: np.ndarray) -> np.ndarray:
    """Without derivatives, since a maximum over a lattice has kinks."""
    start = np.clip(start, -3, 3)
    options = {
        "xatol": 1e-3,
        "fatol": np.inf,
        "initial_simplex": start + 0.3 * np.eye(len(start) + 1, len(start), -1),
    }
    return optimize.minimize(
        function, start, method="Nelder-Mead", bounds=[(-5, 5)] * len(start), options=options
    ).x


def _most_wins(sample: robust.Sample, fit: EdgeFit, order: np.ndarray, sizes: np.ndarray) -> int:
    """Wins less losses in Vuong's tests against all the others. A tie goes by `order`."""
    rows = [sample.terms(code, fit.modes[code]) for code in order]
    tests = [
        [
            vuong(one - other, sizes[a] - sizes[b], sample.weights)
            for b, other in zip(order, rows, strict=True)
        ]
        for a, one in zip(order, rows, strict=True)
    ]
    return order[(np.sign(tests) * (np.abs(tests) > stats.norm.ppf(0.975))).sum(axis=1).argmax()]
