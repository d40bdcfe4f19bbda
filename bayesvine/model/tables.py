"""Checks the user's table against `margins`, and gives each variable its margin block."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from bayesvine.data import DataError, log_returns, prepare_table
from bayesvine.data.categories import Categories, categories_in, coded_table
from bayesvine.data.columns import Columns
from bayesvine.data.doubts import columns_like_prices, market_faults, near_copies, one_asset
from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.data.prepare import prepare_series
from bayesvine.data.series import as_series, in_time_order
from bayesvine.data.table import dates_of, warn_of_numbered_columns
from bayesvine.families.base import MAX_TAU
from bayesvine.margins import binding
from bayesvine.margins.base import MarginBlock
from bayesvine.margins.gaps import with_gaps
from bayesvine.margins.laws.specification import Law
from bayesvine.messages import kept_warnings, listed, notes_of, quoted, warn_of
from bayesvine.model.combinations import NEED_EXACT_CELLS, check_combination
from bayesvine.model.priors import Priors

_MISSING = ("drop", "impute")


class Table(NamedTuple):
    """The user's data, before their rows are checked.

    Attributes
    ----------
    rows : DataFrame
        The data, with any categories coded as numbers.
    columns : Columns
        The role of each column: a variable of the copula, or another column such as a covariate.
    margins : dict
        The margin that was asked for, by variable.
    """

    rows: pd.DataFrame
    columns: Columns
    margins: dict[str, Any]

    @classmethod
    def of(
        cls,
        data: Any,
        margins: Any,
        in_structure: Collection[str],
        missing: str,
        of_dependence: Collection[str] = (),
    ) -> "Table":
        """Code the data as numbers, and decide which columns are the copula's variables.

        A column that a `Law` reads, or one of the covariates `of_dependence` that a `Dynamics`
        names, is a variable only if it is also `in_structure`. Every other column is a variable.
        """
        if missing not in _MISSING:
            raise ValueError(f"missing must be one of {_MISSING}, not {missing!r}")
        asked = margins.values() if isinstance(margins, Mapping) else [margins]
        laws = [spec for spec in asked if isinstance(spec, Law)]
        read_by = {name: "Law" for law in laws for name in law._columns}
        read_by |= dict.fromkeys(of_dependence, "Dynamics")
        covariates = {name for law in laws for name in law.covariates} | set(of_dependence)
        categories = {
            name: own
            for name, own in categories_in(data).items()
            if name in covariates or not (own.kind == "unordered" and own.are_numbers)
        }
        rows = coded_table(data, categories)
        warn_of_numbered_columns(data)
        if unknown := [name for name in read_by if name not in rows.columns]:
            raise ValueError(
                f"a {read_by[unknown[0]]} names {unknown[0]!r}, which is not among the columns "
                f"{list(rows.columns)}"
            )
        others = tuple(
            name for name in rows.columns if name in read_by and name not in in_structure
        )
        variables = tuple(name for name in rows.columns if name not in others)
        if isinstance(margins, Mapping) and (both := set(map(str, margins)) & set(others)):
            raise ValueError(
                f"{min(both)!r} has a margin, but a {read_by[min(both)]} reads it; it is a "
                "variable too only if an explicit Structure contains it"
            )
        specs = binding.margins_by_column(margins, list(variables))
        _check_order(variables, categories)
        _check_covariates_of_laws(specs)
        _check_covariates_of_dependence(specs, of_dependence)
        columns = Columns(variables, others, categories, missing == "impute", tuple(read_by))
        return cls(rows, columns, specs)

    def bound(
        self, priors: Priors, features: Collection[str]
    ) -> tuple[pd.DataFrame, list[MarginBlock]]:
        """Check the rows and fit the margins. Return the usable rows, and the margins' blocks."""
        specs = self.margins
        needs_exact = bool(set(features) & NEED_EXACT_CELLS)
        allowing_ties = [name for name in specs if binding.allows_ties(specs[name])]
        rows = prepare_table(
            self.rows,
            uniform=[name for name in specs if specs[name] == "uniform"],
            columns=self.columns,
            expects_ties=[] if needs_exact else allowing_ties,
        )
        rows = in_time_order(rows) if binding.may_filter(specs) else rows
        warn_of(near_copies(rows[list(specs)], MAX_TAU))
        observed = binding.bind(rows, self.columns, specs, priors.margins)
        blocks = _adapted_blocks(observed, rows, features)
        binding.warn_of_serial_dependence(observed, is_dated=dates_of(rows.index) is not None)
        return rows, blocks


