"""From the `margins` argument to a margin for each column."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from bayesvine.data.messages import listed, quoted, warn
from bayesvine.margins.base import MarginBlock
from bayesvine.margins.checks import FAILED_CHECK, clustering
from bayesvine.margins.parametric import FilteredRanks, FirstStage, Joint, Parametric
from bayesvine.margins.registry import BLOCKS, SHORTHANDS
from bayesvine.margins.specification import Margin, checked_values

_AUTOMATIC = [
    Margin(*parts)
    for parts in product(
        ("constant", "ar1"), ("constant", "garch", "gjr", "egarch"), ("normal", "student", "skewt")
    )
]
_CLUSTERING_LEVEL = 1e-3  # the chance of a false alarm, for a whole table


def margins_by_column(margins: Any, names: list[Any]) -> dict[str, Any]:
    """Return each column's `Margin`, or the name of its block, or "auto"."""
    given = margins if isinstance(margins, Mapping) else dict.fromkeys(names, margins)
    given = {str(name): spec for name, spec in given.items()}
    known = [*BLOCKS, *SHORTHANDS, "auto"]
    for name, spec in given.items():
        if name not in names:
            raise ValueError(f"margins names {name!r}, which is not among the columns {names}")
        if not isinstance(spec, Margin) and not (isinstance(spec, str) and spec in known):
            raise ValueError(
                f"unknown margins {spec!r}; choose from {', '.join(known)}, or a Margin"
            )
    return {
        name: SHORTHANDS.get(spec, spec)
        for name, spec in (dict.fromkeys(names, "ranks") | given).items()
    }


def may_filter(specs: Mapping[str, Any]) -> bool:
    """Whether any of these margins may depend on the order of the rows."""
    return any(
        s == "auto" or (isinstance(s, Margin) and s._process.dynamic) for s in specs.values()
    )


def bind(
    table: pd.DataFrame, specs: Mapping[str, Any], priors: Mapping[str, Any], two_stage: bool
) -> dict[str, MarginBlock]:
    """Return the margin block of each column of a table that has been checked."""
    blocks = {name: _block(specs[name], table[name], priors) for name in specs}
    columns = table.to_numpy().T
    blocks = {name: block.among(columns) for name, block in blocks.items()}
    _check_prior_names(priors, blocks)
    return {name: block.held_fixed() for name, block in blocks.items()} if two_stage else blocks


def _block(spec: Any, column: pd.Series, priors: Mapping[str, Any]) -> MarginBlock:
    if spec in BLOCKS:
        return BLOCKS[spec](column.to_numpy(copy=True))
    margin = _best_by_bic(column) if spec == "auto" else spec
    laws = {name: law for name, law in priors.items() if not isinstance(law, Mapping)}
    own = priors.get(str(column.name))
    laws |= own if isinstance(own, Mapping) else {}
    return _treatment(margin)(checked_values(margin, column), margin, laws)


def _treatment(margin: Margin) -> type[Parametric]:
    if margin.innovations == "ranks":
        return FilteredRanks
    return Joint if margin._process.joint else FirstStage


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


def _check_prior_names(priors: Mapping[str, Any], models: Mapping[str, MarginBlock]) -> None:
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


def warn_of_clustering(models: Mapping[str, MarginBlock]) -> None:
    """Warn of columns whose volatility clusters although their margin takes it as constant."""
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
