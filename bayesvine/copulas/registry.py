"""Builds the copula block for a specification, and finds the class that reads a result's draws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.copulas.dynamics.regression.draws import RegressionDraws
from bayesvine.copulas.dynamics.state_draws import (
    AutoregressiveDraws,
    ScoreDrivenDraws,
    SwitchingDraws,
)
from bayesvine.copulas.learnt.block import GreedyVine
from bayesvine.copulas.learnt.draws import LearntDraws
from bayesvine.copulas.outliers import Outliers, chances_of_clean
from bayesvine.copulas.rivals.draws import RivalDraws
from bayesvine.copulas.serial.block import SerialVine
from bayesvine.copulas.serial.draws import LagTableDraws, SerialDraws
from bayesvine.copulas.vine.block import VineBlock
from bayesvine.copulas.vine.draws import VineDraws
from bayesvine.model.blocks import CopulaBlock, Rows, starting_point
from bayesvine.model.copula_draws import CopulaDraws
from bayesvine.model.copula_options import WholeCopula
from bayesvine.model.specification import Specification
from bayesvine.vines.structure import Structure

KINDS: dict[str, type[CopulaDraws]] = {
    "vine": VineDraws,
    "learnt": LearntDraws,
    "serial": SerialDraws,
    "lag_table": LagTableDraws,
    "ar1": AutoregressiveDraws,
    "regimes": SwitchingDraws,
    "score": ScoreDrivenDraws,
    "regression": RegressionDraws,
    "rival": RivalDraws,
}
"""The class that reads each kind of draws, by the "kind" in a block's `saved_as`."""

_REWEIGHTINGS = 3  # rounds of refitting with likely outliers down-weighted, for the first guess


def copula_block(spec: Specification) -> CopulaBlock:
    """Return the copula that a specification asks for, at a first guess of its parameters.

    Dynamics and outliers, if they were asked for, are wrapped around it in that order.
    """
    build = _block_builder(spec)
    rows = spec.rows
    weights = rows.weights
    block = build(spec, rows)
    likely_clean = np.ones(len(rows.weights))
    for _ in range(_REWEIGHTINGS if spec.outliers else 0):
        by_row = block.log_density(starting_point(block.variables), rows).by_row
        likely_clean = chances_of_clean(by_row, spec.outliers)
        rows = rows._replace(weights=weights * likely_clean)
        block = build(spec, rows)
    if spec.dynamics is not None:
        block = spec.dynamics._block(block, spec, rows)
    return Outliers(block, spec.outliers, likely_clean) if spec.outliers else block


def _block_builder(spec: Specification) -> Callable[[Specification, Rows], CopulaBlock]:
    """Return the function that builds this kind of copula's block, without any wrapper."""
    if isinstance(spec.structure, WholeCopula):
        return spec.structure._block
    if "series" in spec.features:
        return SerialVine.fitted
    return GreedyVine.fitted if "learn" in spec.features else VineBlock.fitted


def copula_draws(
    structure: Structure, groups: Mapping[str, xr.Dataset], saved_as: Mapping[str, Any]
) -> CopulaDraws:
    """Return the `CopulaDraws` of a result, of the kind that `saved_as` names."""
    if (kind := saved_as["kind"]) not in KINDS:
        raise ValueError(f"this fit has a copula of the kind {kind!r}; import the code for it")
    return KINDS[kind](structure, groups, saved_as)
