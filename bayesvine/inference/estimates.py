"""The result of `estimate`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.classical.errors import parameters_of, sandwich_errors
from bayesvine.classical.parametrised import FixedFamilies
from bayesvine.classical.robust import stahel_donoho
from bayesvine.classical.solutions import Solution
from bayesvine.data.messages import counted
from bayesvine.inference.fitted import Fitted
from bayesvine.inference.jobs import replicated
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.recording import parametrised_dataset
from bayesvine.inference.sampling import recordable
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.vine import Vine

_REPLICATIONS = 200
_BOOTSTRAP = (
    "The draws are parametric bootstrap replications of a point estimate, not a posterior. The "
    "structure and families are held fixed, and so are the quantiles of margins that are ranks."
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Fitted):
    """A point estimate. `estimate` makes one.

    Simulation, risk and portfolio functions take it as they take a posterior, and give one draw.
    """

    _solution: Solution = field(kw_only=True)

    @property
    def method(self) -> str:
        return self._solution.rule.method

    @cached_property
    def copula(self) -> Any:
        """A `Vine`, an `EllipticalCopula` or an `ArchimedeanCopula`."""
        return self._solution.copula.copula(self._solution.x)

    @property
    def vine(self) -> Vine:
        """The copula, if it is a vine."""
        if not isinstance(self.copula, Vine):
            raise ValueError("an Archimedean copula is not a vine; use the attribute `copula`")
        return self.copula

    @property
    def loglik(self) -> float:
        """Of all rows, with their weights. It includes that of any parametric margins."""
        return float(self._solution.log_density @ self._solution.weights)

    @property
    def aic(self) -> float:
        return 2 * self._solution.size - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(self._solution.size * np.log(self._solution.weights.sum()) - 2 * self.loglik)

    @cached_property
    def params(self) -> pd.Series:
        """By `edge` and `parameter`. A parametric margin's follow, under its variable's name."""
        return parameters_of(self._solution).rename("estimate")

    @cached_property
    def standard_errors(self) -> pd.Series:
        """In the order of `params`, allowing for ranks and for estimated margins.

        Likelihood estimates have sandwich errors, which are NaN at a bound of the range. The other
        methods are bootstrapped over 200 resamples of the rows.
        """
        if self.method in ("sequential", "mle"):
            errors = sandwich_errors(self._solution)
        else:
            resampled = replicated(_resampled, self, _REPLICATIONS, 0, None, True)
            errors = np.std(resampled, axis=0, ddof=1)
        return pd.Series(errors, self.params.index, name="standard_error")

    @cached_property
    def rejected(self) -> pd.DataFrame:
        """Row by edge: whether hard rejection left that row out. Only rows with any are listed.

        It does so for the parameters under "wmle", and for the choice of family under "wmde".
        """
        solution, vine = self._solution, self._solution.copula
        out = np.zeros((len(vine.edges), len(solution.weights)), bool)
        if solution.rule.robust and isinstance(vine, FixedFamilies):
            arguments = vine.dependence(solution.x).arguments(solution.scores)
            out = np.array([~stahel_donoho(z).holds(z) for z in arguments])
        rows = self._groups["observed_data"].get_index("row")
        table = pd.DataFrame(out.T, rows, self._draws.get_index("edge"))
        return table[table.any(axis=1)]

    def bootstrap(
        self,
        replications: int = _REPLICATIONS,
        *,
        cores: int | None = None,
        seed: Seed = None,
        progressbar: bool = True,
    ) -> Posterior:
        """Simulate from the estimate and estimate again, margins included.

        The replications come as a `Posterior`'s draws, with `method` "bootstrap". So every
        analysis, such as `efficient_frontier`, can be set beside the real posterior's.
        """
        entropy = recordable(seed)
        found = replicated(
            _parametric, self, count(replications, "replications", 2), entropy, cores, progressbar
        )
        x, margins = zip(*found, strict=True)
        settings = {"method": "bootstrap", "seed": entropy, "approximations": [_BOOTSTRAP]}
        draws = estimates_dataset(self._solution, np.array(x), margins)
        return Posterior(
            self.structure, {**self._groups, "posterior": draws}, {**self._settings, **settings}
        )

    def _replicate(self, rng: np.random.Generator) -> Solution:
        noise = rng.standard_normal(self._solution.scores.shape)
        data = self._as_data(self._copula(0, 0).scores(noise))
        return self._solution.refitted(data, self._solution.weights)

    def _as_data(self, scores: np.ndarray) -> np.ndarray:
        """Under a filter, the rows are one path that follows the sample."""
        forecasts = [m.model.forecast(m.params, None) for m in self._solution.margins]
        return np.array(
            [f.values(z[:, None])[:, 0] for f, z in zip(forecasts, scores, strict=True)]
        )

    def _facts(self) -> list[str]:
        return [
            f"Estimate of {self._subject}, by {self.method!r}",
            f"log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; "
            f"{counted(self._solution.size, 'parameter')}",
        ]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.copula!r}"

    def _repr_html_(self) -> str:
        shown = self.copula if isinstance(self.copula, Vine) else self.params.to_frame()
        return super()._repr_html_() + shown._repr_html_()


def estimates_dataset(
    solution: Solution, x: np.ndarray, margins: Sequence[Sequence[dict]]
) -> xr.Dataset:
    """One chain, from each replication's x and its margins' parameters."""
    names = dict.fromkeys(name for params in margins[0] for name in params)
    by_name = {
        name: np.array([[p.get(name, np.nan) for p in row] for row in margins]) for name in names
    }
    return parametrised_dataset(solution.copula, x[None], by_name)


def _parametric(estimate: Estimate, rng: np.random.Generator) -> list:
    found = estimate._replicate(rng)
    return [found.x.tolist(), [margin.params for margin in found.margins]]


def _resampled(estimate: Estimate, rng: np.random.Generator) -> list[float]:
    """The scores' rows are drawn, since under a filter the data's are not independent."""
    solution = estimate._solution
    rows = rng.integers(len(solution.weights), size=len(solution.weights))
    data = estimate._as_data(solution.scores[:, rows])
    return parameters_of(solution.refitted(data, solution.weights[rows])).tolist()
