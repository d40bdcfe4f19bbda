"""Random generators that are derived from a fit's seed, so that its results are reproducible."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_PURPOSES = ("replicate", "simulation", "motion", "model error", "imputation", "covariates")


@dataclass(frozen=True)
class Streams:
    """One random stream for each purpose. All are independent of those that the chains use."""

    seed: int
    key: tuple[int, ...] = ()

    def branch(self, *key: int) -> Streams:
        """Return a new, independent set of streams for a part of the fit, such as one draw."""
        return Streams(self.seed, (*self.key, *key))

    def generator(self, purpose: str) -> np.random.Generator:
        """Return a new generator, which gives the same numbers on every call with this purpose."""
        key = (2**31 + _PURPOSES.index(purpose), *self.key)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
