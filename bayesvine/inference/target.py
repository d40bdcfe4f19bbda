"""The joint posterior's mode and curvature, found once before sampling and then frozen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.chart import Chart
from bayesvine.margins.collection import Margins
from bayesvine.vines.network import Network

_PLAUSIBLE = 12.0  # log odds against a family, beyond which it is not centred a second time
_MOST_DENSE = 1200  # coordinates in the dense part of the mass matrix
_NUDGE = 0.05


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior over `position`, which is xi flattened and then eta, given the families."""

    chart: Chart
    margins: Margins
    eta: np.ndarray  # at the mode, where xi is 0

    @property
    def codes(self) -> np.ndarray:
        return self.chart.log_probabilities.argmax(axis=1)

    @property
    def mode(self) -> np.ndarray:
        return np.r_[np.zeros(self.chart.shape).ravel(), self.eta]

    def split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = len(position) - self.margins.size
        return position[:cut].reshape(self.chart.shape), position[cut:]

    def _loss(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior under the likeliest families, and its gradient."""
        (xi, eta), codes = self.split(position), self.codes
        params, slopes, log_prior, by_xi = self.chart.decode(codes, xi)
        scores, log_density, tape = self.margins.forward(eta)
        vine = self.chart.network.evaluate(codes, params, scores, gradient=True)
        by_xi += (vine.by_param[:, None] @ slopes)[:, 0]
        by_eta = self.margins.backward(eta, tape, vine.by_score)
        loss = -(vine.loglik + log_prior.sum() + log_density)
        return np.nan_to_num(loss, nan=1e300), -np.nan_to_num(np.r_[by_xi.ravel(), by_eta])

    @cached_property
    def precision(self) -> tuple[np.ndarray, np.ndarray]:
        """Which coordinates are correlated, and their curvature. The rest have unit precision.

        It is taken under the likeliest families, so an edge's links to the rest are weakened
        by the chance that it has another family.
        """
        chart, mode = self.chart, self.mode
        trust = np.exp(chart.log_probabilities.max(axis=1, keepdims=True)) * chart.used(self.codes)
        trust[:, 0] = np.where(trust[:, 0] > 0, 1 - self._chance_of_independence, 0)
        trust = np.r_[trust.ravel(), np.ones(self.margins.size)]
        dense = np.flatnonzero(trust)
        dense = np.roll(dense, self.margins.size)[:_MOST_DENSE]  # margins and early trees first
        base, hessian = self._loss(mode)[1], np.empty((len(dense), len(dense)))
        for row, k in zip(hessian, dense, strict=True):
            nudged = mode.copy()
            nudged[k] += _NUDGE
            row[:] = (self._loss(nudged)[1] - base)[dense] / _NUDGE
        excess = (hessian + hessian.T) / 2 - np.eye(len(dense))
        values, vectors = np.linalg.eigh(excess * np.outer(trust[dense], trust[dense]))
        return dense, (vectors * np.maximum(1 + values, 0.02)) @ vectors.T

    @property
    def _chance_of_independence(self) -> np.ndarray:
        independent = [choice.size == 0 for choice in self.chart.network.choices]
        return np.exp(self.chart.log_probabilities) @ independent


def locate(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> Target:
    """Move from tree-by-tree fits to the joint mode, and centre each plausible family there."""
    rough = Target(Chart.from_fits(network, fits), margins, np.zeros(margins.size))
    options = {"maxiter": 60, "gtol": 0.05, "ftol": 0.0}
    found = optimize.minimize(rough._loss, rough.mode, jac=True, method="L-BFGS-B", options=options)
    xi, eta = rough.split(found.x)
    codes = rough.codes
    params = rough.chart.decode(codes, xi).params
    slots = network.slots(codes, params, margins.forward(eta)[0])
    centred = []
    for e, fit in enumerate(fits):
        part, edges, inputs = network.downstream(e)
        plausible = np.flatnonzero(fit.log_probabilities > -_PLAUSIBLE)
        centred.append(fit.refitted(part, codes[edges], params[edges], slots[inputs], plausible))
    return replace(rough, chart=Chart.from_fits(network, centred), eta=eta)
