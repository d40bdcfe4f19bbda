"""Columns that are censoring flags by their names alone: `X_below` and `X_above`."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayesvine.data.categories import Categories
from bayesvine.data.roles import Request, Role, Use
from bayesvine.messages import counted, quoted, warn

_ARGUMENTS = {"below": "left_censored", "above": "right_censored"}


def censoring_in(
    table: pd.DataFrame, categories: Mapping[str, Categories], request: Request
) -> tuple[dict[str, dict[str, str]], Request]:
    """Return each variable's flags by its margin's argument, and a request that reads them.

    A column that the user has named anywhere keeps the role that this gives it.
    """
    read = {use.column for use in request.uses}
    named = {*read, *request.variables, *request.expected}
    found: dict[str, dict[str, str]] = {}
    for flag in table.columns.difference(list(named), sort=False):
        variable, _, side = flag.rpartition("_")
        is_variable = variable in table and (variable not in read or variable in request.variables)
        if side not in _ARGUMENTS or not is_variable:
            continue
        if not table[flag].dropna().isin([0, 1]).all():
            continue
        if flag in categories and categories[flag].kind != "boolean":
            _warn_of_unused(flag, variable, "it holds labels; write it as 0 and 1")
        elif request.expected_of(variable).takes_censoring:
            found.setdefault(variable, {})[_ARGUMENTS[side]] = flag
            warn(
                f"took {quoted(flag)} as the censoring of {quoted(variable)}, which is {side} its "
                f"recorded value in {counted(int(table[flag].sum()), 'row')}; to fit it as a "
                f"variable instead, name it, as in margins={{{flag!r}: 'ranks'}}"
            )
        else:
            _warn_of_unused(
                flag,
                variable,
                "the margin names other flags, or it or the method takes none; give it as "
                f"{_ARGUMENTS[side]} to Ranks or a Law, in `fit` or with method='mle'",
            )
    uses = [Use(flag, Role.CENSORING, "margin") for by in found.values() for flag in by.values()]
    return found, replace(request, uses=[*request.uses, *uses])


def with_flags_filled(
    table: pd.DataFrame, censoring: Mapping[str, Mapping[str, str]]
) -> pd.DataFrame:
    """Return the table with a flag of 0 wherever a variable is missing, and so is not censored."""
    filled = {
        flag: table[flag].mask(table[variable].isna(), 0.0)
        for variable, flags in censoring.items()
        for flag in flags.values()
    }
    return table.assign(**filled) if filled else table


def _warn_of_unused(flag: str, variable: str, cause: str) -> None:
    warn(
        f"{quoted(flag)} looks like the censoring of {quoted(variable)}, but is fitted as a "
        f"variable and the limits as measurements, since {cause}"
    )
