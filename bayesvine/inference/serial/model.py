"""`fit_series`: the posterior of a stationary D-vine on one series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from bayesvine.classical.laplace import fit_edge
from bayesvine.data.series import as_series
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.inference.locating import locate
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.priors import Priors
from bayesvine.inference.recording import data_groups
from bayesvine.inference.sampling import Model, check_sampling
from bayesvine.inference.serial.posterior import SerialPosterior, checked_lags
from bayesvine.inference.specification import Families, Specification
from bayesvine.numerics import threads
from bayesvine.vines.arguments import Seed
from bayesvine.vines.edges import edge_among
from bayesvine.vines.network import ONE_EDGE, Network
from bayesvine.vines.serial import SerialNetwork, lag_names, windows
from bayesvine.vines.structure import Structure


def fit_series(
    series: Any,
    lags: int = 3,
    margins: Any = "skewt",
    *,
    families: Families = DEFAULT_FAMILIES,
    priors: Priors | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: Seed = None,
    target_accept: float = 0.8,
    log_likelihood: bool = False,
    progressbar: bool = True,
) -> Posterior:
    """The posterior of a stationary Markov model of one series: a margin, and a copula a lag.

    Its edges are "t,t-1", "t,t-2|t-1", and so on. The likelihood is exact, and counts each value
    once. `forecast` and `log_predictive` look ahead from it.

    Parameters
    ----------
    series : Series, array, or table of one column
        Oldest first, and evenly spaced. Missing values are dropped, with a warning.
    lags : int
        How far back the next value depends on the past. A lag may turn out independent.
    margins : str or Margin
        The law of a single value: as in `fit`, but without a filter.
    families, priors, draws, tune, chains, cores, seed, target_accept, log_likelihood, progressbar
        As in `fit`. Lag k takes the prior of tree k.
    """
    check_sampling("joint", draws, tune, chains, cores, target_accept)
    with threads.using(cores):
        model = SerialModel(series, checked_lags(lags), margins, families, priors)
    return model.fit(
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        target_accept=target_accept,
        log_likelihood=log_likelihood,
        progressbar=progressbar,
    )


class _Labels(NamedTuple):
    names: Sequence[str]
    edges: Sequence[str]


class SerialModel(Model):
    def __init__(
        self, series: Any, lags: int, margins: Any, families: Families, priors: Priors | None
    ) -> None:
        self.structure, self._edge_count = Structure.dvine(lag_names(lags)), lags
        column = as_series(series, gaps=True)
        spec = Specification(column, margins, self.structure, families, priors, None, lags=lags)
        spec.options["lags"], self._spec = lags, spec
        edges = [edge for edge in self.structure.edges if "t" in edge.conditioned]
        for label in [*spec.priors.edges, *(families if isinstance(families, dict) else ())]:
            edge_among(edges, label)
        self._labels = _Labels(list(spec.table.columns), edges)

        network, one = SerialNetwork.of(spec.choices), Network(ONE_EDGE, spec.choices)
        pair, fits = windows(spec.margins.scores[0], 1), []
        for edge in edges:
            fits.append(fit := fit_edge(one, spec.prior(edge, edge.tree), pair))
            pair = network.next_lag(fit.best, fit.parameters(one, fit.best), pair)
        self._target = locate(network, fits, spec.margins)

    def _sampler(self, target_accept: float) -> Any:
        from bayesvine.inference.graph import build_whole_model
        from bayesvine.inference.steps import SerialSampler

        model = build_whole_model(self._target)
        return SerialSampler(model, self._target, self._labels, target_accept)

    def _posterior(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> Posterior:
        groups |= data_groups(self._spec.table, self._spec.choices)
        return SerialPosterior(self.structure, groups, settings)
