"""Settle how the rows were sampled, from the user's arguments and from the margins' scores."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesvine.data.preparation import PreparedTable
from bayesvine.data.sampling import in_time
from bayesvine.design.measuring import measured, shows_serial_dependence
from bayesvine.design.sample_design import SampleDesign
from bayesvine.model.combinations import can_add


def decides_alone(table: PreparedTable, serial: bool | None, features: Collection[str]) -> bool:
    """Return whether the data decide if serial dependence is allowed for."""
    return serial is None and table.has_distinct_dates and can_add("serial", features)


def settled_design(
    table: PreparedTable, scores: np.ndarray, serial: bool | None, features: Collection[str]
) -> SampleDesign:
    """Return the design of a fit.

    `scores` are the normal scores after any filter or covariates, by variable and row.
    """
    as_given = table.design
    if not decides_alone(table, serial, features):
        return measured(as_given, scores)
    as_series = in_time(as_given, table.rows.index)
    if not shows_serial_dependence(as_series, scores):
        return measured(as_given, scores)
    design = measured(as_series, scores)
    # What nobody asked for may widen a point estimate's errors, but should not change its value.
    # A test of independence, though, would be wrong without it.
    is_unasked = (
        "estimate" in features and "independence test" not in features and as_given.is_simple
    )
    return replace(design, tempering=1.0) if is_unasked else design
