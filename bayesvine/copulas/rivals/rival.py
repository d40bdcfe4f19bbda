"""The specification of a rival copula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster import hierarchy

from bayesvine.classical.parametrised import RivalModel
from bayesvine.copulas.rivals.archimedean import archimedean_choice
from bayesvine.copulas.rivals.block import RivalBlock
from bayesvine.copulas.rivals.generators import FAMILIES, Tree, leaves
from bayesvine.copulas.rivals.models import Archimedean, Elliptical, pair_taus
from bayesvine.data.messages import warn
from bayesvine.model.blocks import Rows
from bayesvine.model.specification import Specification, WholeCopula

_ELLIPTICAL, _MOST_ARCHIMEDEAN = ("gaussian", "student"), 30


@dataclass(frozen=True)
class Rival(WholeCopula):
    """A copula other than a vine, to give to `fit` or `estimate` as its `structure`.

    Parameters
    ----------
    family : {"gaussian", "student", "clayton", "gumbel", "frank", "joe"}
        Clayton, Gumbel and Joe may also be turned round, as in "gumbel_180".
    nesting : nested lists of names, or "auto", optional
        For the Archimedean families, which are otherwise exchangeable. `[[["a", "b"], "c"], "d"]`
        is fully nested, and `[["a", "b"], ["c", "d"]]` partially. "auto" clusters the variables
        by Kendall's tau.
    """

    family: str
    nesting: Any = None

    def __post_init__(self) -> None:
        if str(self.family).partition("_")[0] not in _ELLIPTICAL + FAMILIES:
            raise ValueError(
                f"a rival's family is one of {_ELLIPTICAL + FAMILIES}, not {self.family!r}"
            )
        if self.family not in _ELLIPTICAL:
            archimedean_choice(self.family)
        elif self.nesting is not None:
            raise ValueError(f"only Archimedean families are nested, not {self.family!r}")

    def _block(self, spec: Specification, rows: Rows) -> RivalBlock:
        form = self._on(spec.names, rows.scores, spec.priors.nu)
        return RivalBlock(form.structure, form, form.by_tau(rows.scores, rows.weights))

    def _on(
        self, names: tuple[str, ...], scores: np.ndarray | None = None, nu: Any = None
    ) -> RivalModel:
        if self.family in _ELLIPTICAL:
            return Elliptical(self.family, names, nu)
        if len(names) > _MOST_ARCHIMEDEAN:
            raise ValueError(
                f"an Archimedean copula takes up to {_MOST_ARCHIMEDEAN} variables, not {len(names)}"
            )
        if isinstance(self.nesting, str) and self.nesting == "auto" and scores is not None:
            tree: int | Tree = _clustered(scores)
        else:
            tree = _numbered(names if self.nesting is None else self.nesting, names)
        if isinstance(tree, int) or sorted(leaves(tree)) != list(range(len(names))):
            raise ValueError(f"nesting must have each of {list(names)} once, not {self.nesting!r}")
        if scores is not None:
            _warn_of_negative_dependence(scores)
        return Archimedean(self.family, names, tree)


def _numbered(nesting: Any, names: tuple[str, ...]) -> int | Tree:
    if not isinstance(nesting, list | tuple):
        return names.index(str(nesting)) if str(nesting) in names else -1
    return (
        _numbered(nesting[0], names)
        if len(nesting) == 1
        else tuple(_numbered(m, names) for m in nesting)
    )


def _clustered(scores: np.ndarray) -> Tree:
    nodes: list[Any] = list(range(len(scores)))
    for first, second, *_ in hierarchy.linkage(1 - pair_taus(scores), "average").astype(int):
        nodes.append((nodes[first], nodes[second]))
    return nodes[-1]


def _warn_of_negative_dependence(scores: np.ndarray) -> None:
    if (least := pair_taus(scores).min()) < -1.5 / np.sqrt(scores.shape[1]) - 0.02:
        warn(
            f"some variables are negatively dependent (tau {least:.2f}), which an Archimedean "
            "copula of this kind cannot be; change their sign, or use a vine"
        )
