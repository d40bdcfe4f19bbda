"""The draws that an analysis uses, and labels for what it computes from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.results.draw import Draw
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.vines.arguments import Seed, count

DRAWS = 400
"""How many draws a function that simulates uses by default, over all chains."""


@dataclass(frozen=True, eq=False)
class Thinned:
    """The same evenly spaced draws from every chain, as a sequence of `Draw`s."""

    post: Fitted
    kept: np.ndarray

    @classmethod
    def of(cls, post: Fitted, draws: int) -> Thinned:
        chains, length = checked_fit(post).shape
        each = min(-(-count(draws, "draws") // chains), length)
        return cls(post, np.arange(each) * length // each)

    def __len__(self) -> int:
        return self.post.shape[0] * len(self.kept)

    def __getitem__(self, k: int) -> Draw:
        return self.post.draw(*self.place(k))

    def place(self, k: int) -> tuple[int, int]:
        """Return the chain and the draw of the kth."""
        chain, position = divmod(range(len(self))[k], len(self.kept))
        return chain, int(self.kept[position])

    def spread(self, most: int) -> list[int]:
        """Return the positions of a few draws, from all over."""
        size = min(most, len(self))
        return [k * len(self) // size for k in range(size)]

    def shares(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return how many of n simulated rows come from each draw."""
        return rng.multinomial(count(n, "n"), np.full(len(self), 1 / len(self)))

    def labelled(
        self, values: np.ndarray, name: str, dims: Mapping[str, Any], **attrs: Any
    ) -> xr.DataArray:
        """Label one value for each draw, with `dims` after `chain` and `draw`."""
        coords: dict[str, Any] = {
            "chain": np.arange(self.post.shape[0]),
            "draw": self.kept,
            **{k: list(v) for k, v in dims.items()},
        }
        shaped = values.reshape([len(labels) for labels in coords.values()])
        attrs |= self.post.attrs(attrs.pop("approximations", ""))
        result = xr.DataArray(shaped, coords, list(coords), name, attrs)
        if "simulation_error" in attrs:  # as a coordinate too, which follows any selection
            result.coords["simulation_error"] = list(dims), attrs["simulation_error"]
        return result


def simulation_rng(post: Fitted, seed: Seed) -> np.random.Generator:
    """Without a seed, a summary of a fit comes out the same every time."""
    return post.streams.generator("simulation") if seed is None else np.random.default_rng(seed)
