"""`Rival`, with which users ask for an elliptical or Archimedean copula in place of a vine."""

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
from bayesvine.messages import warn
from bayesvine.model.blocks import Rows
from bayesvine.model.copula_options import AcceptedOptions, WholeCopula
from bayesvine.model.specification import Specification

_ELLIPTICAL = ("gaussian", "student")
_MOST_ARCHIMEDEAN = 30  # variables


@dataclass(frozen=True)
class Rival(WholeCopula):
    """A copula other than a vine, to give to `fit` or `estimate` as its `structure`.

    A rival is a simpler model in which every pair of variables has the same family. Fit one with
    the same margins as a vine, and `compare` tells whether the vine's flexibility pays. The result
    works with the usual analyses, and its summary has a row for every pair of variables.

    The Gaussian and Student copulas have a uniform prior over correlation matrices. In an
    Archimedean copula, each group's Kendall's tau is uniform between 0.99 and the tau of the group
    around it, or 0 for the outermost. So it has positive dependence only. It takes up to 30
    variables.

    Parameters
    ----------
    family : {"gaussian", "student", "clayton", "gumbel", "frank", "joe"}
        The copula's family. The first two are elliptical, and the others Archimedean. Clayton,
        Gumbel and Joe may also be rotated by 180 degrees, as in "gumbel_180".
    nesting : nested lists of str, or "auto", optional
        For an Archimedean family: the groups of variables that are more strongly dependent. Every
        variable must appear once. `[[["a", "b"], "c"], "d"]` is fully nested, and `[["a", "b"],
        ["c", "d"]]` is partially nested. With "auto", the groups come from hierarchical clustering
        on Kendall's tau. By default the copula is exchangeable, with one parameter for all pairs.

    Raises
    ------
    ValueError
        If the family is unknown, or an elliptical family is given a `nesting`.

    See Also
    --------
    compare : Rank several fits of the same data.
    EllipticalCopula : A Gaussian or t copula with known parameters.
    ArchimedeanCopula : An Archimedean copula with known parameters.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. International
    Statistical Review 73, 111-129.

    Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random correlation matrices based
    on vines and extended onion method. Journal of Multivariate Analysis 100, 1989-2001.

    McNeil, A. J. (2008). Sampling nested Archimedean copulas. Journal of Statistical Computation
    and Simulation 78, 567-581.

    Examples
    --------
    For these returns, a t copula fits better than an exchangeable Clayton copula:

    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> student = bv.estimate(returns, margins="pseudo", structure=bv.Rival("student"))
    >>> clayton = bv.estimate(returns, margins="pseudo", structure=bv.Rival("clayton"))
    >>> len(student.params), len(clayton.params)
    (4, 1)
    >>> bool(student.aic < clayton.aic)
    True
    """

    family: str
    nesting: Any = None

    _accepts = AcceptedOptions(intervals=True, point_estimates=True)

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
        """Return the model of this copula on these variables.

        `scores` are needed for automatic nesting, and `nu` is the prior of the t copula's degrees
        of freedom.
        """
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
    """Return the nesting with column numbers in place of names, and -1 for an unknown name."""
    if not isinstance(nesting, list | tuple):
        return names.index(str(nesting)) if str(nesting) in names else -1
    if len(nesting) == 1:
        return _numbered(nesting[0], names)
    return tuple(_numbered(member, names) for member in nesting)


def _clustered(scores: np.ndarray) -> Tree:
    """Return the nesting that average-linkage clustering gives, with 1 - tau as the distance."""
    nodes: list[Any] = list(range(len(scores)))
    for first, second, *_ in hierarchy.linkage(1 - pair_taus(scores), "average").astype(int):
        nodes.append((nodes[first], nodes[second]))
    return nodes[-1]


def _warn_of_negative_dependence(scores: np.ndarray) -> None:
    """Warn if some pair's Kendall's tau is further below 0 than chance would explain."""
    if (least := pair_taus(scores).min()) < -1.5 / np.sqrt(scores.shape[1]) - 0.02:
        warn(
            f"some variables are negatively dependent (tau {least:.2f}), which an Archimedean "
            "copula of this kind cannot model; change their sign, or use a vine"
        )
