"""Vine regression: forward selection of a target's predictors, after Kraus and Czado (2017)."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayesvine.data.table import column_name
from bayesvine.edge_fits.laplace import EdgeFit, fit_edge
from bayesvine.edge_fits.links import Known, Link, Linker
from bayesvine.edge_fits.spline_check import with_splines_checked
from bayesvine.numerics.threads import in_parallel
from bayesvine.selection.rule import Selection
from bayesvine.vines.dag import Dag
from bayesvine.vines.edges import Pair, ordered

_KINDS = ("dvine", "cvine")
_CRITERIA = ("aic", "bic")


@dataclass(frozen=True)
class Regression(Selection):
    """A rule that selects a vine for predicting one variable from the others.

    Pass it to `fit` or `estimate` as `structure`. The selection starts from the target alone. Each
    step adds the predictor that most raises the target's conditional log-likelihood, less a
    penalty, and the selection stops when no predictor raises it. The first predictor is always
    kept, and the fit's `truncation` limits their number.

    The result's structure is a `Dag`. The target is a leaf, and its `parents` are the predictors in
    the order of their selection. The columns that were not selected have no arcs. The fit is
    therefore a model of the target given the other columns, and not of the whole table.

    Parameters
    ----------
    target : str
        The column to predict.
    kind : {"dvine", "cvine"}, default "dvine"
        The vine on the target and its predictors. A D-vine is a path from the target through the
        predictors. A C-vine has the predictors as its roots, and takes fewer fits to select.
    criterion : {"aic", "bic"}, default "aic"
        The penalty for each parameter of the target's new edge: 1 for "aic", and half the log of
        the number of rows for "bic". A spline is judged by its marginal likelihood instead.

    See Also
    --------
    predict : The target's conditional mean or quantiles.
    plot_effects : The effect of each predictor.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesvine as bv
    >>> steps = np.random.default_rng(0).normal(10, 1, (300, 3))
    >>> table = pd.DataFrame(steps.cumsum(axis=1), columns=["a", "b", "c"])
    >>> rule = bv.Regression("b")
    >>> fitted = bv.estimate(table, margins="normal", structure=rule, families="gaussian")
    >>> fitted.structure.parents["b"]
    ('c', 'a')

    References
    ----------
    Kraus, D. and Czado, C. (2017). D-vine copula based quantile regression. Computational
    Statistics and Data Analysis 110, 1-18.

    Tepegjozova, M., Zhou, J., Claeskens, G. and Czado, C. (2022). Nonparametric C- and D-vine-based
    quantile regression. Dependence Modeling 10, 1-21.
    """

    target: str
    kind: str = field(default="dvine", kw_only=True)
    criterion: str = field(default="aic", kw_only=True)
    weight: str = field(default="aic", init=False, repr=False)
    exhaustive: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.target, str | int):
            raise TypeError(f"target is the name of a column, not {type(self.target).__name__}")
        object.__setattr__(self, "target", column_name(self.target))
        for name, known in [("kind", _KINDS), ("criterion", _CRITERIA)]:
            if getattr(self, name) not in known:
                raise ValueError(f"{name} must be one of {known}, not {getattr(self, name)!r}")

    def _position_in(self, names: tuple[str, ...]) -> int:
        if self.target not in names:
            raise ValueError(f"the target {self.target!r} is not among the variables {list(names)}")
        return names.index(self.target)

    def _gain(self, link: Link) -> float:
        """Return what an edge of the target adds to its penalised conditional log-likelihood."""
        wiring = link.linker.wiring
        weights = link.linker.weights
        best = link.fit.best
        if wiring.choices[best].is_nonparametric:
            return link.fit.log_evidence[best]
        copula = np.array([best]), link.fit.parameters(wiring, best)[None]
        loglik = wiring.evaluate(*copula, np.stack(link.inputs), weights, link.intervals).loglik
        penalty = 1 if self.criterion == "aic" else np.log(weights.sum()) / 2
        return loglik - penalty * wiring.choices[best].size

    def _parents(self, earlier: list[int]) -> list[int]:
        """Return the earlier predictors, in the order in which a new one is joined to them."""
        return earlier[::-1] if self.kind == "dvine" else earlier


def select_predictors(
    linker: Linker, rule: Regression, most: int
) -> tuple[Dag, dict[Pair, EdgeFit]]:
    """Return the graph of the target and up to `most` predictors, and the fit of each arc."""
    linker = copy(linker)
    linker.rule = linker.rule or _checked_fit
    names = linker.names
    target = rule._position_in(names)
    known = dict(linker.variables)
    chosen: list[int] = []
    fits: dict[Pair, EdgeFit] = {}
    # For each remaining candidate, its fitted links that the next step can reuse.
    arcs: dict[int, list[Link]] = {j: [] for j in range(len(names)) if j != target}

    while arcs and len(chosen) < most:
        trial = partial(_candidate_links, linker, known, target, rule._parents(chosen))
        trials = dict(zip(arcs, in_parallel(trial, arcs.items()), strict=True))
        gains = {j: rule._gain(links[-1]) for j, links in trials.items()}
        best = max(gains, key=gains.__getitem__)
        if chosen and gains[best] <= 0:
            break
        for link in trials.pop(best):
            fits[link.pair] = link.fit
            known |= link.outputs
        chosen.append(best)
        # In a C-vine, a candidate's links to the earlier predictors stay the same.
        arcs = {j: links[:-1] if rule.kind == "cvine" else [] for j, links in trials.items()}

    parents = {j: rule._parents(chosen[:k]) for k, j in enumerate(chosen)} | {target: chosen}
    graph = {name: [names[k] for k in parents.get(j, [])] for j, name in enumerate(names)}
    return Dag(graph), fits


def _checked_fit(link: Link) -> EdgeFit:
    """Return a link's Laplace fit, with any spline's approximation checked.

    Predictors are often nearly collinear, which is where that approximation can fail.
    """
    wiring = link.linker.wiring
    rows = np.stack(link.inputs), link.linker.weights, link.intervals
    return with_splines_checked(fit_edge(wiring, link.prior, *rows), wiring, *rows)


def _candidate_links(
    linker: Linker, known: Known, target: int, parents: list[int], candidate: tuple[int, list[Link]]
) -> list[Link]:
    """Return the fitted links that a candidate would add, with its link to the target last.

    `candidate` holds the variable's number, and its links from earlier steps that are still valid.
    """
    j = candidate[0]
    links = list(candidate[1])
    known = known | (links[-1].outputs if links else {})
    for place, other in list(enumerate([*parents, target]))[len(links) :]:
        links.append(linker.link(known, ordered((j, other, frozenset(parents[:place])))))
        known |= links[-1].outputs
    return links
