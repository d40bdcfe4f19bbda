"""The joint posterior's mode and curvature, found once before sampling and then frozen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, special

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.chart import Chart
from bayesvine.inference.recording import draws_dataset
from bayesvine.margins.collection import Margins
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure

_PLAUSIBLE = 16.0  # log odds against a family, beyond which it is not centred a second time
_REACH = 6  # trees of descendants that count in that
_MOST_DENSE = 1200  # coordinates in the dense part of the mass matrix
_NUDGE = 0.05
_COUPLED = 1.0  # the squared distance, in sds, by which a family must move the mode to count


class Coupling(NamedTuple):
    """For each of an edge's `candidates`: how it moves the mode, and its probability given that."""

    edge: int
    candidates: np.ndarray
    shifts: np.ndarray
    log_probabilities: np.ndarray


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior over `position`, which is xi flattened and then eta, given the families."""

    chart: Chart
    margins: Margins
    eta: np.ndarray  # at the mode, where xi is 0

    @cached_property
    def codes(self) -> np.ndarray:
        return self.chart.log_probabilities.argmax(axis=1)

    @property
    def mode(self) -> np.ndarray:
        return np.r_[np.zeros(self.chart.shape).ravel(), self.eta]

    def split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = len(position) - self.margins.size
        return position[:cut].reshape(self.chart.shape), position[cut:]

    def point(self, codes: np.ndarray, position: np.ndarray) -> dict[str, np.ndarray]:
        """As PyMC's step methods take it."""
        xi, eta = self.split(position)
        return {"family": codes, "xi": xi} | ({"eta": eta} if len(eta) else {})

    def record(
        self,
        structure: Structure,
        codes: np.ndarray,
        xi: np.ndarray,
        eta: np.ndarray,
        seed: np.random.SeedSequence,
    ) -> xr.Dataset:
        """Draws, with the chain and the draw as their first axes, on their natural scales."""
        pairs = zip(codes, xi, strict=True)
        params = np.stack(
            [self.chart.decode(c.ravel(), x.reshape(c.size, -1)).params for c, x in pairs]
        )
        flat, rng = np.concatenate(eta), np.random.default_rng(seed.generate_state(4))
        choices = self.chart.network.choices
        return draws_dataset(structure, choices, codes, params, self.margins.parameters(flat, rng))

    def log_density(self, codes: np.ndarray, position: np.ndarray) -> float:
        chart, (xi, eta) = self.chart, self.split(position)
        params, _, log_prior, _ = chart.decode(codes, xi)
        scores, log_density, _ = self.margins.forward(eta)
        log_prior += chart.log_weights[np.arange(len(codes)), codes]
        return chart.network.evaluate(codes, params, scores).loglik + log_prior.sum() + log_density

    def _loss(self, position: np.ndarray, codes: Any = None) -> tuple[float, np.ndarray]:
        """Minus the log posterior and its gradient; by default, under the likeliest families."""
        (xi, eta), codes = self.split(position), self.codes if codes is None else codes
        params, slopes, log_prior, by_xi = self.chart.decode(codes, xi)
        scores, log_density, tape = self.margins.forward(eta)
        vine = self.chart.network.evaluate(codes, params, scores, gradient=True)
        by_xi += (vine.by_param[:, None] @ slopes)[:, 0]
        by_eta = self.margins.backward(eta, tape, vine.by_score)
        loss = -(vine.loglik + log_prior.sum() + log_density)
        return np.nan_to_num(loss, nan=1e300), -np.nan_to_num(np.r_[by_xi.ravel(), by_eta])

    @cached_property
    def precision(self) -> tuple[np.ndarray, np.ndarray]:
        return self.curvature(_MOST_DENSE)

    def curvature(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Which coordinates are correlated, and their curvature. The rest have unit precision.

        It is taken under the likeliest families, so an edge's links to the rest are weakened
        by the chance that it has another family.
        """
        chart, mode = self.chart, self.mode
        trust = np.exp(chart.log_probabilities.max(axis=1, keepdims=True)) * chart.used(self.codes)
        trust[:, 0] = np.where(trust[:, 0] > 0, 1 - self._chance_of_independence, 0)
        trust = np.r_[trust.ravel(), np.ones(self.margins.size)]
        dense = np.flatnonzero(trust)
        dense = np.roll(dense, self.margins.size)[:most]  # margins and early trees first
        base, hessian = self._loss(mode)[1], np.empty((len(dense), len(dense)))
        for row, k in zip(hessian, dense, strict=True):
            nudged = mode.copy()
            nudged[k] += _NUDGE
            row[:] = (self._loss(nudged)[1] - base)[dense] / _NUDGE
        excess = (hessian + hessian.T) / 2 - np.eye(len(dense))
        values, vectors = np.linalg.eigh(excess * np.outer(trust[dense], trust[dense]))
        return dense, (vectors * np.maximum(1 + values, 0.02)) @ vectors.T

    @cached_property
    def couplings(self) -> list[Coupling]:
        """The early edges whose family moves the margins' mode, by one Newton step."""
        if not self.margins.size:
            return []
        (dense, precision), mode, found = self.precision, self.mode, []
        covariance, base = np.linalg.inv(precision), self._loss(mode)[1]
        for edge, guess in enumerate(self.chart.log_probabilities[: _early_edges(self.margins)]):
            candidates = np.flatnonzero(guess > -_PLAUSIBLE)
            pulls, shifts = np.zeros((2, len(candidates), len(mode)))
            for pull, code in zip(pulls, candidates, strict=True):
                codes = self.codes.copy()
                codes[edge] = code
                pull[:] = base - self._loss(mode, codes)[1]
            shifts[:, dense] = pulls[:, dense] @ covariance
            distances = (pulls * shifts).sum(axis=1)
            log_probabilities = special.log_softmax(guess[candidates] + distances / 2)
            if ((distances > _COUPLED) & (log_probabilities > np.log(1e-3))).any():
                found.append(Coupling(edge, candidates, shifts, log_probabilities))
        return found

    @property
    def _chance_of_independence(self) -> np.ndarray:
        independent = [choice.size == 0 for choice in self.chart.network.choices]
        return np.exp(self.chart.log_probabilities) @ independent


def _jointly_fitted(
    network: Network, fits: Sequence[EdgeFit], margins: Margins
) -> tuple[Target, np.ndarray]:
    """The target charted on tree-by-tree fits, and xi at its mode."""
    rough = Target(Chart.from_fits(network, fits), margins, np.zeros(margins.size))
    options = {"maxiter": 60, "gtol": 0.05, "ftol": 0.0}
    found = optimize.minimize(rough._loss, rough.mode, jac=True, method="L-BFGS-B", options=options)
    xi, eta = rough.split(found.x)
    return replace(rough, eta=eta), xi


def margins_mode(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> np.ndarray:
    return _jointly_fitted(network, fits, margins)[0].eta


def locate(network: Network, fits: Sequence[EdgeFit], margins: Margins) -> Target:
    """Move from tree-by-tree fits to the joint mode, and centre each plausible family there."""
    rough, xi = _jointly_fitted(network, fits, margins)
    codes = rough.codes
    params = rough.chart.decode(codes, xi).params
    slots = network.slots(codes, params, margins.forward(rough.eta)[0])

    def centred(e: int) -> EdgeFit:
        part, edges, inputs = network.downstream(e, _REACH)
        odds = _PLAUSIBLE if e < _early_edges(margins) else _PLAUSIBLE / 2
        plausible = np.flatnonzero(fits[e].log_probabilities > -odds)
        return fits[e].refitted(part, codes[edges], params[edges], slots[inputs], plausible)

    return replace(rough, chart=Chart.from_fits(network, in_parallel(centred, range(len(fits)))))


def _early_edges(margins: Margins) -> int:
    """About two trees' worth: the edges whose families the rest of the model can overturn."""
    return 2 * len(margins.models)