def doubts_about(data: pd.DataFrame) -> list[str]:
    """Return the warnings that any fit would give about a table's numbers.

    Warnings that the table already carries from being read are left out. If it holds prices, their
    returns are checked too.
    """
    table = data.select_dtypes("number")
    with warnings.catch_warnings(action="ignore"), kept_warnings(notes_of(data)) as kept:
        known = len(kept)
        try:
            rows = prepare_table(table, expects_ties=list(table.columns))
            warn_of(near_copies(rows, MAX_TAU))
        except DataError as error:
            warn_of(one_asset(table.columns), [f"a fit would be refused: {error}"])
        positive = table.where(table > 0).loc[:, (table <= 0).mean() < 0.05]
        if len(table) >= MIN_ROWS and len(columns_like_prices(positive)):
            warn_of(_faults_of_prices(table[positive.columns]))
    return kept[known:]


def _faults_of_prices(prices: pd.DataFrame) -> Iterator[str]:
    """Yield the warnings about the returns of these prices."""
    try:
        returns = log_returns(prices, gaps="span")
    except DataError as error:
        yield f"returns cannot be taken: {error}"
    else:
        yield from market_faults(returns)
        yield from near_copies(returns, MAX_TAU)


def bind_series(
    series: Any, margins: Any, priors: Priors, two_stage: bool, lags: int
) -> tuple[pd.DataFrame, list[MarginBlock]]:
    """Check one series and fit its margin. Return the usable rows, and the margin's block.

    The margin can have no filter, because the copula models the dependence on the past.
    """
    column = as_series(series, gaps=True)
    name: Any = column.name
    specs = binding.margins_by_column(margins, [name])
    features = {"series", "two_stage"} if two_stage else {"series"}
    has_columns = isinstance(specs[name], Law) and specs[name]._columns
    check_combination(features | {"filter"} if binding.may_filter(specs) else ())
    check_combination(features | {"covariates"} if has_columns else ())
    rows = prepare_series(column, lags, uniform="uniform" in specs.values()).to_frame()
    blocks = binding.bind(rows, Columns((name,)), specs, priors.margins)
    return rows, _adapted_blocks(blocks, rows, features)


def _adapted_blocks(
    observed: Mapping[str, MarginBlock], rows: pd.DataFrame, features: Collection[str]
) -> list[MarginBlock]:
    """Adapt the margins to the features asked for, and to any gaps in their columns."""
    blocks = []
    for name, block in observed.items():
        block = block.with_shared_scores() if set(features) & NEED_EXACT_CELLS else block
        block = block.held_fixed() if "two_stage" in features else block
        blocks.append(with_gaps(block, rows[name].notna().to_numpy()))
    check_combination({*features, "intervals"} if any(b.has_intervals for b in blocks) else ())
    return blocks


def _check_order(variables: Collection[str], categories: Mapping[str, Categories]) -> None:
    """Refuse a variable whose categories have no order, since it has no ranks."""
    for name in variables:
        if name in categories and not categories[name].has_order:
            levels = categories[name].levels
            raise DataError(
                f"column {quoted(name)} has {len(levels):,} categories with no order "
                f"({listed(map(quoted, levels), 4)}), so it has no ranks; make it an ordered "
                "categorical or a covariate of a Law, convert it to numbers, or drop it"
            )


def _check_covariates_of_laws(specs: Mapping[str, Any]) -> None:
    """Refuse a variable that is a covariate of one `Law`, and has covariates in its own.

    Simulation needs every covariate's value before the values that depend on it.
    """
    dependent = {
        name: own for name, own in specs.items() if isinstance(own, Law) and own._predictors
    }
    for name, law in dependent.items():
        if chained := [own for own in law._predictors if own in dependent]:
            raise ValueError(
                f"{chained[0]!r} is a covariate of {name!r}, so its own margin cannot have any"
            )
    if dependent and any(getattr(spec, "spillover", False) for spec in specs.values()):
        check_combination({"covariates", "spillover"})


def _check_covariates_of_dependence(
    specs: Mapping[str, Any], of_dependence: Collection[str]
) -> None:
    """Refuse a covariate of tau whose own `Law` has another variable as a covariate.

    That variable may depend on tau, which would make the model circular.
    """
    for name in of_dependence:
        law = specs.get(name)
        if isinstance(law, Law) and (looped := [own for own in law._predictors if own in specs]):
            raise ValueError(
                f"{name!r} is a covariate of the dependence, so its own margin cannot have the "
                f"variable {looped[0]!r} as a covariate: each could depend on the other"
            )
