"""A design as the labelled arrays that a result keeps, and the words in which it is reported."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayesvine.design.sample_design import SampleDesign
from bayesvine.messages import counted, listed, quoted

GROUP = "design"
"""The name of a result's group. A fit of a simple random sample has none."""
_BY_ROW = ("weights", "clusters", "times")
_CONSTANTS = {
    "is_dated": bool,
    "bandwidth": int,
    "overlap": float,
    "effect": float,
    "effect_on_means": float,
    "tempering": float,
}


def as_groups(design: SampleDesign) -> dict[str, xr.Dataset]:
    """Return the groups that hold a design."""
    if design.is_simple:
        return {}
    by_row = {name: getattr(design, name) for name in _BY_ROW}
    arrays = {name: ("row", values) for name, values in by_row.items() if values is not None}
    constants = {name: float(getattr(design, name)) for name in _CONSTANTS}
    return {GROUP: xr.Dataset(arrays | constants)}


def from_groups(groups: Mapping[str, xr.Dataset], rows: int) -> SampleDesign:
    """Return the design of a result that has this many rows. This undoes `as_groups`."""
    if GROUP not in groups:
        return SampleDesign.simple(rows)
    group = groups[GROUP]
    fields: dict[str, Any] = {name: group[name].values for name in _BY_ROW if name in group}
    fields |= {name: kind(group[name].item()) for name, kind in _CONSTANTS.items()}
    return SampleDesign(**fields)


def in_words(design: SampleDesign, arguments: Mapping[str, Any]) -> str:
    """Return sentences that say what was allowed for, and the effective number of rows.

    `arguments` are `row_weights`, `clusters` and `serial`, as the result records them.
    """
    if design.is_simple:
        return ""

    def source(argument: str) -> str:
        column = arguments.get(argument)
        return f" of {quoted(column)}" if isinstance(column, str) else ""

    parts = [f"the sampling weights{source('row_weights')}"] * design.is_weighted
    if design.clusters is not None:
        parts.append(counted(design.groupings[0].groups, "cluster") + source("clusters"))
    if design.times is not None:
        found = "" if arguments.get("serial") else " that the dated rows show"
        steps = counted(design.bandwidth, "date" if design.is_dated else "row")
        parts.append(f"the serial dependence{found}, with a bandwidth of {steps}")
    return (
        f"The uncertainty allows for {listed(parts)}. The {len(design):,} rows count as about "
        f"{design.effective_rows:,.0f} effective rows for dependence, and at least "
        f"{len(design) / design.effect_on_means:,.0f} for a variable's mean."
    )


def bootstrap_kind(design: SampleDesign) -> str:
    """Return the word for the bootstrap that an estimate with this design gets."""
    return "parametric" if design.is_simple else "multiplier"
