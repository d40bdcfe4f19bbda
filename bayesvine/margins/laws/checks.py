"""Checks of a table against a `Law`. An error names the column, the value and the row."""

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.laws.regression import Cases, LawOnRows
from bayesvine.margins.laws.specification import Law
from bayesvine.messages import DataError, quoted, row_at

_FOR_LEVELS = ("bernoulli", "ordinal_probit")


def _refuse(is_wrong: np.ndarray, name: str, values: np.ndarray, rows: pd.Index, why: str) -> None:
    """Raise a `DataError` for the first wrong value, if there is one."""
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise DataError(
            f"column {quoted(name)} holds {values[row]:g} in {row_at(rows, row)}, {why}"
        )


def check_table(law: Law, name: str, rows: pd.DataFrame, columns: Columns) -> None:
    """Check the column `name`, and its law's covariates, exposure and censoring flags."""
    if name in columns.categories and law.name not in _FOR_LEVELS:
        raise DataError(
            f"column {quoted(name)} holds categories, which the law {law.name!r} cannot have; use "
            "'ranks', 'bernoulli' or 'ordinal_probit'"
        )
    for other in law.covariates:
        if rows[other].nunique() == 1:
            raise DataError(f"the covariate {quoted(other)} of {quoted(name)} is constant; drop it")
    for other in set(law._columns) - set(law.covariates):
        values = rows[other].to_numpy()
        if other in columns.categories and columns.categories[other].kind != "boolean":
            raise DataError(f"column {quoted(other)} must hold numbers or truth values, not labels")
        if other == law.exposure:
            _refuse(values <= 0, other, values, rows.index, "but an exposure must be above 0")
        else:
            is_wrong = ~np.isin(values, [0, 1])
            _refuse(is_wrong, other, values, rows.index, "but a censoring flag is 0 or 1")
    if law._flags and rows[list(law._flags)].any(axis=1).all():
        raise DataError(
            f"every value of {quoted(name)} is censored; set the flag to 1 in censored rows only"
        )


def check_values(regression: LawOnRows, cases: Cases, name: str, rows: pd.Index) -> None:
    """Check that every value is possible under the law."""
    law, distribution, values = regression.law, regression.distribution, cases.values
    both = cases.is_left_censored & cases.is_right_censored
    _refuse(both, name, values, rows, "which is flagged as censored on both sides")
    may_be_zero = law.zero_inflated | cases.is_right_censored
    is_possible = distribution.support.holds(values) | ((values == 0) & may_be_zero)
    # "At most 0" has no probability under a continuous law that starts at 0.
    is_possible &= (
        ~(cases.is_left_censored & (values == 0))
        | regression.has_atoms
        | (distribution.support.low < 0)
    )
    hint = "; for exact zeros, set zero_inflated=True" * bool((values[~is_possible] == 0).any())
    why = f"but the law {law.name!r} takes values in {distribution.support}{hint}"
    _refuse(~is_possible, name, values, rows, why)
    if law.name == "ordinal_probit":
        is_new = ~np.isin(values, regression.sample)
        _refuse(is_new, name, values, rows, "a level that the fitted rows do not have")
    elif distribution.is_discrete:
        why = f"but the law {law.name!r} takes whole numbers"
        _refuse(values != values.round(), name, values, rows, why)
