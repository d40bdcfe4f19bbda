"""The margin whose ranks are taken as known."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesvine.margins.block import LinearMargin
from bayesvine.margins.empirical.distribution import Empirical
from bayesvine.margins.empirical.ties import Levels
from bayesvine.margins.grid import Grid
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.normal import to_scores


class Pseudo(LinearMargin):
    """Pseudo-observations, rank / (n + 1), taken as known. Tied values get their mean rank."""

    spec = "pseudo"
    traits = MarginTraits(
        "pseudo",
        "fixed",
        "the copula's, with 'pseudo' margins",
        notes=("Ranks are taken as known, which makes intervals too narrow.",),
        is_ranked=True,
    )

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        n, levels = len(self.values), self._levels
        ranks = levels.means(levels.ranks(self.weights))[levels.of_row]
        return to_scores(ranks / (n + 1)), np.empty((0, n))

    @cached_property
    def _levels(self) -> Levels:
        return Levels.of(self.values)

    def observed(self, params: Mapping[str, float]) -> tuple[np.ndarray, None]:
        return self.linearisation[0], None

    @cached_property
    def _law(self) -> Empirical:
        scores = special.ndtri(self._levels.ranks(self.weights) / (len(self.values) + 1))
        grid = Grid.of(self.values)
        return Empirical(np.sort(self.values), scores, has_mid_ranks=True, recorded_on=grid)

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> Empirical:
        return self._law
