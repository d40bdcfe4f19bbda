"""Margins that are each learnt from their own column, with draws as dependent as their errors.

On a day when one column surprises its margin, the others tend to as well, so the margins' errors
are correlated. Independent draws would average those errors away in a portfolio. So the margins'
chains are given momenta that are correlated as the rows' influences on the estimates are. Each
chain alone still sees independent standard normal momenta, and so keeps its own exact posterior.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvine.margins.alone import Noise, OwnChain, matrix_power
from bayesvine.margins.base import Forecast, MarginBlock
from bayesvine.margins.collection import Margins, consecutive_slices
from bayesvine.numerics.differences import slopes_of

_LEAST_INFORMATION = 0.01  # in a direction, as a share of the posterior's precision


@dataclass(frozen=True, eq=False)
class _Given(MarginBlock):
    """A column whose scores the copula cannot move. Its `values` are those scores."""

    spec = "given"
    treatment = "cut"

    @property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return self.values, np.empty((0, *self.values.shape))

    def forecast(self, params: Mapping[str, float], replicate: np.ndarray | None) -> Forecast:
        raise NotImplementedError("results keep the margin that this stands for")


class CutMargins:
    """Those of a model's margins that stand alone. Their coordinates, in order, are called `cut`.

    Attributes
    ----------
    whole, rest : Margins
        All the margins; and those that stay with the copula, with fixed scores for the others.
    """

    def __init__(self, whole: Margins) -> None:
        self.whole = whole
        self.blocks = {j: block for j, block in enumerate(whole.blocks) if block.stands_alone}
        self.rest = Margins(
            [
                _Given(whole.cells[j]) if j in self.blocks else block
                for j, block in enumerate(whole.blocks)
            ]
        )
        self._places = consecutive_slices(block.size for block in self.blocks.values())
        self.size = self._places[-1].stop

    def eta(self, cut: np.ndarray, of_rest: np.ndarray) -> np.ndarray:
        """Return the coordinates of all the margins, for draws along the first axis."""
        blocks = self.whole.blocks
        is_cut = np.repeat([b.stands_alone for b in blocks], [b.size for b in blocks])
        eta = np.empty((len(cut), self.whole.size))
        eta[:, is_cut] = cut
        eta[:, ~is_cut] = of_rest
        return eta

    def scores(self, cut: np.ndarray) -> np.ndarray:
        """Return every column's cells, with the other margins at their centres."""
        scores = self.whole.cells.copy()
        for (j, block), place in zip(self.blocks.items(), self._places, strict=True):
            if cut[place].any():
                scores[j] = block.scores_at(cut[place])
        return scores

    @cached_property
    def chains(self) -> list[OwnChain]:
        return [OwnChain.tuned(block, np.random.default_rng(j)) for j, block in self.blocks.items()]

    @cached_property
    def momentum_root(self) -> np.ndarray:
        """A square root of the correlation matrix of all the chains' momenta."""
        influences = np.concatenate([_whitened_influence(chain) for chain in self.chains])
        correlations = influences @ influences.T
        for place in self._places:
            correlations[place, place] = np.eye(place.stop - place.start)
        return matrix_power(correlations, 0.5)

    def start(self, rng: np.random.Generator, dispersion: float) -> np.ndarray:
        """Return a draw from each pilot run, so many times as far from the mode."""
        return dispersion * np.concatenate([rng.choice(chain.pilot) for chain in self.chains])

    def step(self, cut: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the next draw. All chains make their last transition together."""
        each = list(zip(self.chains, self._places, strict=True))
        states = [chain.state_at(cut[place]) for chain, place in each]
        for left in reversed(range(max(chain.repeats for chain in self.chains))):
            momenta = self.momentum_root @ rng.standard_normal(self.size)
            uniforms = rng.random(3)
            for k, (chain, place) in enumerate(each):
                if left < chain.repeats:
                    states[k] = chain.transition(states[k], Noise(momenta[place], uniforms))[0]
        return np.concatenate(list(map(OwnChain.eta_of, self.chains, states)))


def _whitened_influence(chain: OwnChain) -> np.ndarray:
    """Return each row's pull on the estimate, in the chain's coordinates and with unit variance."""
    block = chain.block

    def log_densities(step: np.ndarray) -> np.ndarray | None:
        params = block.parameters((chain.root @ step)[None], np.empty((1, 0)))
        return block.observed({name: float(draws[0]) for name, draws in params.items()})[1]

    slopes = slopes_of(log_densities, np.zeros(block.size), 0.01)
    slopes -= slopes.mean(axis=1, keepdims=True)
    return matrix_power(slopes @ slopes.T, -0.5, _LEAST_INFORMATION) @ slopes
