"""Two Markov regimes, which Hamilton's filter sums out of the likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, stats

from bayesvine.classical.laplace import EdgePrior, fit_edge
from bayesvine.families.dynamic import signs_of
from bayesvine.inference.chart import Chart
from bayesvine.inference.dynamic.autoregression import PERSISTENCE
from bayesvine.inference.dynamic.target import Density, DynamicTarget, Law, Problem, refitted
from bayesvine.numerics.quantiles import position_of
from bayesvine.vines.motion import Motion, Switching, drawn_regimes, filtered, smoothed
from bayesvine.vines.network import Network

_SPELLS = 4  # a regime lasts, on average, at most the sample over this
_WINDOW = 50  # rows, for a first guess at how the edges move together


def _balance(shares: np.ndarray) -> float:
    """About 1 for even shares. The data say less of a rare regime, so its gaps move further."""
    return 4 * shares.prod() + 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingTarget(DynamicTarget):
    """zeta is both regimes' persistence, and then each moving edge's gap in its signed tau.

    An edge's level is its long-run mean, which the data fix even if they show only one regime.
    """

    @staticmethod
    def laws(rows: int) -> dict[str, Law]:
        """A regime that may never show would keep its prior, and pass for a finding."""
        persistence = PERSISTENCE._replace(default=stats.beta(20, 1, scale=1 - _SPELLS / rows))
        return {"persistence": persistence, "gap": Law(stats.norm(0, 0.5), -3.0, 3.0)}

    @classmethod
    def near(cls, problem: Problem, before: Any) -> SwitchingTarget:
        margins, signs = problem.margins, np.array([c.sign for c in problem.network.choices])
        shifts = np.zeros((len(problem.moving), margins.scores.shape[1]))
        eta, zeta = np.zeros(margins.size), np.zeros(2 + len(shifts))
        if before:
            xi, eta, zeta = before.parts(before.peak)
            motion, chances = before._filtered(before.codes, xi, eta, zeta)[1:]
            shifts = motion.shifts(smoothed(chances, motion.persistence)[0][None])
            shifts *= signs[before.codes[problem.moving], None]

        def fit_moving(k: int, network: Network, prior: EdgePrior, arguments: np.ndarray) -> tuple:
            fit = fit_edge(network, prior, arguments)
            for code in prior.allowed.tolist() if before else ():
                fit = refitted(fit, network, arguments, code, signs[code] * shifts[k])
            return fit, signs[fit.best] * shifts[k]

        chart = Chart.from_fits(
            problem.network, problem.fitted(margins.forward(eta)[0], fit_moving)
        )
        peak = np.r_[np.zeros(chart.shape).ravel(), eta, zeta]
        target = cls(chart, margins, eta, moving=problem.moving, tables=problem.tables, peak=peak)
        if not before:  # with no gap the gradient vanishes, and a climb would not leave
            peak[-len(shifts) :] = [position_of(problem.tables[1], g) for g in target._first_gaps()]
        return target

    def _first_gaps(self) -> np.ndarray:
        """From the leading direction in which the edges' local estimates vary together."""
        params = self.chart.decode(self.codes, np.zeros(self.chart.shape)).params
        still = np.zeros((len(self.moving), self.margins.scores.shape[1]))
        vine = self.chart.network.evaluate(
            self.codes, params, self.margins.scores, None, True, still
        )
        local = ndimage.uniform_filter1d(vine.by_shift, _WINDOW)
        local /= np.maximum(vine.by_shift.var(axis=1, keepdims=True), 1)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(local)))
        return 2 * np.sqrt(variances[-1]) * directions[:, -1] * self._signs(self.codes)

    @property
    def hyperparameters(self) -> int:
        return 2 + len(self.moving)

    def _signs(self, codes: np.ndarray) -> np.ndarray:
        return signs_of(self.chart.network.choices, codes[self.moving])

    def _motion(self, codes: np.ndarray, zeta: np.ndarray) -> tuple[Switching, Any, Any]:
        """With the prior's standard normal variables, and its quantities' slopes in them."""
        persistence, slopes = self.quantities(0, zeta[:2]).copy()
        balance = _balance(Switching(persistence, np.empty(0)).shares)
        x = np.append(zeta[:2], zeta[2:] / np.sqrt(balance))
        gap = self.quantities(1, x[2:]) * self._signs(codes)
        return Switching(persistence, gap[0]), x, np.append(slopes, gap[1])

    def _by_regime(self, params: np.ndarray, motion: Switching) -> np.ndarray:
        both = np.stack([params, params])
        both[:, self.moving, 0] += motion.shifts(np.array([[0, 1]])).T
        return both

    def _filter(
        self, codes: np.ndarray, params: np.ndarray, motion: Switching, scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        network, both = self.chart.network, self._by_regime(params, motion)
        each = np.array([network.evaluate(codes, own, scores).log_density for own in both])
        return filtered(each, motion.persistence, motion.shares[1])

    def _filtered(
        self, codes: np.ndarray, xi: np.ndarray, eta: np.ndarray, zeta: np.ndarray
    ) -> tuple[np.ndarray, Switching, np.ndarray]:
        params, motion = self.chart.decode(codes, xi).params, self._motion(codes, zeta)[0]
        return params, motion, self._filter(codes, params, motion, self.margins.forward(eta)[0])[1]

    def density(
        self,
        codes: np.ndarray,
        xi: np.ndarray,
        zeta: np.ndarray,
        scores: np.ndarray,
        gradient: bool,
    ) -> Density:
        params, slopes, log_prior, by_xi = self.chart.decode(codes, xi)
        motion, x, rates = self._motion(codes, zeta)
        rows, chances = self._filter(codes, params, motion, scores)
        stay, shares, balance = motion.persistence, motion.shares, _balance(motion.shares)
        value = rows.sum() + log_prior.sum() - (x @ x + len(self.moving) * np.log(balance)) / 2
        if not gradient:
            return Density(value)

        # Fisher's identity: the gradient is the mean of that with the regimes known.
        chances, moves = smoothed(chances, stay)
        weights = np.array([1 - chances, chances])
        zero, one = (
            self.chart.network.evaluate(codes, own, scores, weight, gradient=True)
            for own, weight in zip(self._by_regime(params, motion), weights, strict=True)
        )
        by_param = zero.by_param + one.by_param
        by_xi += (by_param[:, None] @ slopes)[:, 0]
        by_level = by_param[self.moving, 0]
        by_gap = (one.by_param[self.moving, 0] - shares[1] * by_level) * rates[2:] - x[2:]
        by_share = np.diff(weights[:, 0] / shares) - motion.gap @ by_level
        by_share += 2 * np.diff(shares) / balance * (by_gap @ x[2:] + len(by_gap))
        by_stay = moves.diagonal() / stay - moves[[0, 1], [1, 0]] / (1 - stay)
        by_stay += by_share * shares * [-1, 1] / (2 - stay.sum())
        by_zeta = np.append(by_stay * rates[:2] - x[:2], by_gap / np.sqrt(balance))
        return Density(value, by_xi, by_zeta, zero.by_score + one.by_score)

    def drawn(
        self, codes: np.ndarray, xi: np.ndarray, eta: np.ndarray, zeta: np.ndarray, rng: Any
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        params, motion, chances = self._filtered(codes, xi, eta, zeta)
        regimes = drawn_regimes(chances, motion.persistence, rng.random(len(chances)))
        return params, motion, regimes[None]
