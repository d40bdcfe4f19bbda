"""The margins that can be asked for by name, and how those of a saved fit are rebuilt."""

from typing import Any

import numpy as np

from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.empirical.censored import CensoredRankMargin, FixedCensoredRankMargin
from bayesvine.margins.empirical.few_rows import ExactRankMargin
from bayesvine.margins.empirical.pseudo import Pseudo
from bayesvine.margins.empirical.ranks import FixedRankMargin, RankMargin
from bayesvine.margins.empirical.specification import Ranks
from bayesvine.margins.external import External
from bayesvine.margins.filters.block import TREATMENTS
from bayesvine.margins.filters.specification import Margin
from bayesvine.margins.gaps import with_gaps
from bayesvine.margins.laws.block import restored_law
from bayesvine.margins.uniform import Uniform

BLOCKS: dict[str, type[MarginBlock]] = {"pseudo": Pseudo, "uniform": Uniform}
"""The blocks that are built from a column's values alone. A block's `spec` is its key here."""

SHORTHANDS = {
    "ranks": Ranks(),
    "normal": Margin(),
    "skewt": Margin(innovations="skewt"),
    "garch": Margin("ar1", "gjr", "skewt"),
    "market_garch": Margin("ar1", "gjr", "skewt", spillover=True),
}

_OF_RANKS = {
    kind.treatment: kind
    for kind in (
        RankMargin,
        ExactRankMargin,
        FixedRankMargin,
        CensoredRankMargin,
        FixedCensoredRankMargin,
    )
}


def restore_margin(spec: Any, values: np.ndarray) -> MarginBlock:
    """Return the margin of a finished fit, from its `spec` and its column."""
    is_observed = ~np.isnan(values)
    return with_gaps(_restored(spec, values[is_observed]), is_observed)


def _restored(spec: Any, values: np.ndarray) -> MarginBlock:
    if spec == "ranks":  # only in format 1, which has no bounds, and one score for tied values
        return RankMargin(values)
    if not isinstance(spec, dict):
        if spec not in BLOCKS:
            raise ValueError(f"this fit uses the margin {spec!r}; import the code that defines it")
        return BLOCKS[spec](values)
    if "scipy" in spec:
        return External(values, spec["scipy"], spec["by_row"])
    if "law" in spec:
        return restored_law(values, **spec)
    parts = dict(spec)
    treatment = parts.pop("treatment")
    if treatment in _OF_RANKS:
        return _OF_RANKS[treatment].restored(values, **parts)
    return TREATMENTS[treatment](values, Margin(**parts))


def under_design(block: MarginBlock, design: SampleDesign) -> MarginBlock:
    """Return the margin of a whole column, with the weights that the design gives its likelihood.

    A filter models its column's dependence in time itself, so its likelihood is not tempered.
    """
    return block if design.is_simple or block.traits.has_filter else block.weighted(design.powers)
