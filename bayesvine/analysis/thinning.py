"""The subset of posterior draws that an analysis uses, and the labelling of its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.arguments import Seed, count
from bayesvine.numerics.threads import in_parallel
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.results.model_at_parameters import ModelAtParameters

DRAWS = 400
"""How many draws a function that simulates uses by default, over all chains."""
BY_QUANTITY = ("simulation_error", "moved_in_sds")
"""The `attrs` of a result that are also its coordinates, with an entry for each quantity."""
_FEW_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Thinned:
    """Evenly spaced draws of a fit, as a sequence of models at known parameters.

    `kept` has the draws' numbers, which are the same in every chain.
    """

    contents: FitContents
    kept: np.ndarray

    @classmethod
    def of(cls, post: Fitted, draws: int) -> Thinned:
        chains, length = checked_fit(post).contents.shape
        per_chain = min(-(-count(draws, "draws") // chains), length)
        return cls(post.contents, np.arange(per_chain) * length // per_chain)

    def __len__(self) -> int:
        return self.contents.shape[0] * len(self.kept)

    def __getitem__(self, k: int) -> ModelAtParameters:
        return self.contents.draw(*self.place(k))

    def place(self, k: int) -> tuple[int, int]:
        """Return the chain and the draw number of item k."""
        chain, position = divmod(range(len(self))[k], len(self.kept))
        return chain, int(self.kept[position])

    def spread(self, most: int) -> list[int]:
        """Return the positions of at most `most` evenly spaced items."""
        size = min(most, len(self))
        return [k * len(self) // size for k in range(size)]

    @property
    def a_few(self) -> Thinned:
        """A few of the draws, which are enough to show where the centre of an answer is."""
        return replace(self, kept=self.kept[:: max(len(self) // _FEW_DRAWS, 1)])

    def each(self, answer: Callable[[ModelAtParameters], Any]) -> np.ndarray:
        """Return the answer under each draw."""
        return np.array(in_parallel(lambda k: answer(self[k]), range(len(self))))

    @property
    def places(self) -> list[tuple[int, int]]:
        return [self.place(k) for k in range(len(self))]

    def shares(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return how many of n simulated rows come from each draw."""
        return rng.multinomial(count(n, "n"), np.full(len(self), 1 / len(self)))

    def labelled(
        self, values: np.ndarray, name: str, dims: Mapping[str, Any], **attrs: Any
    ) -> xr.DataArray:
        """Return one value for each draw as a DataArray, with `dims` after `chain` and `draw`."""
        coords: dict[str, Any] = {
            "chain": np.arange(self.contents.shape[0]),
            "draw": self.kept,
            **{k: list(v) for k, v in dims.items()},
        }
        shaped = values.reshape([len(labels) for labels in coords.values()])
        attrs |= self.contents.attrs(attrs.pop("approximations", ""))
        result = xr.DataArray(shaped, coords, list(coords), name, attrs)
        for key in BY_QUANTITY:  # a coordinate, unlike an attribute, is indexed by `.sel`
            if key in attrs:
                result.coords[key] = list(dims), attrs[key]
        return result


def simulation_rng(contents: FitContents, seed: Seed) -> np.random.Generator:
    """Return the generator for an analysis. Without a seed, it depends only on the fit."""
    return contents.streams.generator("simulation") if seed is None else np.random.default_rng(seed)
