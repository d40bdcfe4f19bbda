"""The margins of a cut posterior, each of which is learnt from its own column alone.

For the cut posterior of a copula model, see Smith, Yu, Nott and Frazier (2025).

When one column has an unusual value, the columns that depend on it tend to have one too. The
margins' estimation errors are therefore correlated. If their draws were independent, those errors
would average out in a portfolio, and its intervals would be too narrow.

So each margin has its own Hamiltonian chain, and the chains' momenta are given the correlations
that the rows' influences on the estimates have. Each chain by itself still sees independent
standard normal momenta, and so keeps its own exact posterior.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvine.margins.alone import MarginChain, Noise, matrix_power
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.margins.block import LinearMargin
from bayesvine.margins.collection import Margins, consecutive_slices
from bayesvine.margins.traits import MarginTraits
from bayesvine.numerics.differences import slopes_of

_LEAST_INFORMATION = 0.01  # a floor in each direction, as a share of the posterior's precision


@dataclass(frozen=True, eq=False)
class _Given(LinearMargin):
    """A stand-in for a cut margin. Its `values` are scores, which the copula cannot move."""

    spec = "given"
    traits = MarginTraits("given", "cut")

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        return self.values, np.empty((0, *self.values.shape))

    def at_parameters(
        self, params: Mapping[str, float], replicate: np.ndarray | None = None
    ) -> MarginAtParameters:
        raise NotImplementedError("a stand-in has no parameters; use the margin that it replaces")


class CutMargins:
    """The margins of a model that are learnt alone. The vector `cut` joins their coordinates.

    Attributes
    ----------
    whole : Margins
        All the model's margins.
    blocks : dict
        The margins that are learnt alone, by column.
    rest : Margins
        The margins that are sampled with the copula, and fixed scores in place of the others.
    """

    def __init__(self, whole: Margins) -> None:
        self.whole = whole
        self.blocks = {
            j: block for j, block in enumerate(whole.blocks) if block.traits.stands_alone
        }
        self.rest = Margins(
            [
                _Given(whole.cells[j]) if j in self.blocks else block
                for j, block in enumerate(whole.blocks)
            ]
        )
        self._places = consecutive_slices(block.size for block in self.blocks.values())
        self.size = self._places[-1].stop

    def eta(self, cut: np.ndarray, of_rest: np.ndarray) -> np.ndarray:
        """Join draws of `cut` and of the other margins' coordinates into draws of eta."""
        blocks = self.whole.blocks
        is_cut = np.repeat(
            [block.traits.stands_alone for block in blocks], [block.size for block in blocks]
        )
        eta = np.empty((len(cut), self.whole.size))
        eta[:, is_cut] = cut
        eta[:, ~is_cut] = of_rest
        return eta

    def scores(self, cut: np.ndarray) -> np.ndarray:
        """Return every column's cells at `cut`, with the other margins at eta = 0."""
        scores = self.whole.cells.copy()
        for (j, block), place in zip(self.blocks.items(), self._places, strict=True):
            if cut[place].any():
                scores[j] = block.evaluate(cut[place])[0]
        return scores

    @cached_property
    def chains(self) -> list[MarginChain]:
        return [
            MarginChain.tuned(block, np.random.default_rng(j)) for j, block in self.blocks.items()
        ]

    @cached_property
    def momentum_root(self) -> np.ndarray:
        """A square root of the correlation matrix of all the chains' momenta."""
        influences = np.concatenate([_whitened_influence(chain) for chain in self.chains])
        correlations = influences @ influences.T
        for place in self._places:
            correlations[place, place] = np.eye(place.stop - place.start)
        return matrix_power(correlations, 0.5)

    def start(self, rng: np.random.Generator, dispersion: float) -> np.ndarray:
        """Return a pilot draw of each margin, with its distance from the mode scaled."""
        return dispersion * np.concatenate([rng.choice(chain.pilot) for chain in self.chains])

    def step(self, cut: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the next draw of `cut`.

        Chains that need fewer transitions start later. All of them then make their last transition
        together, with correlated momenta.
        """
        each = list(zip(self.chains, self._places, strict=True))
        states = [chain.state_at(cut[place]) for chain, place in each]
        for remaining in reversed(range(max(chain.repeats for chain in self.chains))):
            momenta = self.momentum_root @ rng.standard_normal(self.size)
            uniforms = rng.random(3)
            for k, (chain, place) in enumerate(each):
                if remaining < chain.repeats:
                    states[k] = chain.transition(states[k], Noise(momenta[place], uniforms))[0]
        return np.concatenate(list(map(MarginChain.eta_of, self.chains, states)))


def _whitened_influence(chain: MarginChain) -> np.ndarray:
    """Return each row's influence on a margin's estimate, with shape (coordinates, rows).

    It is in the chain's whitened coordinates, and is standardised to have unit covariance.
    """
    block = chain.block
    slopes = slopes_of(lambda step: block.row_terms(chain.root @ step), np.zeros(block.size), 0.01)
    slopes = (slopes - np.average(slopes, 1, block.weights)[:, None]) * block.weights
    return matrix_power(slopes @ slopes.T, -0.5, _LEAST_INFORMATION) @ slopes
