"""Seeded pair copulas and vines, within the bounds that pyvinecopulib accepts."""

import numpy as np
import pyvinecopulib as pv

from bayesvine import PairCopula, Structure, Vine
from bayesvine.families.registry import rotations_of

MODERATE = {
    "independence": [],
    "gaussian": [(-0.6, 0.6)],
    "student": [(-0.6, 0.6), (3, 12)],
    "clayton": [(0.3, 1.5)],
    "gumbel": [(1.1, 1.8)],
    "frank": [(-5, 5)],
    "joe": [(1.1, 2)],
    "bb1": [(0.2, 0.8), (1.1, 1.5)],
    "bb6": [(1.1, 1.5), (1.1, 1.4)],
    "bb7": [(1.1, 1.8), (0.2, 1)],
    "bb8": [(1.5, 4), (0.4, 0.9)],
    "tawn": [(0.2, 0.5), (0.6, 0.95), (1.5, 3)],
}
LABELS = [choice.label for name in MODERATE for choice in rotations_of(name)]


def random_pair(rng: np.random.Generator, label: str | None = None) -> PairCopula:
    """A copula of moderate strength; of any family and rotation unless `label` names one."""
    label = label or rng.choice(LABELS)
    return PairCopula(label, [rng.uniform(*ends) for ends in MODERATE[label.partition("_")[0]]])


def random_structure(d: int, seed: int, truncation: int | None = None) -> Structure:
    """An R-vine with a shuffled order, on x0, x1, ..."""
    structure = Structure.from_matrix(pv.RVineStructure.sample(d, seeds=[seed]).matrix)
    return structure.truncate(truncation or d)


def random_vine(d: int, seed: int, truncation: int | None = None) -> Vine:
    structure, rng = random_structure(d, seed, truncation), np.random.default_rng(seed)
    return Vine(structure, [random_pair(rng) for _ in structure.edges])


def central_differences(function, x: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """The gradient of a scalar function, in the shape of `x`."""
    nudges = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(function(x + h) - function(x - h)) / (2 * step) for h in nudges], x.shape)
