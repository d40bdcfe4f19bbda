"""Warnings about values that a column cannot take, such as an age of 50.5 in whole years."""

import numpy as np

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.grid import Grid
from bayesvine.messages import counted, quoted, warn
from bayesvine.results.contents import FitContents
from bayesvine.results.scenarios import Scenario
from bayesvine.vines.conditioning import Given

_COARSE = 0.25  # of the column's sd; between the points of a finer grid, an answer hardly changes
_ROUNDING = 1e-6  # of the column's range


def check_event(contents: FitContents, event: Given) -> None:
    """Warn if an event has no probability, because it falls between two points of a grid."""
    for j, (low, high) in event.items():
        if seen := _off_grid(contents.variables[j], _law(contents, j).grid, low, high):
            warn(f"{seen}. So the probability is 0; include one of those", UserWarning)


def check_given(contents: FitContents, scenario: Scenario) -> None:
    """Warn if a condition falls between two points of a coarse grid."""
    for j, (low, high) in () if scenario.is_in_quantiles else scenario.bounds.items():
        name, law = contents.variables[j], _law(contents, j)
        if law.grid is None or law.is_discrete:  # a discrete margin refuses such a condition
            continue
        is_coarse = law.grid.step > _COARSE * contents.data[name].std()
        if is_coarse and (seen := _off_grid(name, law.grid, low, high)):
            warn(
                f"{seen}. The condition is not rounded, so the answer is an interpolation; for "
                "the rows that are recorded at one of those values, give that value",
                UserWarning,
            )


def check_predictors(contents: FitContents, table: np.ndarray) -> None:
    """Warn if new rows, of shape (columns, rows), lie between a discrete rank margin's levels."""
    for j, name in enumerate(contents.variables):
        if not (contents.margins[j].traits.is_ranked and _law(contents, j).is_discrete):
            continue
        levels = contents.data[name].dropna().unique()
        grid = Grid.of(levels)
        known = table[j, ~np.isnan(table[j])]
        nearest = grid.nearest(known) if grid else levels[abs(known - levels[:, None]).argmin(0)]
        if len(between := known[abs(known - nearest) > _ROUNDING * np.ptp(levels)]):
            warn(
                f"{quoted(name)} is discrete, but new_data gives it a value that it does not take "
                f"in {counted(len(between), 'row')}, such as {between[0]:g}. The prediction there "
                "is not an average of those at the nearest levels; give a value that it takes, or "
                "NaN to average over its levels",
                UserWarning,
            )


def _law(contents: FitContents, j: int) -> MarginAtParameters:
    return contents.margins[j].at_parameters(contents.margin_params(0, 0)[j])


def _off_grid(name: str, grid: Grid | None, low: float, high: float) -> str | None:
    """Return a message if the interval holds no point of the grid."""
    if grid is None:
        return None
    start, end = grid.borders(low, high)
    if start < end:
        return None
    place = f"at {low:g}" if low == high else f"from {low:g} to {high:g}"
    below, above = grid.nearest(start + grid.step * np.array([-0.5, 0.5]))
    return (
        f"{quoted(name)} is recorded in steps of {grid.step:g}, so it has no value {place}; the "
        f"nearest are {below:g} and {above:g}"
    )
