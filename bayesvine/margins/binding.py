"""Turn the `margins` argument into a margin block for each column."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.checks import FAILED_CHECK, FAULTS
from bayesvine.margins.empirical.specification import Ranks
from bayesvine.margins.filters.block import FilteredRanks, FirstStage, Joint, Parametric
from bayesvine.margins.filters.specification import Margin, checked_values
from bayesvine.margins.laws.block import LawMargin
from bayesvine.margins.laws.registry import LAWS, law_name
from bayesvine.margins.laws.specification import Law
from bayesvine.margins.registry import BLOCKS, SHORTHANDS
from bayesvine.messages import listed, quoted, warn

_AUTOMATIC = [
    Margin(*parts)
    for parts in product(
        ("constant", "ar1"), ("constant", "garch", "gjr", "egarch"), ("normal", "student", "skewt")
    )
]
_AS_LAWS = [Margin(), Margin(innovations="student")]  # the same distributions as those Laws


def resolved(spec: Any) -> Any:
    """Return a column's `Margin`, `Law` or `Ranks`, or the name of its block, or "auto"."""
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
    """Return whether a margin is meant for a column with many tied values."""
    if isinstance(spec, Law):
        return LAWS[spec.name].is_discrete or spec.zero_inflated or bool(spec._flags)
    return isinstance(spec, Ranks)


def takes_censoring(spec: Any) -> bool:
    """Return whether `censored` can give this margin the flags that a table holds."""
    if isinstance(spec, Law | Ranks):
        return not spec._flags and getattr(spec, "name", "") != "bernoulli"
    return spec in _AS_LAWS


def censored(spec: Any, flags: Mapping[str, Any]) -> Any:
    """Return the margin with these columns as its `left_censored` and `right_censored`."""
    return replace(Law(spec.innovations) if spec in _AS_LAWS else spec, **flags)


def may_filter(spec: Any) -> bool:
    """Return whether a margin may depend on the order of the rows."""
    return spec == "auto" or (isinstance(spec, Margin) and spec._process.dynamic)


def bind(
    table: pd.DataFrame, columns: Columns, specs: Mapping[str, Any], priors: Mapping[str, Any]
) -> dict[str, MarginBlock]:
    """Return the margin of each variable's observed values, in a table that has been checked."""
    blocks = {}
    for name, spec in specs.items():
        rows = table[table[name].notna().to_numpy()] if table[name].hasnans else table
        block = _block(spec, name, rows, columns, priors)
        blocks[name] = block.with_table(rows.to_numpy().T, len(specs))
    _check_prior_names(priors, blocks)
    return blocks


def _block(
    spec: Any, name: str, rows: pd.DataFrame, columns: Columns, priors: Mapping[str, Any]
) -> MarginBlock:
    column = rows[name]
    if isinstance(spec, Ranks):
        return spec._block(name, rows, columns)
    if spec in BLOCKS:
        return BLOCKS[spec](column.to_numpy(copy=True))
    # Priors for this column override those for all columns.
    column_priors = {key: law for key, law in priors.items() if not isinstance(law, Mapping)}
    if isinstance(for_column := priors.get(str(name)), Mapping):
        column_priors |= for_column
    if isinstance(spec, Law):
        return LawMargin.of(spec, name, rows, columns, column_priors)
    margin = _best_by_bic(column) if spec == "auto" else spec
    return _treatment(margin)(checked_values(margin, column), margin, column_priors)


def _treatment(margin: Margin) -> type[Parametric]:
    """Return the class of block that fits this margin."""
    if margin.innovations == "ranks":
        return FilteredRanks
    return Joint if margin._process.joint else FirstStage


def _best_by_bic(column: pd.Series) -> Margin:
    """Return the automatic margin with the lowest BIC, and warn if it fails a check."""
    affordable = [m for m in _AUTOMATIC if 3 * len(m._process.coordinates) <= len(column)]
    best = min((margin.fit(column) for margin in affordable), key=lambda fit: fit.bic)
    if (failed := best.checks[best.checks < FAILED_CHECK]).size:
        faults = listed(f"{FAULTS[str(name)]} ({name} = {p:.1g})" for name, p in failed.items())
        warn(
            f"the best automatic margin of {quoted(column.name)} ({best.margin}) still fails the "
            f"residual checks, which find {faults}; take out any trend or season first, or try a "
            "Margin with more lags, long memory or innovations='ranks'"
        )
    return best.margin


def _check_prior_names(priors: Mapping[str, Any], blocks: Mapping[str, MarginBlock]) -> None:
    """Raise if `Priors(margins=...)` names a column or a parameter that does not exist."""

    def check(names: Any, among: Any, whose: str) -> None:
        known = {
            name
            for block in among
            if block.likelihood is not None
            for name in block.likelihood.coordinates
        }
        if unknown := set(names) - known:
            raise ValueError(f"Priors(margins=...) names {min(unknown)!r}; {whose} {sorted(known)}")

    columns = {
        name: column_priors
        for name, column_priors in priors.items()
        if isinstance(column_priors, Mapping)
    }
    check(set(priors) - set(columns), blocks.values(), "these margins have")
    for name, column_priors in columns.items():
        if name not in blocks:
            raise ValueError(f"Priors(margins=...) names {name!r}, which is not among the columns")
        check(column_priors, [blocks[name]], f"the margin of {name!r} has")
