"""The joint posterior's mode and curvature, found once before sampling and then frozen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, special

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.chart import Chart
from bayesvine.inference.recording import Labelled, draws_dataset
from bayesvine.margins.collection import Margins
from bayesvine.numerics.differences import hessian_of, made_positive
from bayesvine.vines.network import Network

PLAUSIBLE = 16.0  # log odds against an early edge's family, beyond which it gets no more care
_MOST_DENSE = 1200  # coordinates in the dense part of the mass matrix
_COUPLED = 0.5  # what moving the mode must gain a family, in log-density, to be worth carrying
_SMALL = 10  # edges
_RIVALS, _HOPELESS = 6, 150.0  # a small vine tries its best few families, up to these log odds
_LONG_STEP = 2.5  # in sds; past it, one Newton step is not trusted


Point = dict[str, np.ndarray]
"""A model's variables by name, as PyMC's step methods take them."""


def flattened(point: Point) -> np.ndarray:
    """A point's position: its continuous variables, end to end."""
    return np.concatenate([point[name].ravel() for name in ("xi", "eta", "zeta") if name in point])


def as_loss(log_density: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
    """For an optimiser or a sampler to step back from whatever is not a number."""
    return np.nan_to_num(-log_density, nan=1e300), -np.nan_to_num(gradient)


class Coupling(NamedTuple):
    """For each of an edge's `candidates`: how it moves the mode, and its probability given that."""

    edge: int
    candidates: np.ndarray
    shifts: np.ndarray
    log_probabilities: np.ndarray


class Mode(NamedTuple):
    """One of several modes. `root` is the symmetric square root of the covariance there."""

    codes: np.ndarray
    position: np.ndarray
    root: np.ndarray


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior over `position`, which is xi flattened and then eta, given the families."""

    chart: Chart
    margins: Margins
    eta: np.ndarray  # at the mode, where xi is 0
    other_modes: tuple[Target, ...] = ()  # charted around other modes that are nearly as high

    @classmethod
    def of(
        cls,
        network: Network,
        fits: Sequence[EdgeFit],
        margins: Margins,
        eta: np.ndarray | None = None,
    ) -> Target:
        """Charted on these fits, with the margins at `eta`, or else at their own mode."""
        eta = np.zeros(margins.size) if eta is None else eta
        return cls(Chart.from_fits(network, fits), margins, eta)

    @cached_property
    def codes(self) -> np.ndarray:
        return self.chart.log_probabilities.argmax(axis=1)

    @property
    def mode(self) -> np.ndarray:
        return np.r_[np.zeros(self.chart.shape).ravel(), self.eta]

    @property
    def early_edges(self) -> int:
        """About two trees' worth: the edges whose families the rest of the model can overturn."""
        return 2 * len(self.margins.models)

    @property
    def shared(self) -> int:
        """How many coordinates after xi bear on all rows."""
        return self.margins.size

    @property
    def small(self) -> bool:
        """Whether a wide search over families is cheap."""
        return self.chart.shape[0] <= _SMALL

    def split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = math.prod(self.chart.shape)
        return position[:cut].reshape(self.chart.shape), position[cut : cut + self.margins.size]

    def point(self, codes: np.ndarray, position: np.ndarray) -> Point:
        xi, eta = self.split(position)
        return {"family": codes, "xi": xi} | ({"eta": eta} if len(eta) else {})

    def layout(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The chart's rows that are in use, and their wiring."""
        return np.arange(self.chart.shape[0]), self.chart.network.wiring

    def record(
        self,
        labels: Labelled,
        codes: np.ndarray,
        xi: np.ndarray,
        eta: np.ndarray,
        seed: np.random.SeedSequence,
        rows: np.ndarray | None = None,
    ) -> xr.Dataset:
        """Draws, with the chain and the draw as their first axes, on their natural scales."""
        each = zip(
            codes, xi, [None] * len(codes) if rows is None else map(np.ravel, rows), strict=True
        )
        params = np.stack(
            [self.chart.decode(c.ravel(), x.reshape(c.size, -1), r).params for c, x, r in each]
        )
        flat, rng = np.concatenate(eta), np.random.default_rng(seed.generate_state(4))
        choices = self.chart.network.choices
        return draws_dataset(
            labels.names,
            labels.edges,
            choices,
            codes,
            params,
            self.margins.parameters(flat, rng),
        )

    def log_density(self, codes: np.ndarray, position: np.ndarray, weights: Any = None) -> float:
        chart, (xi, eta) = self.chart, self.split(position)
        params, _, log_prior, _ = chart.decode(codes, xi)
        scores, log_density, _ = self.margins.forward(eta)
        log_prior += chart.log_weights[np.arange(len(codes)), codes]
        weights = self.margins.weights if weights is None else weights
        return (
            chart.network.evaluate(codes, params, scores, weights).loglik
            + log_prior.sum()
            + log_density
        )

    def loss(self, position: np.ndarray, codes: Any = None) -> tuple[float, np.ndarray]:
        """Minus the log posterior and its gradient; by default, under the likeliest families."""
        (xi, eta), codes = self.split(position), self.codes if codes is None else codes
        params, slopes, log_prior, by_xi = self.chart.decode(codes, xi)
        scores, log_density, tape = self.margins.forward(eta)
        vine = self.chart.network.evaluate(
            codes, params, scores, self.margins.weights, gradient=True
        )
        by_xi += (vine.by_param[:, None] @ slopes)[:, 0]
        by_eta = self.margins.backward(eta, tape, vine.by_score)
        return as_loss(vine.loglik + log_prior.sum() + log_density, np.append(by_xi, by_eta))

    @cached_property
    def precision(self) -> tuple[np.ndarray, np.ndarray]:
        return self.curvature(_MOST_DENSE)

    def curvature(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Which coordinates are correlated, and their curvature. The rest have unit precision.

        It is taken under the likeliest families, so an edge's links to the rest are weakened
        by the chance that it has another family.
        """
        chart = self.chart
        trust = np.exp(chart.log_probabilities.max(axis=1, keepdims=True)) * chart.used(self.codes)
        trust[:, 0] = np.where(trust[:, 0] > 0, 1 - self._chance_of_independence, 0)
        trust = np.r_[trust.ravel(), np.ones(self.shared)]
        dense = np.flatnonzero(trust)
        dense = np.roll(dense, self.shared)[:most]  # margins and early trees first
        excess = self._hessian(self.codes, self.mode, dense) - np.eye(len(dense))
        values, vectors = np.linalg.eigh(excess * np.outer(trust[dense], trust[dense]))
        return dense, (vectors * made_positive(1 + values)) @ vectors.T

    def _hessian(self, codes: np.ndarray, position: np.ndarray, dense: np.ndarray) -> np.ndarray:
        return hessian_of(lambda at: self.loss(at, codes)[1], position, dense)

    @cached_property
    def modes(self) -> list[Mode]:
        """This mode and its other_modes in this chart's coordinates; none if it has no rival."""
        modes = []
        for other in (self, *self.other_modes) if self.other_modes else ():
            chosen = np.arange(len(other.codes)), other.codes
            apart = other.chart.centres[chosen] - self.chart.centres[chosen]
            xi = np.linalg.solve(self.chart.roots[chosen], apart[..., None])
            position = np.append(xi, other.eta)
            hessian = self._hessian(other.codes, position, np.arange(len(position)))
            values, vectors = np.linalg.eigh(hessian)
            root = vectors / np.sqrt(made_positive(values)) @ vectors.T
            modes.append(Mode(other.codes, position, root))
        return modes

    @cached_property
    def couplings(self) -> list[Coupling]:
        """The early edges whose family moves the mode of the rest."""
        if len(self.chart.network.choices) == 1:
            return []
        found, (dense, precision) = [], self.precision
        root = np.linalg.cholesky(np.linalg.inv(precision))
        slope = self.loss(self.mode)[1]
        for edge, guess in enumerate(self.chart.log_probabilities[: self.early_edges]):
            other_modes = (
                guess >= max(np.sort(guess)[-_RIVALS:][0], -_HOPELESS) if self.small else False
            )
            candidates = np.flatnonzero((guess > -PLAUSIBLE) | other_modes)
            shifts, gains = np.zeros((len(candidates), len(slope))), np.zeros(len(candidates))
            for k, code in enumerate(candidates):
                codes = self.codes.copy()
                codes[edge] = code
                step, gains[k] = self._response(codes, root, slope[dense])
                shifts[k, dense] = root @ step
            log_probabilities = special.log_softmax(guess[candidates] + gains)
            if ((gains > _COUPLED) & (log_probabilities > np.log(1e-3))).any():
                found.append(Coupling(edge, candidates, shifts, log_probabilities))
        return found

    def _response(
        self, codes: np.ndarray, root: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """How far, in whitened units, the mode moves under other families, and what that gains.

        It is one Newton step, unless that is long and the vine is small enough to climb.
        """
        dense = self.precision[0]

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            position = self.mode
            position[dense] += root @ step
            value, gradient = self.loss(position, codes)
            return value - slope @ root @ step, (gradient[dense] - slope) @ root

        origin = np.zeros(len(dense))
        before, pull = loss(origin)
        if pull @ pull < _LONG_STEP**2 or not self.small:
            return -pull, pull @ pull / 2
        options = {"maxfun": 25, "gtol": 0.2}
        found = optimize.minimize(loss, origin, method="L-BFGS-B", jac=True, options=options)
        return found.x, before - found.fun

    @property
    def _chance_of_independence(self) -> np.ndarray:
        independent = [choice.size == 0 for choice in self.chart.network.choices]
        return np.exp(self.chart.log_probabilities) @ independent
