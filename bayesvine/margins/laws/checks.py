"""The values that a law refuses, each named with its row."""

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.data.messages import DataError, quoted, row_at
from bayesvine.margins.laws.regression import Cases, Regression
from bayesvine.margins.laws.specification import Law

_FOR_LEVELS = ("bernoulli", "ordinal_probit")


def _refuse(is_wrong: np.ndarray, name: str, values: np.ndarray, rows: pd.Index, why: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise DataError(
            f"column {quoted(name)} holds {values[row]:g} in {row_at(rows, row)}, {why}"
        )


def check_table(law: Law, name: str, rows: pd.DataFrame, columns: Columns) -> None:
    """Check the columns that the law of `name` reads."""
    if name in columns.categories and law.name not in _FOR_LEVELS:
        raise DataError(
            f"column {quoted(name)} holds categories, which the law {law.name!r} cannot have; use "
            "'ranks', 'bernoulli' or 'ordinal_probit'"
        )
    for own in law.covariates:
        if rows[own].nunique() == 1:
            raise DataError(f"the covariate {quoted(own)} of {quoted(name)} is constant; drop it")
    for own in set(law._columns) - set(law.covariates):
        values = rows[own].to_numpy()
        if own in columns.categories and columns.categories[own].kind != "boolean":
            raise DataError(f"column {quoted(own)} must hold numbers or truth values, not labels")
        if own == law.exposure:
            _refuse(values <= 0, own, values, rows.index, "but an exposure must be above 0")
        else:
            _refuse(~np.isin(values, [0, 1]), own, values, rows.index, "but a flag is 0 or 1")
    if law._flags and rows[list(law._flags)].any(axis=1).all():
        raise DataError(
            f"every value of {quoted(name)} is censored; a flag is 1 in the censored rows only"
        )


def check_values(regression: Regression, cases: Cases, name: str, rows: pd.Index) -> None:
    """Check that the law can have these values."""
    law, distribution, values = regression.law, regression.distribution, cases.values
    both = cases.is_left_censored & cases.is_right_censored
    _refuse(both, name, values, rows, "which is flagged as censored on both sides")
    may_be_zero = law.zero_inflated | cases.is_right_censored
    is_possible = distribution.support.holds(values) | ((values == 0) & may_be_zero)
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
