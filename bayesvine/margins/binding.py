"""From the `margins` argument to a margin for each column."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.data.likeness import looks_like_returns
from bayesvine.data.messages import listed, quoted, warn
from bayesvine.margins.base import MarginBlock
from bayesvine.margins.checks import FAILED_CHECK, autocorrelations, clustering, ljung_box
from bayesvine.margins.laws.block import LawMargin
from bayesvine.margins.laws.registry import LAWS, law_name
from bayesvine.margins.laws.specification import Law
from bayesvine.margins.parametric import FilteredRanks, FirstStage, Joint, Parametric
from bayesvine.margins.ranks import Ranks
from bayesvine.margins.registry import BLOCKS, SHORTHANDS
from bayesvine.margins.specification import Margin, checked_values

_AUTOMATIC = [
    Margin(*parts)
    for parts in product(
        ("constant", "ar1"), ("constant", "garch", "gjr", "egarch"), ("normal", "student", "skewt")
    )
]
_CLUSTERING_LEVEL = 1e-3  # the chance of a false alarm, for a whole table
_PERSISTENT = 0.3  # an autocorrelation at which the rows are worth about half as many


def margins_by_column(margins: Any, names: list[Any]) -> dict[str, Any]:
    """Return each column's `Margin`, `Law` or `Ranks`, or the name of its block, or "auto"."""
    given = margins if isinstance(margins, Mapping) else dict.fromkeys(names, margins)
    given = {str(name): spec for name, spec in given.items()}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"margins names {unknown[0]!r}, which is not among the columns {names}")
    return {name: _resolved(given.get(name, "ranks")) for name in names}


def _resolved(spec: Any) -> Any:
    if isinstance(spec, Margin | Law | Ranks):
        return spec
    known = [*SHORTHANDS, *BLOCKS, "auto"]
    if isinstance(spec, str) and spec in known:
        return SHORTHANDS.get(spec, spec)
    if isinstance(spec, str) and law_name(spec):
        return Law(spec)
    raise ValueError(
        f"unknown margins {spec!r}; choose from {', '.join(dict.fromkeys([*known, *LAWS]))}, or a "
        "Margin, a Law or Ranks"
    )


def allows_ties(spec: Any) -> bool:
    if isinstance(spec, Law):
        return LAWS[spec.name].is_discrete or spec.zero_inflated or bool(spec._flags)
    return isinstance(spec, Ranks)


def may_filter(specs: Mapping[str, Any]) -> bool:
    """Whether any of these margins may depend on the order of the rows."""
    return any(
        s == "auto" or (isinstance(s, Margin) and s._process.dynamic) for s in specs.values()
    )


def bind(
    table: pd.DataFrame, columns: Columns, specs: Mapping[str, Any], priors: Mapping[str, Any]
) -> dict[str, MarginBlock]:
    """Return the margin of each variable's observed values, in a table that has been checked."""
    blocks = {}
    for name, spec in specs.items():
        rows = table[table[name].notna().to_numpy()] if table[name].hasnans else table
        block = _block(spec, name, rows, columns, priors)
        blocks[name] = block.among(rows.to_numpy().T, len(specs))
    _check_prior_names(priors, blocks)
    return blocks


def _block(
    spec: Any, name: str, rows: pd.DataFrame, columns: Columns, priors: Mapping[str, Any]
) -> MarginBlock:
    column = rows[name]
    if isinstance(spec, Ranks):
        return spec._block(column)
    if spec in BLOCKS:
        return BLOCKS[spec](column.to_numpy(copy=True))
    laws = {key: law for key, law in priors.items() if not isinstance(law, Mapping)}
    own = priors.get(str(name))
    laws |= own if isinstance(own, Mapping) else {}
    if isinstance(spec, Law):
        return LawMargin.of(spec, name, rows, columns, laws)
    margin = _best_by_bic(column) if spec == "auto" else spec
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
        known = {name for m in among if m.problem is not None for name in m.problem.coordinates}
        if unknown := set(names) - known:
            raise ValueError(f"Priors(margins=...) names {min(unknown)!r}; {whose} {sorted(known)}")

    columns = {name: laws for name, laws in priors.items() if isinstance(laws, Mapping)}
    check(set(priors) - set(columns), models.values(), "these margins have")
    for name, laws in columns.items():
        if name not in models:
            raise ValueError(f"Priors(margins=...) names {name!r}, which is not among the columns")
        check(laws, [models[name]], f"the margin of {name!r} has")


def warn_of_serial_dependence(models: Mapping[str, MarginBlock], is_dated: bool) -> None:
    """Warn of columns that depend on their past, although their margins leave that out.

    In returns that shows as volatility clustering. Other columns are judged only if the rows have
    dates, since a table may just be sorted.
    """
    clusters, persists = {}, {}
    for name, model in models.items():
        if isinstance(model, LawMargin) or model.has_intervals or model.has_volatility_filter:
            continue
        scores = model.linearisation[0]  # after any filter of the mean
        if model.has_filter or looks_like_returns(model.values):
            clusters[name] = clustering(scores if model.has_filter else model.values)
        elif model.spec == "uniform":
            clusters[name] = clustering(model.values)
        elif is_dated and autocorrelations(scores, 1)[0] > _PERSISTENT:
            persists[name] = ljung_box(scores)
    level = _CLUSTERING_LEVEL / len(models)
    if found := {name: p for name, p in clusters.items() if p < level}:
        warn(
            f"the margins ignore volatility clustering in {listed(map(quoted, found))} (Ljung-Box "
            f"p = {max(*found.values(), 1e-99):.0e} or less), so intervals will be too narrow and "
            "risk will not be today's; use margins='garch' or 'auto' on the returns"
        )
    if following := [name for name, p in persists.items() if p < level]:
        warn(
            f"the values of {listed(map(quoted, following))} follow those of the rows before, "
            "which the margins take as independent, so intervals will be too narrow; use "
            "Margin(mean='ar1'), or rows further apart"
        )
