"""The posterior of a vine with moving edges. Its position is xi, then eta, then zeta."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesvine.classical.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.inference.target import Point, Target, as_loss
from bayesvine.margins.collection import Margins
from bayesvine.numerics.quantiles import look_up
from bayesvine.vines.motion import Motion
from bayesvine.vines.network import ONE_EDGE, Network


class Law(NamedTuple):
    """A default prior, and the range that any other is cut to."""

    default: Any
    low: float
    high: float


class Density(NamedTuple):
    """The log posterior but for the margins' term and the families' weights, with its gradients."""

    value: float
    by_xi: Any = None
    by_zeta: Any = None
    by_score: Any = None


class Problem(NamedTuple):
    """`moving` numbers the edges that move. `tables` are the quantiles of the kind's `laws`."""

    network: Network
    priors: Sequence[EdgePrior]
    trees: Sequence[int]
    moving: np.ndarray
    tables: np.ndarray
    margins: Margins

    def fitted(self, scores: np.ndarray, fit_moving: Any) -> list[EdgeFit]:
        """Tree by tree. `fit_moving(k, network, prior, arguments)` gives a fit and its shifts."""
        network, one = self.network, Network(ONE_EDGE, self.network.choices)
        codes = np.zeros(len(self.priors), np.int64)
        params = np.zeros((len(codes), network.width))
        shifts, fits = np.zeros((len(self.moving), scores.shape[1])), list[EdgeFit]()
        for e, prior in enumerate(self.priors):
            if e == 0 or self.trees[e] > self.trees[e - 1]:
                slots = network.slots(codes, params, scores, shifts)
            if e in self.moving:
                k = int(np.searchsorted(self.moving, e))
                fit, shifts[k] = fit_moving(k, one, prior, slots[network.wiring[e]])
            else:
                fit = fit_edge(one, prior, slots[network.wiring[e]])
            codes[e], params[e] = fit.best, fit.parameters(one, fit.best)
            fits.append(fit)
        return fits


def refitted(
    fit: EdgeFit, network: Network, arguments: np.ndarray, code: int, shifts: np.ndarray
) -> EdgeFit:
    """One family of a one-edge network, fitted again under these shifts. The others stay."""
    start, weights = (np.zeros(1, np.int64), np.zeros((1, network.width))), np.ones(len(shifts))
    new = fit.refitted(network, *start, arguments, np.array([code]), weights, shifts=shifts[None])
    heights = np.where(np.arange(len(fit.heights)) == code, new.heights, fit.heights)
    return EdgeFit(fit.prior, new.modes, new.factors, heights)


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicTarget(Target, ABC):
    """zeta starts with the `hyperparameters` of the motion, and any hidden states follow."""

    moving: np.ndarray
    tables: np.ndarray
    peak: np.ndarray

    @staticmethod
    @abstractmethod
    def laws(rows: int) -> dict[str, Law]: ...

    @classmethod
    @abstractmethod
    def near(cls, problem: Problem, before: Any) -> DynamicTarget:
        """Charted around the mode of an earlier try, or with None, around constant dependence."""

    @property
    @abstractmethod
    def hyperparameters(self) -> int: ...

    @abstractmethod
    def density(
        self,
        codes: np.ndarray,
        xi: np.ndarray,
        zeta: np.ndarray,
        scores: np.ndarray,
        gradient: bool,
    ) -> Density: ...

    @abstractmethod
    def drawn(
        self, codes: np.ndarray, xi: np.ndarray, eta: np.ndarray, zeta: np.ndarray, rng: Any
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        """One draw's parameters without their shifts, its motion, and its states."""

    @property
    def mode(self) -> np.ndarray:
        return self.peak.copy()

    @property
    def shared(self) -> int:
        return self.margins.size + self.hyperparameters

    def parts(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        xi, eta = self.split(position)
        return xi, eta, position[xi.size + eta.size :]

    def point(self, codes: np.ndarray, position: np.ndarray) -> Point:
        return super().point(codes, position) | {"zeta": self.parts(position)[2]}

    def quantities(self, law: int, x: np.ndarray) -> np.ndarray:
        """The values of one of the `laws` at x, and their slopes, as two rows."""
        return np.transpose([look_up(self.tables[law], each) for each in x])

    def log_density(self, codes: np.ndarray, position: np.ndarray, weights: Any = None) -> float:
        xi, eta, zeta = self.parts(position)
        scores, log_density, _ = self.margins.forward(eta)
        families = self.chart.log_weights[np.arange(len(codes)), codes].sum()
        return self.density(codes, xi, zeta, scores, False).value + log_density + families

    def loss(self, position: np.ndarray, codes: Any = None) -> tuple[float, np.ndarray]:
        (xi, eta, zeta), codes = self.parts(position), self.codes if codes is None else codes
        scores, log_density, tape = self.margins.forward(eta)
        value, by_xi, by_zeta, by_score = self.density(codes, xi, zeta, scores, True)
        gradient = [by_xi.ravel(), self.margins.backward(eta, tape, by_score), by_zeta]
        return as_loss(value + log_density, np.concatenate(gradient))
