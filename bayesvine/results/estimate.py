"""The results of `estimate` and `estimate_series`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.arguments import Seed, count, recordable
from bayesvine.classical.edge_rules import EdgeRule
from bayesvine.classical.errors import parameters_of, sandwich_errors
from bayesvine.classical.parametrised import FixedFamilies, labelled
from bayesvine.classical.robust import stahel_donoho
from bayesvine.classical.solutions import Solution, Task
from bayesvine.copulas.rivals.draws import RivalDraws
from bayesvine.execution.jobs import replicated
from bayesvine.margins.base import MarginBlock
from bayesvine.margins.collection import by_name
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.margins.registry import restore_margin
from bayesvine.messages import counted
from bayesvine.model.blocks import Groups
from bayesvine.model.edge_priors import edge_priors
from bayesvine.model.priors import ESTIMATION_RANGES
from bayesvine.model.recording import parametrised_draws, with_data, with_margins
from bayesvine.numerics import threads
from bayesvine.results.fitted import Fitted
from bayesvine.results.posterior import Posterior
from bayesvine.vines.vine import Vine

_REPLICATIONS = 200
_BOOTSTRAP = (
    "The draws are parametric bootstrap replications of a point estimate, not a posterior. The "
    "structure and families are held fixed, and so are the quantiles of margins that are ranks."
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Fitted):
    """A point estimate of a copula and its margins, as `estimate` returns it.

    The functions for summaries, simulation, risk and portfolios accept it in place of a
    `Posterior`. They treat it as a posterior with a single draw. `load` reads a saved one.

    Attributes
    ----------
    structure : Structure
        The vine's trees. A `Rival` copula's has no edges.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("gaussian", 0.6).sample(1000, seed=1)
    >>> found = bv.estimate(u, families="gaussian")
    >>> found.params.round(1).tolist(), found.standard_errors.round(2).tolist()
    ([0.6], [0.02])
    """

    @staticmethod
    def _of(
        solution: Solution, groups: Groups, table: pd.DataFrame, settings: Mapping[str, Any]
    ) -> Estimate:
        """Return the result for a solution. `groups` hold its copula, as a single draw."""
        margins = [[margin.params for margin in solution.margins]]
        by_row = {"log_density": ("row", solution.log_density), "weight": ("row", solution.weights)}
        groups = _with_margin_parameters(groups, margins)
        groups = with_data(
            groups | {"estimate": xr.Dataset(by_row)}, table, settings["columns"]["others"]
        )
        parameters = [[*key, value] for key, value in parameters_of(solution).items()]
        details = {"rule": asdict(solution.rule), "parameters": parameters}
        estimate = Estimate(solution.copula.structure, groups, {**settings, "estimate": details})
        vars(estimate)["solution"] = solution  # fills the cache of that property
        return estimate

    @property
    def method(self) -> str:
        """The estimator that was used: "sequential", "mle", "itau", "wmle" or "wmde"."""
        return self.rule.method

    @cached_property
    def copula(self) -> Any:
        """The estimated copula: a `Vine`, an `EllipticalCopula` or an `ArchimedeanCopula`."""
        return self.dependence.for_users(0, 0)

    @property
    def vine(self) -> Vine:
        """The estimated copula as a `Vine`.

        An elliptical copula is a vine too. For an Archimedean copula, this raises a ValueError.
        """
        if not isinstance(self.copula, Vine):
            raise ValueError("an Archimedean copula is not a vine; use the attribute `copula`")
        return self.copula

    @property
    def loglik(self) -> float:
        """The log-likelihood, summed over the rows with their weights.

        It includes the log-density of any parametric margins.
        """
        return float(self.row_log_densities @ self.row_weights)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * len(self.params) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion. Lower is better."""
        return float(len(self.params) * np.log(self.row_weights.sum()) - 2 * self.loglik)

    @cached_property
    def params(self) -> pd.Series:
        """The estimated parameters, as a Series indexed by `edge` and `parameter`.

        The parameters of any parametric margins come last, with the variable's name as their
        `edge`.
        """
        entries = self._settings["estimate"]["parameters"]
        keys = [(edge, name) for edge, name, _ in entries]
        return labelled([value for *_, value in entries], keys).rename("estimate")

    @cached_property
    def standard_errors(self) -> pd.Series:
        """The standard errors of `params`, as a Series with the same index.

        They allow for the error in ranks and in estimated margins. The methods "sequential" and
        "mle" have sandwich standard errors, which are NaN for a parameter at a bound of its range.
        For the other methods, they come from 200 bootstrap resamples of the rows.
        """
        if self.has_sandwich_errors:
            errors = sandwich_errors(self.solution)
        else:
            resampled = replicated(_resampled, self, _REPLICATIONS, 0, None, True)
            errors = np.std(resampled, axis=0, ddof=1)
        return pd.Series(errors, self.params.index, name="standard_error")

    @cached_property
    def rejected(self) -> pd.DataFrame:
        """The rows that a robust method rejected as outliers, as a DataFrame of booleans.

        It has a column for each edge, and lists only the rows that were rejected on some edge.
        "wmle" leaves them out when it estimates that edge. "wmde" leaves them out only when it
        selects the family. For the other methods, the table is empty.
        """
        table = pd.DataFrame(False, self.data.index, self.draws.get_index("edge"))
        if self.rule.robust:
            for edge in table:
                scores = self.dependence.edge_scores(str(edge), self.solution.scores)
                table[edge] = ~stahel_donoho(scores).holds(scores)
        return table[table.any(axis=1)]

    def bootstrap(
        self,
        replications: int = _REPLICATIONS,
        *,
        cores: int | None = None,
        seed: Seed = None,
        progressbar: bool = True,
    ) -> Posterior:
        """Run a parametric bootstrap: simulate samples from the estimate, and estimate each.

        The margins are estimated again too. The structure and the families stay fixed.

        Parameters
        ----------
        replications : int, default 200
            The number of samples to simulate.
        cores : int, optional
            The number of processor cores to use. By default all are used, unless the work is too
            short to gain from that.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Without one, each call gives a different result.
        progressbar : bool, default True
            Whether to show a progress bar.

        Returns
        -------
        Posterior
            One chain whose draws are the replications, with "bootstrap" as its `method`. Analyses
            such as `efficient_frontier` accept it, so their bootstrap intervals can be compared
            with the Bayesian ones.

        Examples
        --------
        >>> import bayesvine as bv
        >>> u = bv.PairCopula("gaussian", 0.6).sample(200, seed=1)
        >>> replications = bv.estimate(u, families="gaussian").bootstrap(20, seed=1)
        >>> replications.idata["posterior"]["tau"].shape
        (1, 20, 1)
        """
        entropy = recordable(seed)
        replications = count(replications, "replications", 2)
        found = replicated(_simulated, self, replications, entropy, cores, progressbar)
        x, margins = zip(*found, strict=True)
        groups = parametrised_draws(self.solution.copula, np.array([x]))
        groups = _with_margin_parameters(groups, margins)
        groups = with_data(groups, self.table, self.columns.others)
        groups |= {name: group for name, group in self._groups.items() if name == "new_data"}
        settings = {key: value for key, value in self._settings.items() if key != "estimate"}
        settings |= {"method": "bootstrap", "seed": entropy, "approximations": [_BOOTSTRAP]}
        settings["estimator"] = asdict(self.rule)
        return Posterior(self.structure, groups, settings)

    # The rest serves the analyses, and is not part of the public interface.

    @cached_property
    def rule(self) -> EdgeRule:
        return EdgeRule(**self._settings["estimate"]["rule"])

    @property
    def has_sandwich_errors(self) -> bool:
        return self.method in ("sequential", "mle")

    @property
    def row_log_densities(self) -> np.ndarray:
        return self._groups["estimate"]["log_density"].values

    @property
    def row_weights(self) -> np.ndarray:
        return self._groups["estimate"]["weight"].values

    @cached_property
    @threads.using()
    def solution(self) -> Solution:
        """The estimate in the optimiser's coordinates.

        A file holds only the parameters, since a later release may use other coordinates. A loaded
        estimate is therefore optimised again here, with its structure and families fixed.
        """
        task = Task.of(list(map(EstimatedMargin.of, self.margins)), self.row_weights, self.rule)
        if isinstance(self.dependence, RivalDraws):
            return Solution.of_form(task, self.dependence.form_under(ESTIMATION_RANGES.nu))
        choices = self.dependence.choices
        prior = edge_priors(ESTIMATION_RANGES, [list(choices)])(self.structure.edges[0], 1)
        families = self.dependence.arrays["family"][0, 0].astype(np.int64)
        return Solution.of_form(
            task, FixedFamilies(self.structure, choices, families, prior.tables)
        )

    def simulated_again(self, rng: np.random.Generator) -> Solution:
        """Simulate a sample from this estimate, and return the estimate from that sample."""
        if any(margin.is_censored for margin in self.margins):
            raise ValueError(
                "a sample like a censored one cannot be simulated, since the model does not say "
                "where each row would be censored; use `standard_errors`, or `fit`"
            )
        return self._on_scores(self.draw().replicate(len(self.data), rng), self.row_weights)

    def _on_scores(self, scores: np.ndarray, weights: np.ndarray) -> Solution:
        """Return the estimate from the data that have these normal scores.

        If a margin has a filter, those data are one path in time that starts at the sample's end.
        """
        return self.solution.refitted(
            np.vstack([self.draw().as_sample(scores), self._others]), weights
        )

    @property
    def facts(self) -> list[str]:
        return [
            f"Estimate of {self.dependence.subject}, by {self.method!r}",
            f"log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; "
            f"{counted(len(self.params), 'parameter')}",
            *self.dependence.remarks,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.copula!r}"

    def _repr_html_(self) -> str:
        shown = self.copula if isinstance(self.copula, Vine) else self.params.to_frame()
        return super()._repr_html_() + shown._repr_html_()


