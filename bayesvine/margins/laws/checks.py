"""Checks of a table against a `Law`. An error names the column, the value and the row."""

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.laws.regression import Cases, LawOnRows
from bayesvine.margins.laws.specification import Law
from bayesvine.margins.other_columns import BOTH_SIDES, check_flags, numbers_in, refuse_any
from bayesvine.messages import DataError, quoted

_FOR_LEVELS = ("bernoulli", "ordinal_probit")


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
    if law.exposure is not None:
        values = numbers_in(law.exposure, rows, columns)
        refuse_any(values <= 0, law.exposure, values, rows.index, "but an exposure must be above 0")
    check_flags(name, law._flags, rows, columns)


def check_values(regression: LawOnRows, cases: Cases, name: str, rows: pd.Index) -> None:
    """Check that every value is possible under the law."""
    law, distribution, values = regression.law, regression.distribution, cases.values
    both = cases.is_left_censored & cases.is_right_censored
    refuse_any(both, name, values, rows, BOTH_SIDES)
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
    refuse_any(~is_possible, name, values, rows, why)
    if law.name == "ordinal_probit":
        is_new = ~np.isin(values, regression.sample)
        refuse_any(is_new, name, values, rows, "a level that the fitted rows do not have")
    elif distribution.is_discrete:
        why = f"but the law {law.name!r} takes whole numbers"
        refuse_any(values != values.round(), name, values, rows, why)
