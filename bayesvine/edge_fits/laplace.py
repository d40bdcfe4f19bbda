"""Laplace approximations of one edge's posterior, under each family that it may take.

Each gives a normal approximation and a marginal likelihood, as in Tierney and Kadane (1986).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvine.edge_fits.newton import find_modes, vine_loglik
from bayesvine.edge_fits.smoothing import smooth_fit
from bayesvine.numerics.quantiles import position_of
from bayesvine.vines.cells.intervals import Intervals
from bayesvine.vines.wiring import NO_SHIFTS, VineWiring, floats

# In the default prior and in mBICv, an edge of tree t is dependent with probability DEPENDENT**t.
DEPENDENT = 0.9


class EdgePrior(NamedTuple):
    """One edge's prior: each family's log probability, and its tables from `tabulate_prior`."""

    log_weights: np.ndarray
    tables: np.ndarray

    @property
    def allowed(self) -> np.ndarray:
        """The indices of the families that have a positive prior probability."""
        return np.flatnonzero(np.isfinite(self.log_weights))


@dataclass(frozen=True)
class EdgeFit:
    """A normal approximation of one edge's posterior under each candidate family.

    The arrays have the family's code as their first axis. A family with fewer parameters than the
    widest is padded with standard normal coordinates.

    Attributes
    ----------
    prior : EdgePrior
        The edge's prior.
    modes : ndarray
        The posterior modes, in the coordinates x.
    factors : ndarray
        The lower Cholesky factors of the posterior precisions.
    heights : ndarray
        The log-likelihood less |x|^2 / 2, at each mode.
    """

    prior: EdgePrior
    modes: np.ndarray
    factors: np.ndarray
    heights: np.ndarray

    @property
    def log_evidence(self) -> np.ndarray:
        """The log marginal likelihood under each family."""
        return self.heights - np.log(np.einsum("cii->ci", self.factors)).sum(axis=1)

    @property
    def evidence(self) -> float:
        """The log marginal likelihood, averaged over the families by their prior."""
        return np.logaddexp.reduce(self.prior.log_weights + self.log_evidence)

    @property
    def log_probabilities(self) -> np.ndarray:
        return special.log_softmax(self.prior.log_weights + self.log_evidence)

    @property
    def best(self) -> int:
        """The code of the family with the highest posterior probability."""
        return int(np.argmax(self.prior.log_weights + self.log_evidence))

    def parameters(self, wiring: VineWiring, code: int) -> np.ndarray:
        """Return the natural parameters at one family's mode."""
        return wiring.decoded(code, self.prior.tables, self.modes[code])[0]

    def refitted(
        self,
        wiring: VineWiring,
        family_indices: np.ndarray,
        params: np.ndarray,
        scores: np.ndarray,
        candidates: np.ndarray,
        weights: np.ndarray,
        penalty: float = 1.0,
        shifts: np.ndarray = NO_SHIFTS,
        intervals: Intervals | None = None,
        edge: int = 0,
    ) -> EdgeFit:
        """Return the fit with the families `candidates` fitted again, as an edge of `wiring`.

        The other edges stay at `family_indices` and `params`, and count through their likelihood.
        Families that are not candidates get a marginal likelihood of zero. A `penalty` of 1 gives
        posterior modes, and 0 gives maximum-likelihood estimates.
        """
        modes = self.modes.copy()
        factors = self.factors.copy()
        heights = np.full_like(self.heights, -np.inf)
        data = floats(scores), floats(shifts), floats(weights), wiring.lagged
        vine = wiring.table, wiring.connections, family_indices.copy(), params.copy(), edge, *data
        cells = None
        if intervals is not None:
            cells = wiring.packed(intervals.layout.plan(wiring.connections), intervals, weights)
        is_smooth = np.array([wiring.choices[code].is_nonparametric for code in candidates], bool)
        tables = self.prior.tables
        find_modes(vine, cells, penalty, tables, candidates[~is_smooth], modes, factors, heights)
        for code in candidates[is_smooth]:
            loglik = partial(_edge_loglik, vine, cells, code)
            modes[code], factors[code], evidence = smooth_fit(loglik, tables[code], modes[code])
            heights[code] = evidence + np.log(factors[code].diagonal()).sum()
        return EdgeFit(
            self.prior, modes, factors, np.nan_to_num(heights, nan=-1e300, neginf=-1e300)
        )


def _edge_loglik(
    vine: tuple, cells: tuple | None, code: int, edge_params: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the vine's log-likelihood and its gradient in the fitted edge's parameters.

    That edge is first set, in place, to the family `code` and to `edge_params`.
    """
    family_indices, params, edge = vine[2:5]
    family_indices[edge] = code
    params[edge] = edge_params
    value, by_param = vine_loglik(vine, cells, np.True_)
    return value, by_param[edge]


def fit_edge(
    wiring: VineWiring,
    prior: EdgePrior,
    scores: np.ndarray,
    weights: np.ndarray | None = None,
    intervals: Intervals | None = None,
) -> EdgeFit:
    """Fit every allowed candidate of a one-edge wiring to scores of shape (2, rows)."""
    count = len(wiring.choices)
    width = wiring.width
    n = scores.shape[1]
    # The search starts from the tau that the scores' correlation implies for a Gaussian copula.
    tau = 2 / np.pi * np.arcsin(np.clip(np.nan_to_num(np.corrcoef(scores)[0, 1]), -0.999, 0.999))
    allowed = prior.allowed
    modes = np.zeros((count, width))
    for code in allowed:
        choice = wiring.choices[code]
        if choice.size and "tau" in choice.family._coordinates():
            start = choice.sign * tau
            if choice.family.rotatable:
                # If the dependence has the wrong sign for this rotation, the mode is near this tau.
                start = max(start, 1 / (n**0.5 + n * abs(tau)))
            modes[code, 0] = np.clip(position_of(prior.tables[code, 0], start), -4, 4)
    unfitted = EdgeFit(prior, modes, np.tile(np.eye(width), (count, 1, 1)), np.zeros(count))
    start = (np.zeros(1, np.int64), np.zeros((1, width)))
    weights = np.ones(n) if weights is None else weights
    return unfitted.refitted(wiring, *start, scores, allowed, weights, intervals=intervals)
