"""The GHK simulator's paths through a box of scores, for a vine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvine.vines.boxes import Box, BoxPaths, is_value, narrowest_first, with_infinite_ends
from bayesvine.vines.conditioning import Conditioned
from bayesvine.vines.wiring import VineWiring


@dataclass(frozen=True, eq=False)
class VinePaths(BoxPaths):
    """Paths made by `Conditioned.walk`, each between the ends of its own row of the box."""

    sampler: Conditioned

    @classmethod
    def of(
        cls, wiring: VineWiring, family_indices: np.ndarray, params: np.ndarray, box: Box
    ) -> VinePaths:
        # These ends are placeholders, which tell the sampler a value from an interval. The real
        # ends differ from path to path, and are passed to `walk`.
        placeholders = {j: (0.0, 0.0 if is_value(ends) else 1.0) for j, ends in box.items()}
        return cls(
            box,
            Conditioned(
                wiring.reaching(narrowest_first(box)), family_indices, params, placeholders
            ),
        )

    @property
    def drawing_order(self) -> Sequence[int]:
        return self.sampler.drawing_order

    def log_weights(self, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.sampler.walk(noise, self._ends(rows))[1]

    def scores(self, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        vine = self.sampler
        innovations = np.zeros((len(vine.wiring.order), len(rows)))
        innovations[vine.drawing_order] = vine.walk(noise, self._ends(rows))[0]
        return vine.wiring.inverse_rosenblatt(vine.family_indices, vine.params, innovations)[
            vine.drawing_order
        ]

    def _ends(self, rows: np.ndarray) -> Box:
        """Return each path's ends. A box with one row is left to broadcast over the paths."""
        ends = {j: own if is_value(own) else with_infinite_ends(own) for j, own in self.box.items()}
        return {j: own if own.shape[1] == 1 else own[:, rows] for j, own in ends.items()}
