"""The results of `estimate` and `estimate_series`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.arguments import Seed, count, recordable
from bayesvine.classical.errors import parameters_of, sandwich_errors
from bayesvine.classical.robust import stahel_donoho
from bayesvine.classical.solutions import Solution
from bayesvine.design.recording import GROUP as DESIGN
from bayesvine.design.recording import bootstrap_kind
from bayesvine.execution.jobs import replicated
from bayesvine.margins.collection import by_name
from bayesvine.model.blocks import Groups
from bayesvine.model.recording import parametrised_draws, with_data, with_margins
from bayesvine.results.estimate_contents import EstimateContents, SerialEstimateContents
from bayesvine.results.fitted import Fitted
from bayesvine.results.posterior import Posterior
from bayesvine.vines.vine import Vine

_REPLICATIONS = 200
_BOOTSTRAP = (
    "The draws are {} bootstrap replications of a point estimate, not a posterior. The "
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
    contents : EstimateContents
        The object that the package's analyses work with. Its members may change between releases.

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
        vars(estimate.contents)["solution"] = solution  # fills the cache of that property
        return estimate

    @cached_property
    def contents(self) -> EstimateContents:
        """The object that the package's analyses work with."""
        return EstimateContents(self.structure, self._groups, self._settings)

    @property
    def method(self) -> str:
        """The estimator that was used: "sequential", "mle", "itau", "wmle" or "wmde"."""
        return self.contents.rule.method

    @cached_property
    def copula(self) -> Any:
        """The estimated copula: a `Vine`, an `EllipticalCopula` or an `ArchimedeanCopula`."""
        return self.contents.dependence.for_users(0, 0)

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
        return self.contents.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return self.contents.aic

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion. Lower is better."""
        return self.contents.bic

    @property
    def params(self) -> pd.Series:
        """The estimated parameters, as a Series indexed by `edge` and `parameter`.

        The parameters of any parametric margins come last, with the variable's name as their
        `edge`.
        """
        return self.contents.params

    @cached_property
    def standard_errors(self) -> pd.Series:
        """The standard errors of `params`, as a Series with the same index.

        They allow for the error in ranks and in estimated margins, and for any weights, clusters or
        serial dependence. The methods "sequential" and "mle" have sandwich standard errors, which
        are NaN for a parameter at a bound of its range. For the other methods, they come from 200
        bootstrap resamples of the rows.
        """
        self.contents.check("errors of an estimate")
        if self.contents.has_sandwich_errors:
            errors = sandwich_errors(self.contents.solution, self.contents.design)
        else:
            resampled = replicated(_resampled, self.contents, _REPLICATIONS, 0, None, True)
            errors = np.std(resampled, axis=0, ddof=1)
        return pd.Series(errors, self.params.index, name="standard_error")

    @cached_property
    def rejected(self) -> pd.DataFrame:
        """The rows that a robust method rejected as outliers, as a DataFrame of booleans.

        It has a column for each edge, and lists only the rows that were rejected on some edge.
        "wmle" leaves them out when it estimates that edge. "wmde" leaves them out only when it
        selects the family. For the other methods, the table is empty.
        """
        table = pd.DataFrame(False, self.contents.data.index, self.contents.draws.get_index("edge"))
        if self.contents.rule.robust:
            for edge in table:
                scores = self.contents.dependence.edge_scores(
                    str(edge), self.contents.solution.scores
                )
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

        The margins are estimated again too. The structure and the families stay fixed. If the rows
        have sampling weights, clusters or serial dependence, nothing is simulated: each replication
        reweights the rows at random, and gives related rows alike weights.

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
        self.contents.check("errors of an estimate")
        entropy = recordable(seed)
        replications = count(replications, "replications", 2)
        found = replicated(_simulated, self.contents, replications, entropy, cores, progressbar)
        x, margins = zip(*found, strict=True)
        groups = parametrised_draws(self.contents.solution.copula, np.array([x]))
        groups = _with_margin_parameters(groups, margins)
        groups = with_data(groups, self.contents.table, self.contents.columns.others)
        groups |= {
            name: group for name, group in self._groups.items() if name in ("new_data", DESIGN)
        }
        settings = {key: value for key, value in self._settings.items() if key != "estimate"}
        note = _BOOTSTRAP.format(bootstrap_kind(self.contents.design))
        settings |= {"method": "bootstrap", "seed": entropy, "approximations": [note]}
        settings["estimator"] = asdict(self.contents.rule)
        return Posterior(self.structure, groups, settings)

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


def _simulated(estimate: EstimateContents, rng: np.random.Generator) -> list:
    """Return one bootstrap replication: its coordinates and its margins' parameters."""
    found = estimate.replicated(rng)
    return [found.x.tolist(), [margin.params for margin in found.margins]]


def _resampled(estimate: EstimateContents, rng: np.random.Generator) -> list[float]:
    """Return the parameters that are estimated from one resample of the rows.

    The normal scores are resampled, because under a filter the data's own rows are not independent.
    """
    if not estimate.design.is_simple:
        return parameters_of(estimate.replicated(rng)).tolist()
    rows = rng.integers(len(estimate.data), size=len(estimate.data))
    found = estimate.estimated_from_scores(
        estimate.solution.scores[:, rows], estimate.row_weights[rows]
    )
    return parameters_of(found).tolist()


@dataclass(frozen=True, eq=False, repr=False)
class SerialEstimate(Estimate):
    """The result of `estimate_series`."""

    @cached_property
    def contents(self) -> SerialEstimateContents:
        """The object that the package's analyses work with."""
        return SerialEstimateContents(self.structure, self._groups, self._settings)
