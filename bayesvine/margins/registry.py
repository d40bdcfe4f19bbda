"""The margins that can be asked for by name."""

from typing import Any

import numpy as np

from bayesvine.margins.base import MarginBlock
from bayesvine.margins.nonparametric import Pseudo, Ranks, Uniform
from bayesvine.margins.parametric import TREATMENTS
from bayesvine.margins.specification import Margin

BLOCKS: dict[str, type[MarginBlock]] = {"ranks": Ranks, "pseudo": Pseudo, "uniform": Uniform}
"""Blocks that are made from a column's values alone. Each one's `spec` is its name here."""

SHORTHANDS = {
    "normal": Margin(),
    "skewt": Margin(innovations="skewt"),
    "garch": Margin("ar1", "gjr", "skewt"),
    "market_garch": Margin("ar1", "gjr", "skewt", spillover=True),
}


def restore_margin(spec: Any, values: np.ndarray) -> MarginBlock:
    """Return the margin of a finished fit, from its `spec` and its column."""
    if isinstance(spec, dict):
        parts = dict(spec)
        return TREATMENTS[parts.pop("treatment")](values, Margin(**parts))
    if spec not in BLOCKS:
        raise ValueError(f"this fit uses the margin {spec!r}; import the code that defines it")
    return BLOCKS[spec](values)
