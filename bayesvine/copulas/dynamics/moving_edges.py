"""Which edges of a vine move, their priors, and their tree-by-tree fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.edge_fits.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.families.dynamic import can_move, with_moving
from bayesvine.families.rotation import Rotated
from bayesvine.model.blocks import Rows
from bayesvine.model.specification import Specification
from bayesvine.numerics.quantiles import look_up, tabulate
from bayesvine.vines.edges import Edge
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import ONE_EDGE, VineWiring


class DefaultPrior(NamedTuple):
    """The default prior of a parameter of the dynamics, and the range that any prior is cut to."""

    default: Any
    low: float
    high: float


class OneEdge(NamedTuple):
    """One edge taken out of its vine: a wiring of it alone, its prior, and its two arguments."""

    wiring: VineWiring
    prior: EdgePrior
    rows: Rows

    def fit(self) -> EdgeFit:
        """Return the fit of each family under constant dependence."""
        return fit_edge(self.wiring, self.prior, *self.rows)

    def refitted(self, fit: EdgeFit, family: int, shifts: np.ndarray) -> EdgeFit:
        """Return the fit with one family fitted again under these shifts of arctanh(tau)."""
        start = np.zeros(1, np.int64), np.zeros((1, self.wiring.width))
        scores, weights, _ = self.rows
        new = fit.refitted(
            self.wiring, *start, scores, np.array([family]), weights, shifts=shifts[None]
        )
        heights = np.where(np.arange(len(fit.heights)) == family, new.heights, fit.heights)
        return EdgeFit(fit.prior, new.modes, new.factors, heights)

    def fit_under(self, shifts_of_tau: np.ndarray) -> tuple[EdgeFit, np.ndarray]:
        """Fit each family under known shifts of arctanh(tau), where tau has its sign.

        Also return the shifts as the best family takes them: a family that is rotated to negative
        dependence takes them with the opposite sign.
        """
        signs = [choice.sign for choice in self.wiring.choices]
        fit = self.fit()
        for family in self.prior.allowed.tolist():
            fit = self.refitted(fit, family, signs[family] * shifts_of_tau)
        return fit, signs[fit.best] * shifts_of_tau


class MovingEdges(NamedTuple):
    """A vine's structure and priors, with the edges that move.

    Attributes
    ----------
    structure : Structure
        The variables and the edges.
    wiring : VineWiring
        It has each candidate family twice: in its usual form, and then in the form for a moving
        edge, whose first parameter is arctanh(tau).
    priors : sequence of EdgePrior
        Each edge's prior over that doubled list of families.
    numbers : ndarray
        The indices of the moving edges.
    tables : ndarray
        The quantile table of each prior of the dynamics.
    are_named : bool
        Whether the moving edges were listed by label, and are not the default first tree.
    """

    structure: Structure
    wiring: VineWiring
    priors: Sequence[EdgePrior]
    numbers: np.ndarray
    tables: np.ndarray
    are_named: bool

    @classmethod
    def of(
        cls,
        structure: Structure,
        labels: Sequence[str] | None,
        laws: Mapping[str, DefaultPrior],
        spec: Specification,
    ) -> MovingEdges:
        are_named = labels is not None
        labels = labels or [edge for edge in structure.edges if edge.tree == 1]
        numbers = np.unique([structure._locate(label)[0] for label in labels])
        wiring = VineWiring.as_labelled(structure, with_moving(spec.choices))
        priors = [_prior(spec, edge, e in numbers) for e, edge in enumerate(structure.edges)]
        tables = _tables(laws, spec.priors.dynamics)
        return cls(structure, wiring, priors, numbers, tables, are_named)

    @property
    def choices(self) -> Sequence[Rotated]:
        """The candidate families in their usual form, which are the first half of the wiring's."""
        return self.wiring.choices[: len(self.wiring.choices) // 2]

    def quantities(self, law: int, x: np.ndarray) -> np.ndarray:
        """Return the quantiles of prior number `law` at the normal scores x.

        The result has two rows: the quantiles, and their derivatives in x.
        """
        return np.transpose([look_up(self.tables[law], each) for each in x])

    def fits(
        self, rows: Rows, fit_moving: Callable[[int, OneEdge], tuple[EdgeFit, np.ndarray]]
    ) -> list[EdgeFit]:
        """Fit the vine tree by tree, and return each edge's fit.

        `fit_moving(k, edge)` must return the fit and the shifts of the kth moving edge.
        """
        edges = self.structure.edges
        one_edge = VineWiring(ONE_EDGE, self.wiring.choices)
        families = np.zeros(len(edges), np.int64)
        params = np.zeros((len(edges), self.wiring.width))
        shifts = np.zeros((len(self.numbers), len(rows.weights)))
        fits = []
        for e, prior in enumerate(self.priors):
            if e == 0 or edges[e].tree > edges[e - 1].tree:
                slots = self.wiring.slots(families, params, rows.scores, shifts)
            edge = OneEdge(one_edge, prior, Rows(slots[self.wiring.connections[e]], rows.weights))
            if e in self.numbers:
                k = int(np.searchsorted(self.numbers, e))
                fit, shifts[k] = fit_moving(k, edge)
            else:
                fit = edge.fit()
            families[e] = fit.best
            params[e] = fit.parameters(one_edge, fit.best)
            fits.append(fit)
        return fits

    def fits_under(self, rows: Rows, shifts_of_tau: np.ndarray) -> list[EdgeFit]:
        """Fit the vine tree by tree, under known shifts of each moving edge's arctanh(tau)."""
        return self.fits(rows, lambda k, edge: edge.fit_under(shifts_of_tau[k]))


def _tables(laws: Mapping[str, DefaultPrior], given: Mapping[str, Any]) -> np.ndarray:
    """Return the quantile table of each prior: the user's if it is `given`, or else the default."""
    if unknown := set(given) - set(laws):
        raise ValueError(f"Priors(dynamics=...) names {min(unknown)!r}; this fit has {[*laws]}")
    tables = []
    for name, (default, low, high) in laws.items():
        if (table := tabulate(given.get(name, default), low, high)) is None:
            raise ValueError(f"the prior on {name} has no mass between {low:g} and {high:g}")
        tables.append(table)
    return np.stack(tables)


def _prior(spec: Specification, edge: Edge, moves: bool) -> EdgePrior:
    """Return an edge's prior over the families in their usual form and then their moving form."""
    log_weights, tables = spec.edge_prior(edge, edge.tree)
    never = np.full_like(log_weights, -np.inf)
    if not moves:
        return EdgePrior(np.r_[log_weights, never], np.concatenate([tables, tables]))
    able = np.where(list(map(can_move, spec.choices)), log_weights, never)
    if not np.isfinite(able).any():
        raise ValueError(f"edge {edge!r} cannot move: it needs a built-in, dependent family")
    return EdgePrior(np.r_[never, special.log_softmax(able)], np.concatenate([tables, tables]))
