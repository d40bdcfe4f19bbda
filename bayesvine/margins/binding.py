"""From the `margins` argument to a margin for each column."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data import as_table, prepare_table
from bayesvine.data.messages import listed, quoted, warn
from bayesvine.data.prepare import prepare_series
from bayesvine.data.series import as_series, in_time_order
from bayesvine.margins.base import MarginModel
from bayesvine.margins.checks import FAILED_CHECK, clustering
from bayesvine.margins.nonparametric import Pseudo, Ranks, Uniform
from bayesvine.margins.parametric import (
    TREATMENTS,
    FilteredRanks,
    FirstStage,
    Fixed,
    FixedRanks,
    Joint,
    Parametric,
)
from bayesvine.margins.specification import Margin, checked_values

_NONPARAMETRIC: dict[str, type[Ranks | Pseudo | Uniform]] = {
    "ranks": Ranks,
    "pseudo": Pseudo,
    "uniform": Uniform,
}
_NAMED = {
    "normal": Margin(),
    "skewt": Margin(innovations="skewt"),
    "garch": Margin("ar1", "gjr", "skewt"),
}
_AUTOMATIC = [
    Margin(*parts)
    for parts in product(
        ("constant", "ar1"), ("constant", "garch", "gjr", "egarch"), ("normal", "student", "skewt")
    )
]
_CLUSTERING_LEVEL = 1e-3  # the chance of a false alarm, for a whole table


def bind_table(
    data: Any, margins: Any, priors: Mapping[str, Any], two_stage: bool
) -> tuple[pd.DataFrame, list[MarginModel]]:
    """The table's complete rows, checked, and its margins."""
    table = as_table(data)
    specs = _by_column(margins, list(table.columns))
    table = prepare_table(table, uniform=[name for name in specs if specs[name] == "uniform"])
    if any(s == "auto" or (isinstance(s, Margin) and s._process.dynamic) for s in specs.values()):
        table = in_time_order(table)
    models = {name: _bind(specs[name], table[name], priors, two_stage) for name in specs}
    _check_prior_names(priors, models)
    _warn_of_clustering(models)
    return table, list(models.values())


def bind_series(
    data: Any, margins: Any, priors: Mapping[str, Any], two_stage: bool, lags: int
) -> tuple[pd.DataFrame, list[MarginModel]]:
    """The same for one series, whose dependence on its past is left to a vine."""
    ((name, spec),) = _by_column(margins, [as_series(data, gaps=True).name]).items()
    if spec == "auto" or (isinstance(spec, Margin) and spec._process.dynamic):
        raise ValueError(
            "a serial vine models the dependence in time itself, so its margin has no filter; "
            "use 'skewt', 'normal' or 'ranks', or give it a filter's residuals"
        )
    series = prepare_series(data, lags, uniform=spec == "uniform")
    models = {name: _bind(spec, series, priors, two_stage)}
    _check_prior_names(priors, models)
    return series.to_frame(), list(models.values())


def rebind(spec: Any, values: np.ndarray) -> MarginModel:
    """The margin of a finished fit, from its `spec`."""
    if isinstance(spec, str):
        return _NONPARAMETRIC[spec](values)
    parts = dict(spec)
    return TREATMENTS[parts.pop("treatment")](values, Margin(**parts))


def _by_column(margins: Any, names: list[Any]) -> dict[str, Any]:
    given = margins if isinstance(margins, Mapping) else dict.fromkeys(names, margins)
    given = {str(name): spec for name, spec in given.items()}
    known = [*_NONPARAMETRIC, *_NAMED, "auto"]
    for name, spec in given.items():
        if name not in names:
            raise ValueError(f"margins names {name!r}, which is not among the columns {names}")
        if not isinstance(spec, Margin) and not (isinstance(spec, str) and spec in known):
            raise ValueError(
                f"unknown margins {spec!r}; choose from {', '.join(known)}, or a Margin"
            )
    return {
        name: _NAMED.get(spec, spec)
        for name, spec in (dict.fromkeys(names, "ranks") | given).items()
    }


def _bind(spec: Any, column: pd.Series, priors: Mapping[str, Any], two_stage: bool) -> MarginModel:
    if spec in _NONPARAMETRIC:
        kind = Pseudo if two_stage and spec == "ranks" else _NONPARAMETRIC[spec]
        return kind(column.to_numpy(copy=True))
    margin = _best_by_bic(column) if spec == "auto" else spec
    laws = {name: law for name, law in priors.items() if not isinstance(law, Mapping)}
    own = priors.get(str(column.name))
    laws |= own if isinstance(own, Mapping) else {}
    return _treatment(margin, two_stage)(checked_values(margin, column), margin, laws)


def _treatment(margin: Margin, two_stage: bool) -> type[Parametric]:
    if margin.innovations == "ranks":
        return FixedRanks if two_stage else FilteredRanks
    return Fixed if two_stage else Joint if margin._process.joint else FirstStage


def _best_by_bic(column: pd.Series) -> Margin:
    affordable = [m for m in _AUTOMATIC if 3 * len(m._process.coordinates) <= len(column)]
    best = min((margin.fit(column) for margin in affordable), key=lambda fit: fit.bic)
    if (failed := best.checks[best.checks < FAILED_CHECK]).size:
        warn(
            f"the best automatic margin of {quoted(column.name)} ({best.margin}) still fails "
            f"{listed(f'{name} = {p:.1g}' for name, p in failed.items())}; try a Margin with "
            "more lags, long memory or innovations='ranks'"
        )
    return best.margin


def _check_prior_names(priors: Mapping[str, Any], models: Mapping[str, MarginModel]) -> None:
    def check(names: Any, among: Any, whose: str) -> None:
        known = {name for m in among if isinstance(m, Parametric) for name in m.process.coordinates}
        if unknown := set(names) - known:
            raise ValueError(f"Priors(margins=...) names {min(unknown)!r}; {whose} {sorted(known)}")

    columns = {name: laws for name, laws in priors.items() if isinstance(laws, Mapping)}
    check(set(priors) - set(columns), models.values(), "these margins have")
    for name, laws in columns.items():
        if name not in models:
            raise ValueError(f"Priors(margins=...) names {name!r}, which is not among the columns")
        check(laws, [models[name]], f"the margin of {name!r} has")


def _warn_of_clustering(models: Mapping[str, MarginModel]) -> None:
    ignoring = {}
    for name, model in models.items():
        if not isinstance(model, Parametric):
            ignoring[name] = clustering(model.values)
        elif model.margin.volatility == "constant":
            ignoring[name] = clustering(model.linearisation[0])  # after any filter of the mean
    if found := {name: p for name, p in ignoring.items() if p < _CLUSTERING_LEVEL / len(models)}:
        warn(
            f"the margins ignore volatility clustering in {listed(map(quoted, found))} (Ljung-Box "
            f"p = {max(*found.values(), 1e-99):.0e} or less), so intervals will be too narrow and "
            "risk will not be today's; use margins='garch' or 'auto' on the returns"
        )
