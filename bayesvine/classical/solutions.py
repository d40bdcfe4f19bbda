"""A point estimate in coordinates: finding it, finding it again, and the joint maximum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayesvine.classical.edge_rules import EdgeRule
from bayesvine.classical.links import Linker
from bayesvine.classical.parametrised import FixedFamilies, Parametrised, RivalModel
from bayesvine.classical.selection import Selection
from bayesvine.classical.sequential import fit_trees
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.vines.cells.intervals import ANALYSIS_POINTS, Intervals, split, stacked
from bayesvine.vines.structure import Structure

_CLIMB = {"maxiter": 1000, "maxcor": 40, "ftol": 1e-11, "gtol": 1e-4}


class Task(NamedTuple):
    """What a copula is estimated from, and how."""

    margins: Sequence[EstimatedMargin]
    weights: np.ndarray
    rule: EdgeRule
    intervals: Intervals | None

    @classmethod
    def of(cls, margins: Sequence[EstimatedMargin], weights: np.ndarray, rule: EdgeRule) -> Task:
        return cls(margins, weights, rule, Intervals.of(_cells(margins), ANALYSIS_POINTS))

    @property
    def scores(self) -> np.ndarray:
        return split(_cells(self.margins), self.intervals)[0]


def _cells(margins: Sequence[EstimatedMargin]) -> np.ndarray:
    return stacked([margin.scores for margin in margins])


@dataclass(frozen=True, eq=False)
class Solution:
    """A step runs through the copula's x, and then through that of each margin in `parametric`."""

    copula: Parametrised
    x: np.ndarray
    margins: Sequence[EstimatedMargin]
    weights: np.ndarray
    rule: EdgeRule
    first_intervals: Intervals | None

    @classmethod
    def of_vine(
        cls, task: Task, linker: Linker, structure: Structure | Selection, trees: int
    ) -> Solution:
        structure, fits = fit_trees(linker, structure, trees)
        codes, tables = np.array([fit.best for fit in fits]), fits[0].prior.tables
        vine = FixedFamilies(structure, linker.network.choices, codes, tables)
        found = cls(vine, np.array([fit.modes[fit.best] for fit in fits])[vine.used], *task)
        if task.intervals is not None:  # a later tree's arguments are latent, so it cannot go alone
            found = found._climbed(np.arange(found.size) < len(found.x))
        return found._climbed(np.ones(found.size, bool)) if task.rule.method == "mle" else found

    @classmethod
    def _of_rival(cls, task: Task, rival: RivalModel) -> Solution:
        found = cls(rival, rival.by_tau(task.scores, task.weights), *task)
        free = np.arange(found.size) < len(found.x)
        if task.rule.method == "itau":
            free[: len(found.x)] = rival.parameters(found.x).index.isin(["nu"], "parameter")
        found = found._climbed(free)
        return found._climbed(np.ones_like(free)) if task.rule.method == "mle" else found

    @classmethod
    def of_form(cls, task: Task, copula: Parametrised) -> Solution:
        """Estimate the parameters of a copula whose structure and families are already chosen."""
        if isinstance(copula, RivalModel):
            return cls._of_rival(task, copula)
        assert isinstance(copula, FixedFamilies)
        vine = copula.structure.names, copula.choices, copula.prior
        linker = Linker(
            task.scores, *vine, weights=task.weights, rule=task.rule, intervals=task.intervals
        )
        return cls.of_vine(task, linker, copula.structure, copula.structure.truncation)

    def refitted(self, columns: np.ndarray, weights: np.ndarray) -> Solution:
        """The same model by the same method, on other data. Nothing is selected again."""
        margins = [
            margin.refitted(columns, j, len(self.margins)) for j, margin in enumerate(self.margins)
        ]
        return self.of_form(Task.of(margins, weights, self.rule), self.copula)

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
        """By column, the margins that have a likelihood of their own."""
        return {j: margin for j, margin in enumerate(self.margins) if margin.has_density}

    @property
    def size(self) -> int:
        return len(self.x) + sum(len(margin.x) for margin in self.parametric.values())

    @cached_property
    def log_density(self) -> np.ndarray:
        """Of each row, with that of the margins that have one."""
        own = sum(margin.log_density for margin in self.parametric.values())
        return self.copula.dependence(self.x).log_likelihood(*self._rows) + own

    def moved(self, step: np.ndarray) -> Solution:
        margins, start = list(self.margins), len(self.x)
        for j, margin in self.parametric.items():
            margins[j] = margin.moved(step[start : start + len(margin.x)])
            start += len(margin.x)
        return replace(self, x=self.x + step[: len(self.x)], margins=margins)

    def loglik(self) -> tuple[float, np.ndarray]:
        """With its gradient in a step."""
        value, by_x, by_score = self.copula.loglik(
            self.x, self.scores, self.weights, self.intervals
        )
        gradient = [by_x]
        for j, margin in self.parametric.items():
            value += margin.log_density.sum()
            gradient.append((margin.pulled(by_score[j]) + margin.slopes[1]).sum(axis=1))
        return value, np.concatenate(gradient)

    def _climbed(self, free: np.ndarray) -> Solution:
        """The maximum over the free coordinates of a step. It is never lower than this one."""
        unit = 2 / np.sqrt(self.weights.sum()) * np.eye(len(self.x))  # about x's standard error
        root = linalg.block_diag(unit, *(m.root for m in self.parametric.values()))[:, free]

        def loss(whitened: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.moved(root @ whitened).loglik()
            return np.nan_to_num(-value, nan=1e300), -np.nan_to_num(gradient) @ root

        if not free.any():
            return self
        origin = np.zeros(free.sum())
        found = optimize.minimize(loss, origin, jac=True, method="L-BFGS-B", options=_CLIMB)
        return self.moved(root @ found.x) if found.fun < loss(origin)[0] else self
