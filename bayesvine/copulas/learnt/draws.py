"""The recorded draws of a vine whose structure was learnt.

Their dimension `edge` has every edge that some draw visited. In a draw that lacks an edge, its
family is -1 and its other values are NaN.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.copulas.vine.draws import EdgeLayout, VineDraws
from bayesvine.messages import counted
from bayesvine.model.copula_parts import (
    Abilities,
    Cite,
    Description,
)
from bayesvine.model.recording import labels
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.edges import Pair, edge_label, pair_of
from bayesvine.vines.structure import Structure


def over_visited_edges(
    draws: xr.Dataset, numbers: np.ndarray, pairs: Sequence[Pair], names: Sequence[str]
) -> xr.Dataset:
    """Return the draws with an entry for every edge that was visited.

    `numbers` says which of the `pairs` each draw has, by chain, draw and edge.
    """
    visited, columns = np.unique(numbers, return_inverse=True)
    chain, draw = np.indices(numbers.shape)[:2]
    edges = labels(edge_label(pairs[number], names) for number in visited)
    spread = draws.drop_dims("edge").assign_coords(edge=edges)
    for name, recorded in draws.items():
        if "edge" in recorded.dims:
            shape = *recorded.shape[:2], len(visited), *recorded.shape[3:]
            values = np.full(shape, -1 if name == "family" else np.nan, recorded.dtype)
            values[chain, draw, columns.reshape(numbers.shape)] = recorded.values
            spread[name] = recorded.dims, values
    return spread


def _visits(families: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct structures, as masks along `edge`, and their shares of the draws."""
    is_absent = np.concatenate(families) < 0
    absent_edges, counts = np.unique(is_absent, axis=0, return_counts=True)
    return ~absent_edges, counts / len(is_absent)


def most_visited(draws: xr.Dataset, names: tuple[str, ...]) -> Structure:
    """Return the structure that the most draws have."""
    masks, shares = _visits(draws["family"].values)
    edges = draws["edge"].values[masks[shares.argmax()]]
    return Structure._from_pairs(names, [pair_of(edge, names) for edge in edges])


@dataclass(frozen=True, eq=False, kw_only=True)
class _AlignedVine(VineAtParameters):
    """A vine that rotates its noise, so that the same noise gives similar rows in any structure.

    A vine simulates its variables in an order that depends on its structure. Without the rotation,
    draws with different structures could not share their random numbers. The rotation is the
    orthogonal matrix that turns the Cholesky root of `correlation`, taken in this vine's order,
    into the symmetric root, which has no order.
    """

    correlation: np.ndarray

    def scores(self, noise: np.ndarray) -> np.ndarray:
        return super().scores(self._rotation @ noise)

    def rosenblatt(self, scores: np.ndarray) -> np.ndarray:
        return self._rotation.T @ super().rosenblatt(scores)

    @property
    def _rotation(self) -> np.ndarray:
        order = self.wiring.order[::-1]
        root = np.empty_like(self.correlation)
        root[np.ix_(order, order)] = np.linalg.cholesky(self.correlation[np.ix_(order, order)])
        left, _, right = np.linalg.svd(root.T)
        return left @ right


class LearntDraws(VineDraws):
    """The draws of a learnt vine. Each has its own structure; `structure` is the most visited."""

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, has_fixed_structure=False)

    @cached_property
    def _layout(self) -> EdgeLayout:
        columns = self.groups["posterior"].get_index("edge").get_indexer(self.structure.edges)
        return self._layout_of(np.sort(columns))

    def _layout_at(self, chain: int, draw: int) -> EdgeLayout:
        return self._layout_of(np.flatnonzero(self.arrays["family"][chain, draw] >= 0))

    @cached_property
    def _layouts(self) -> dict[bytes, EdgeLayout]:
        return {}

    def _layout_of(self, columns: np.ndarray) -> EdgeLayout:
        """Return the layout of the structure that has these recorded edges."""
        if (key := columns.tobytes()) not in self._layouts:
            structure = Structure._from_pairs(
                self.structure.names, [self.pairs[c] for c in columns]
            )
            self._layouts[key] = EdgeLayout(structure, [self.edges[c] for c in columns], columns)
        return self._layouts[key]

    @cached_property
    def _correlation(self) -> np.ndarray:
        """The data's rank correlations, shrunk a little to be positive definite.

        A missing value is given the middle rank.
        """
        ranks = pd.DataFrame(self.groups["observed_data"]["data"].values).rank()
        ranks = ranks.fillna(ranks.mean()).to_numpy()
        return 0.99 * np.corrcoef(ranks.T) + 0.01 * np.eye(ranks.shape[1])

    def _at_parameters(self, chain: int, draw: int) -> VineAtParameters:
        vine = super()._at_parameters(chain, draw)
        return _AlignedVine(
            vine.wiring, vine.family_indices, vine.params, correlation=self._correlation
        )

    def describe(self, settings: Mapping[str, Any]) -> Description:
        shares = _visits(self.arrays["family"])[1]
        remark = (
            f"The structure was learnt: the draws visit {counted(len(shares), 'structure')}, and "
            f"the likeliest has probability {shares.max():.2f}."
        )
        facts = {"edge_prob": (self.arrays["family"] >= 0).mean(axis=(0, 1))}
        return replace(super().describe(settings), remarks=[remark], edge_facts=facts)

    def _origin_in_words(self, settings: Mapping[str, Any], cite: Cite) -> str:
        if settings["method"] == "sequential":
            return "The structure was drawn tree by tree, from approximate marginal likelihoods."
        return f"The structure was unknown, and was sampled by reversible jumps {cite('learning')}."
