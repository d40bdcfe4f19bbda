"""Latent AR(1) paths, in coordinates that stay near standard normal whatever the persistence.

The cosine transform all but diagonalises a path's prior precision. Each row tells about as much
of its state as any other, so under each family the likelihood is near that of pseudo-observations
with one precision, `information`. Frequency by frequency, the posterior is then near a known normal
law, and zeta holds the deviations from it in its standard deviations. The exact prior, likelihood
and Jacobian are used: a poor approximation costs time, never correctness.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special, stats

from bayesvine.classical.laplace import EdgeFit, EdgePrior, fit_edge
from bayesvine.inference.chart import Chart, Decoded
from bayesvine.inference.dynamic.target import Density, DynamicTarget, Law, Problem, refitted
from bayesvine.numerics.compiler import with_slopes
from bayesvine.numerics.elementary import log
from bayesvine.numerics.expression import Expr, sqrt
from bayesvine.numerics.quantiles import quantities_at
from bayesvine.vines.motion import Autoregression, Motion
from bayesvine.vines.network import Network

PERSISTENCE = Law(stats.beta(20, 1), 0.0, 1 - 1e-6)
_GRID = np.stack(np.meshgrid(*[np.linspace(-3, 3, 19)] * 2), axis=-1).reshape(-1, 2)
_ROUNDS, _STEPS, _DAMPING, _LONGEST, _NUDGE = 3, 3, 0.8, 0.2, 0.02
_HOPELESS = 60.0  # log odds under constant dependence, past which a family gets one round only


@cache
def _waves(rows: int) -> np.ndarray:
    return 2 - 2 * np.cos(np.pi * np.arange(rows) / rows)


def _spectrum(persistence: Any, wave: Any) -> Any:
    """The prior's precision at a frequency, for unit innovations, but for the path's two ends."""
    return (1 - persistence) ** 2 + persistence * wave


def _sharpness(persistence: Any, spread: Any, wave: Any, information: Any, rows: Any) -> tuple:
    """The prior's precision and the posterior's, times the innovations' variance; and that."""
    variance = spread * spread * (1 - persistence) * (1 + persistence)
    prior = _spectrum(persistence, wave) + 2 * persistence * (1 - persistence) / rows
    return prior, prior + information * variance, variance


def _frequency(
    persistence: Expr, spread: Expr, seen: Expr, noise: Expr, wave: Expr, information: Expr, n: Expr
) -> tuple[Expr, Expr]:
    """The path's coefficient, and its part in the log prior with the Jacobian."""
    _, posterior, variance = _sharpness(persistence, spread, wave, information, n)
    standard = information * sqrt(variance) * seen / posterior + noise / sqrt(posterior)
    start = log((1 - persistence) * (1 + persistence)) / n
    term = start - log(posterior) - _spectrum(persistence, wave) * standard * standard
    return sqrt(variance) * standard, term / 2


def _log_widening(persistence: Expr, spread: Expr, information: Expr, n: Expr) -> tuple[Expr]:
    """A slow path leaves the level less certain than the chart, which is for a known path, says."""
    prior, posterior, _ = _sharpness(persistence, spread, 0.0, information, n)
    return (log(posterior / prior) / 2,)


_frequencies, _widenings = with_slopes(_frequency, 4), with_slopes(_log_widening, 2)


class _Guide(NamedTuple):
    """By candidate family: the pseudo-observations' transform, and the hyperparameters' place."""

    seen: np.ndarray
    information: np.ndarray
    centres: np.ndarray


