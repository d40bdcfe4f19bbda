"""Random streams that follow from a fit's seed, so that its results can be repeated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_PURPOSES = ("replicate", "simulation", "motion")


@dataclass(frozen=True)
class Streams:
    """One stream for each purpose, all independent of those that the chains use."""

    seed: int
    key: tuple[int, ...] = ()

    def branch(self, *key: int) -> Streams:
        """Return the independent streams of a part, such as one draw of the fit."""
        return Streams(self.seed, (*self.key, *key))

    def generator(self, purpose: str) -> np.random.Generator:
        """Return a generator that starts from the same place at every call."""
        key = (2**31 + _PURPOSES.index(purpose), *self.key)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
