"""What a return period counts when exceedances come in runs of consecutive rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.data.spacing import Spacing
from bayesvine.messages import counted
from bayesvine.results.contents import FitContents

_NEXT = 1.5  # usual steps; rows that are further apart in time are not consecutive


def what_is_counted(contents: FitContents, is_exceeded: np.ndarray | None) -> dict[str, Any]:
    """Return the `attrs` that tell exceeding rows from separate events, if rows are dependent.

    `is_exceeded` says which of the sample's rows exceed the thresholds, where that is known.
    """
    times = contents.design.times
    if times is None:
        return {}
    spacing = Spacing.of(contents.data.index)
    is_one_series = len(np.unique(times)) == len(times) and not contents.design.is_weighted
    step = spacing.step if spacing and spacing.step and is_one_series else "row"
    note = (
        f"The period is the mean time between exceeding {step}s, and each {step} of a spell "
        "counts. Separate events are rarer, by the mean length of a spell."
    )
    if is_exceeded is None or not (is_one_series and is_exceeded.any()):
        return {"counted": note}
    usual_step = np.median(np.diff(np.unique(times)))
    gaps = np.diff(np.sort(times[is_exceeded]))
    rows, spells = int(is_exceeded.sum()), 1 + int((gaps > _NEXT * usual_step).sum())
    seen = (
        f" The sample has {counted(rows, f'such {step}')} in {counted(spells, 'spell')}, so "
        f"multiply by about {rows / spells:.1f} for the period of separate events."
    )
    return {"counted": note + seen, "rows_per_event": rows / spells}


def exceeding_rows(
    contents: FitContents, levels: Mapping[int, float], kind: str
) -> np.ndarray | None:
    """Return which of the sample's rows exceed the thresholds, or None for Kendall's kind."""
    is_above = contents.data.to_numpy()[:, list(levels)] > np.array(list(levels.values()))
    return {"and": is_above.all(axis=1), "or": is_above.any(axis=1)}.get(kind)