class _Paths(NamedTuple):
    """The last two have the value first, and then the slopes. `xi` is widened."""

    x: np.ndarray
    persistence: np.ndarray
    spread: np.ndarray
    xi: np.ndarray
    decoded: Decoded
    shifts: np.ndarray
    widening: np.ndarray
    frequencies: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoregressiveTarget(DynamicTarget):
    """zeta is every moving edge's persistence, then their spreads, then their paths."""

    guide: _Guide

    @staticmethod
    def laws(rows: int) -> dict[str, Law]:
        return {"persistence": PERSISTENCE, "spread": Law(stats.halfnorm(scale=0.3), 0.0, 3.0)}

    @classmethod
    def near(cls, problem: Problem, before: Any) -> AutoregressiveTarget:
        margins, guides = problem.margins, []
        eta = before.split(before.peak)[1] if before else np.zeros(margins.size)

        def fit_moving(k: int, network: Network, prior: EdgePrior, arguments: np.ndarray) -> tuple:
            fit, guide, shifts = _fit_paths(network, prior, arguments, problem.tables)
            guides.append(guide)
            return fit, shifts[fit.best]

        chart = Chart.from_fits(
            problem.network, problem.fitted(margins.forward(eta)[0], fit_moving)
        )
        zeta = np.zeros(len(guides) * (2 + margins.scores.shape[1]))
        return cls(
            chart,
            margins,
            eta,
            moving=problem.moving,
            tables=problem.tables,
            peak=np.r_[np.zeros(chart.shape).ravel(), eta, zeta],
            guide=_Guide(*map(np.stack, zip(*guides, strict=True))),
        )

    @property
    def hyperparameters(self) -> int:
        return 2 * len(self.moving)

    def _paths(self, codes: np.ndarray, xi: np.ndarray, zeta: np.ndarray) -> _Paths:
        m = len(self.moving)
        seen, information, centres = (part[np.arange(m), codes[self.moving]] for part in self.guide)
        x, noise = centres.T + zeta[: 2 * m].reshape(2, m), zeta[2 * m :].reshape(m, -1)
        (persistence, spread), n = (self.quantities(k, x[k]) for k in (0, 1)), noise.shape[1]
        widening = _widenings(persistence[0], spread[0], information, n)[0]
        xi = xi.copy()
        xi[self.moving, 0] *= np.exp(widening[0])
        decoded = self.chart.decode(codes, xi)
        seen[:, 0] -= np.sqrt(n) * decoded.params[self.moving, 0]
        own = persistence[0, :, None], spread[0, :, None]
        frequencies = _frequencies(*own, seen, noise, _waves(n), information[:, None], n)
        shifts = fft.idct(frequencies[0, 0], norm="ortho")
        return _Paths(x, persistence, spread, xi, decoded, shifts, widening, frequencies)

    def density(
        self,
        codes: np.ndarray,
        xi: np.ndarray,
        zeta: np.ndarray,
        scores: np.ndarray,
        gradient: bool,
    ) -> Density:
        paths, moving = self._paths(codes, xi, zeta), self.moving
        params, slopes, log_prior, by_xi = paths.decoded
        (persistence, _), (spread, _) = paths.persistence, paths.spread
        vine = self.chart.network.evaluate(codes, params, scores, None, gradient, paths.shifts)
        coefficients, terms = paths.frequencies
        # What the transform leaves out of the prior: a pull on the path's two ends.
        pull, ends = persistence / (1 + persistence) / spread**2, paths.shifts[:, [0, -1]]
        squares = (ends * ends).sum(axis=1)
        value = vine.loglik + log_prior.sum() + paths.widening[0].sum() + terms[0].sum()
        value -= (pull @ squares + (paths.x**2).sum()) / 2
        if not gradient:
            return Density(value)

        vine.by_shift[:, [0, -1]] -= pull[:, None] * ends
        *by_own, by_seen, by_noise = (
            fft.dct(vine.by_shift, norm="ortho") * coefficients[1:] + terms[1:]
        )
        vine.by_param[moving, 0] -= np.sqrt(scores.shape[1]) * by_seen[:, 0]
        by_xi += (vine.by_param[:, None] @ slopes)[:, 0]
        by_widening = by_xi[moving, 0] * paths.xi[moving, 0] + 1
        by_xi[moving, 0] *= np.exp(paths.widening[0])
        by_pull = [-0.5 / ((1 + persistence) * spread) ** 2, pull / spread] * squares
        by_hyper = np.sum(by_own, axis=2) + by_widening * paths.widening[1:] + by_pull
        by_x = by_hyper * [paths.persistence[1], paths.spread[1]] - paths.x
        return Density(value, by_xi, np.append(by_x, by_noise), vine.by_score)

    def drawn(
        self, codes: np.ndarray, xi: np.ndarray, eta: np.ndarray, zeta: np.ndarray, rng: Any
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        paths = self._paths(codes, xi, zeta)
        motion = Autoregression(paths.persistence[0], paths.spread[0])
        return paths.decoded.params, motion, paths.shifts.astype(np.float32)


def _fit_paths(
    network: Network, prior: EdgePrior, arguments: np.ndarray, tables: np.ndarray
) -> tuple[EdgeFit, _Guide, np.ndarray]:
    """Each family's smoothed path, by scoring steps, with the hyperparameters on a grid."""
    fit, (count, n) = (
        fit_edge(network, prior, arguments),
        (len(network.choices), arguments.shape[1]),
    )
    guide = _Guide(np.zeros((count, n)), np.ones(count), np.zeros((count, 2)))
    shifts, gains, constant = np.zeros((count, n)), np.zeros(count), fit.log_probabilities

    def variances(x: np.ndarray) -> np.ndarray:
        """The prior's, by frequency."""
        persistence, spread = quantities_at(tables, x)[..., None]
        sharpness, _, variance = _sharpness(persistence, spread, _waves(n), 0, n)
        return variance / sharpness

    def slope(code: int, path: np.ndarray) -> np.ndarray:
        at = np.array([code]), fit.parameters(network, code)[None], arguments
        return np.nan_to_num(network.evaluate(*at, None, True, path[None]).by_shift[0])

    on_grid = variances(_GRID)[:, 1:]
    for code in prior.allowed.tolist():
        path = shifts[code]
        for step in range(_STEPS * (_ROUNDS if constant[code] > -_HOPELESS else 1) + 1):
            fit = refitted(fit, network, arguments, code, path)
            pull = slope(code, path)
            curvature = (pull - slope(code, path + _NUDGE)).mean() / _NUDGE
            # Under a wrong family the slopes vary more than that, which would pass for movement.
            information = max(curvature, pull.var(), 1.0)
            seen = fft.dct(path + pull / information, norm="ortho")
            if step % _STEPS == 0:
                total = 1 + information * on_grid
                fits = -(np.log(total) + information * seen[1:] ** 2 / total).sum(axis=1) / 2
                log_prior = special.log_softmax(-(_GRID**2).sum(axis=1) / 2)
                guide.centres[code] = special.softmax(fits + log_prior) @ _GRID
                gains[code] = special.logsumexp(fits + log_prior) + pull @ pull / information / 2
                variance = variances(guide.centres[[code]])[0]
            smooth = fft.idct(seen - seen / (1 + information * variance), norm="ortho")
            path += np.clip(_DAMPING * (smooth - smooth.mean() - path), -_LONGEST, _LONGEST)
        seen[0] += np.sqrt(n) * fit.parameters(network, code)[0]
        guide.seen[code], guide.information[code] = seen, information
    # Diagonal, so that widening the level moves no other coordinate.
    factors = np.eye(network.width) * np.linalg.norm(fit.factors, axis=2)[:, None]
    return replace(fit, factors=factors, heights=fit.heights + gains), guide, shifts