def _with_margin_parameters(groups: Groups, margins: Sequence[Sequence[dict]]) -> Groups:
    """Add the margins' parameters to one chain of draws. `margins` is by draw and variable."""
    columns = [pd.DataFrame(list(column)) for column in zip(*margins, strict=True)]
    parameters = by_name(
        [{str(name): table[name].to_numpy() for name in table} for table in columns]
    )
    return groups | {"posterior": with_margins(groups["posterior"], parameters)}


def _simulated(estimate: Estimate, rng: np.random.Generator) -> list:
    """Return one parametric bootstrap replication: its coordinates and its margins' parameters."""
    found = estimate.simulated_again(rng)
    return [found.x.tolist(), [margin.params for margin in found.margins]]


def _resampled(estimate: Estimate, rng: np.random.Generator) -> list[float]:
    """Return the parameters that are estimated from one resample of the rows.

    The normal scores are resampled, because under a filter the data's own rows are not independent.
    """
    rows = rng.integers(len(estimate.data), size=len(estimate.data))
    found = estimate._on_scores(estimate.solution.scores[:, rows], estimate.row_weights[rows])
    return parameters_of(found).tolist()


@dataclass(frozen=True, eq=False, repr=False)
class SerialEstimate(Estimate):
    """The result of `estimate_series`.

    Its data are the table of the series' lags, on the uniform scale. It also keeps the series
    itself and its margin, which forecasts need.
    """

    @cached_property
    def series(self) -> np.ndarray:
        return self._groups["series"]["values"].values.copy()

    @property
    def _forecast_variables(self) -> tuple[str, ...]:
        return (self._settings["series"]["name"],)

    def _forecasting_margins(self, chain: int, draw: int) -> tuple[list[MarginBlock], list[dict]]:
        saved = self._settings["series"]
        return [restore_margin(saved["margin"], self.series)], [saved["parameters"]]

    @cached_property
    def standard_errors(self) -> NoReturn:
        self._refuse()

    def bootstrap(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise ValueError(
            "the rows of lags overlap, so errors that take them as independent would be wrong; "
            "use fit_series for intervals"
        )
