"""Point estimates of a copula and its margins: sequential, joint, and repeated on other data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayesvine.classical.edge_rules import EdgeRule
from bayesvine.classical.parametrised import FixedFamilies, Parametrised, RivalModel
from bayesvine.edge_fits.links import Linker
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.selection.rule import Selection
from bayesvine.selection.sequential import fit_trees
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split, stacked
from bayesvine.vines.structure import Structure

_OPTIMISER_OPTIONS = {"maxiter": 1000, "maxcor": 40, "ftol": 1e-11, "gtol": 1e-4}


class EstimationProblem(NamedTuple):
    """The margins, row weights and intervals from which a copula is estimated, and the rule."""

    margins: Sequence[EstimatedMargin]
    weights: np.ndarray
    rule: EdgeRule
    intervals: Intervals | None

    @classmethod
    def of(
        cls, margins: Sequence[EstimatedMargin], weights: np.ndarray, rule: EdgeRule
    ) -> EstimationProblem:
        return cls(margins, weights, rule, Intervals.of(_cells(margins), ANALYSIS_POINTS))

    @property
    def scores(self) -> np.ndarray:
        return split(_cells(self.margins), self.intervals)[0]


def _cells(margins: Sequence[EstimatedMargin]) -> np.ndarray:
    return stacked([margin.scores for margin in margins])


@dataclass(frozen=True, eq=False)
class Solution:
    """A point estimate of a copula and its margins, in their unconstrained coordinates.

    A step is a vector of changes: first to the copula's `x`, and then to the x of each margin in
    `parametric`. `first_intervals` are the intervals at the margins' initial estimates. Their
    integration rule is kept when the margins move.
    """

    copula: Parametrised
    x: np.ndarray
    margins: Sequence[EstimatedMargin]
    weights: np.ndarray
    rule: EdgeRule
    first_intervals: Intervals | None

    @classmethod
    def of_vine(
        cls,
        problem: EstimationProblem,
        linker: Linker,
        structure: Structure | Selection,
        trees: int,
    ) -> Solution:
        """Estimate a vine tree by tree, selecting its families and any structure on the way."""
        structure, fits = fit_trees(linker, structure, trees)
        family_indices = np.array([fit.best for fit in fits])
        tables = fits[0].prior.tables
        vine = FixedFamilies(structure, linker.wiring.choices, family_indices, tables)
        found = cls(vine, np.array([fit.modes[fit.best] for fit in fits])[vine.used], *problem)
        if problem.intervals is not None:
            # Later trees have no observed arguments, so all edges are estimated together.
            found = found._maximised(np.arange(found.size) < len(found.x))
        return (
            found._maximised(np.ones(found.size, bool)) if problem.rule.method == "mle" else found
        )

    @classmethod
    def _of_rival(cls, problem: EstimationProblem, rival: RivalModel) -> Solution:
        """Estimate a rival, starting from Kendall's taus. Under "itau", only nu is maximised."""
        found = cls(rival, rival.by_tau(problem.scores, problem.weights), *problem)
        free = np.arange(found.size) < len(found.x)
        if problem.rule.method == "itau":
            free[: len(found.x)] = rival.parameters(found.x).index.isin(["nu"], "parameter")
        found = found._maximised(free)
        return found._maximised(np.ones_like(free)) if problem.rule.method == "mle" else found

    @classmethod
    def of_form(cls, problem: EstimationProblem, copula: Parametrised) -> Solution:
        """Estimate the parameters of a copula whose structure and families are already chosen."""
        if isinstance(copula, RivalModel):
            return cls._of_rival(problem, copula)
        assert isinstance(copula, FixedFamilies)
        vine = copula.structure.names, copula.choices, copula.prior
        linker = Linker(
            problem.scores,
            *vine,
            weights=problem.weights,
            rule=problem.rule,
            intervals=problem.intervals,
        )
        return cls.of_vine(problem, linker, copula.structure, copula.structure.truncation)

    def refitted(self, columns: np.ndarray, weights: np.ndarray) -> Solution:
        """Return the same model, estimated in the same way on other data, without selection."""
        margins = [
            margin.refitted(columns, j, len(self.margins)) for j, margin in enumerate(self.margins)
        ]
        return self.of_form(EstimationProblem.of(margins, weights, self.rule), self.copula)

    def reweighted(self, factors: np.ndarray) -> Solution:
        """Return the same model, estimated again with the rows' weights multiplied by factors."""
        margins = [margin.reweighted(factors) for margin in self.margins]
        problem = EstimationProblem.of(margins, self.weights * factors, self.rule)
        return self.of_form(problem, self.copula)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, Intervals | None]:
        return split(_cells(self.margins), self.first_intervals)

    @property
    def scores(self) -> np.ndarray:
        return self._rows[0]

    @property
    def intervals(self) -> Intervals | None:
        return self._rows[1]

    @property
    def parametric(self) -> dict[int, EstimatedMargin]:
        """The margins that have a likelihood of their own, by column."""
        return {j: margin for j, margin in enumerate(self.margins) if margin.has_density}

    @property
    def size(self) -> int:
        return len(self.x) + sum(len(margin.x) for margin in self.parametric.values())

    @cached_property
    def log_density(self) -> np.ndarray:
        """Each row's log-density under the copula and the parametric margins."""
        of_margins = sum(margin.log_density for margin in self.parametric.values())
        return self.copula.dependence(self.x).log_likelihood(*self._rows) + of_margins

    def moved(self, step: np.ndarray) -> Solution:
        """Return the solution with `step` added to its coordinates."""
        margins = list(self.margins)
        start = len(self.x)
        for j, margin in self.parametric.items():
            margins[j] = margin.moved(step[start : start + len(margin.x)])
            start += len(margin.x)
        return replace(self, x=self.x + step[: len(self.x)], margins=margins)

    def loglik(self) -> tuple[float, np.ndarray]:
        """Return the joint log-likelihood, and its gradient with respect to a step."""
        value, by_x, by_score = self.copula.loglik(
            self.x, self.scores, self.weights, self.intervals
        )
        gradient = [by_x]
        for j, margin in self.parametric.items():
            weights = margin.model.weights
            value += (margin.log_density * weights).sum()
            by_row = margin.gradient_by_row(by_score[j]) + margin.slopes[1] * weights
            gradient.append(by_row.sum(axis=1))
        return value, np.concatenate(gradient)

    def _maximised(self, free: np.ndarray) -> Solution:
        """Return the maximum over the coordinates marked `free`, or this solution if no better."""
        unit = 2 / np.sqrt(self.weights.sum()) * np.eye(len(self.x))  # about x's standard error
        root = linalg.block_diag(unit, *(m.root for m in self.parametric.values()))[:, free]

        def loss(whitened: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.moved(root @ whitened).loglik()
            return np.nan_to_num(-value, nan=1e300), -np.nan_to_num(gradient) @ root

        if not free.any():
            return self
        origin = np.zeros(free.sum())
        found = optimize.minimize(
            loss, origin, jac=True, method="L-BFGS-B", options=_OPTIMISER_OPTIONS
        )
        return self.moved(root @ found.x) if found.fun < loss(origin)[0] else self
