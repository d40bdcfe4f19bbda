"""The description of a vine that `add_vine` attaches to a PyMC model.

The step method and `from_pymc` find it there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.copulas.vine.whitening import Whitening
from bayesvine.edge_fits.laplace import EdgeFit, EdgePrior
from bayesvine.families.rotation import Rotated
from bayesvine.model.priors import Priors
from bayesvine.model.recorded_rule import StructureRule
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import VineWiring


@dataclass(frozen=True, eq=False)
class EmbeddedVine:
    """A vine's prior, and the names that its parts have in the PyMC model.

    Attributes
    ----------
    name : str
        The name of the observed variable, or of the potential if the model computes the data.
    data : DataFrame or tensor
        The data, whose columns are the structure's variables.
    margins : list
        Each column's PyMC distribution, or None if the column is uniform.
    options : dict
        The arguments `structure` and `families` in JSON, for a result to keep.
    rule : StructureRule
        How the structure was chosen.
    """

    name: str
    structure: Structure
    choices: tuple[Rotated, ...]
    edge_priors: list[EdgePrior]
    priors: Priors
    data: pd.DataFrame | Any
    margins: list[Any]
    options: dict[str, Any]
    rule: StructureRule

    @property
    def family_name(self) -> str:
        return f"{self.name}_family"

    @property
    def coordinates_name(self) -> str:
        return f"{self.name}_x"

    def edge_prior(self, label: str, tree: int) -> EdgePrior:
        return self.edge_priors[self.structure._locate(label)[0]]

    @cached_property
    def wiring(self) -> VineWiring:
        return VineWiring.as_labelled(self.structure, self.choices)

    @cached_property
    def prior(self) -> Whitening:
        """The map from x, which is standard normal under the prior, to each edge's parameters."""
        count = len(self.wiring.choices)
        modes = np.zeros((count, self.wiring.width))
        factors = np.tile(np.eye(self.wiring.width), (count, 1, 1))
        fits = [EdgeFit(prior, modes, factors, np.zeros(count)) for prior in self.edge_priors]
        return Whitening.from_fits(self.wiring, fits).of_prior()

    @property
    def has_indicators(self) -> bool:
        """Whether any edge has more than one possible family."""
        return bool((np.isfinite(self.prior.log_weights).sum(axis=1) > 1).any())

    @property
    def may_be_independent(self) -> bool:
        """Whether the independence copula is one of the candidates on every edge."""
        is_independence = [choice.size == 0 for choice in self.wiring.choices]
        return bool(np.isfinite(self.prior.log_weights[:, is_independence]).any(axis=1).all())

    def pairs(self, families: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `families` unchanged, and each edge's parameters at the coordinates x."""
        return families, self.prior.decode(families, x, np.arange(len(families))).params

    def pulled_back(self, by_param: np.ndarray, families: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Turn a gradient in the parameters into a gradient in x."""
        slopes = self.prior.decode(families, x, np.arange(len(families))).slopes
        return (by_param[:, None] @ slopes)[:, 0]


def vine_of(variable: Any) -> EmbeddedVine | None:
    """Return the vine whose indicators or coordinates a PyMC variable holds, or None."""
    return getattr(variable.tag, "bayesvine", None)
