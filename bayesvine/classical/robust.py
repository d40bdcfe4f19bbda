"""One edge's likelihood, over all rows or with outlying rows rejected.

The rejection is based on Mendes, Melo and Nelsen (2007). For the Stahel-Donoho estimator that it
uses, see Maronna and Yohai (1995).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from bayesvine.edge_fits.laplace import EdgeFit, fit_edge
from bayesvine.edge_fits.links import Link
from bayesvine.numerics.quadrature import gauss_legendre

_CUTOFF = stats.chi2.ppf(0.95, 2)  # the squared radius that holds 95% of a bivariate normal
_DIRECTIONS = 90  # the projections in which outlyingness is measured
# The radii and the angles of the quadrature over an ellipse.
_RINGS = 16
_RAYS = 48


class Ellipse(NamedTuple):
    """The points `centre + root @ v` with v in the unit disc."""

    centre: np.ndarray
    root: np.ndarray

    def holds(self, scores: np.ndarray) -> np.ndarray:
        """Return which columns of `scores` lie inside the ellipse."""
        return np.square(np.linalg.solve(self.root, scores - self.centre[:, None])).sum(axis=0) <= 1

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes, as scores, and weights that integrate a copula density over the ellipse."""
        radii, weights = gauss_legendre(_RINGS)
        angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
        disc = (np.array([np.cos(angles), np.sin(angles)])[..., None] * radii).reshape(2, -1)
        scores = self.centre[:, None] + self.root @ disc
        areas = np.tile(weights * radii, _RAYS) * 2 * np.pi / _RAYS * np.linalg.det(self.root)
        return scores, areas * stats.norm.pdf(scores).prod(axis=0)


def stahel_donoho(scores: np.ndarray) -> Ellipse:
    """Return the 95% ellipse of a normal law with the Stahel-Donoho centre and scatter.

    Those are a weighted mean and covariance, in which outlying rows count less. A row's
    outlyingness is its greatest distance from the median over all projections, in units of the
    projection's median absolute deviation.
    """
    angles = np.linspace(0, np.pi, _DIRECTIONS, endpoint=False)
    whitened = np.linalg.solve(np.linalg.cholesky(np.cov(scores) + 1e-12 * np.eye(2)), scores)
    projected = np.c_[np.cos(angles), np.sin(angles)] @ whitened
    apart = np.abs(projected - np.median(projected, axis=1, keepdims=True))
    spread = np.maximum(np.median(apart, axis=1, keepdims=True) / stats.norm.ppf(0.75), 1e-6)
    weights = _CUTOFF / np.maximum(np.square(apart / spread).max(axis=0), _CUTOFF)
    centre = np.average(scores, 1, weights)
    scatter = np.cov(scores, aweights=weights**2)
    root = np.linalg.cholesky(scatter + 1e-12 * np.eye(2))
    distances = np.square(np.linalg.solve(root, scores - centre[:, None])).sum(axis=0)
    return Ellipse(centre, root * np.sqrt(_CUTOFF * np.median(distances) / stats.chi2.median(2)))


@dataclass(frozen=True, eq=False)
class EdgeSample:
    """An edge's rows and their weights. The methods take a family's code and its coordinates x."""

    link: Link
    scores: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, link: Link) -> EdgeSample:
        return cls(link, np.stack(link.inputs), link.linker.weights)

    def posterior_modes(self) -> EdgeFit:
        link = self.link
        return fit_edge(link.linker.wiring, link.prior, self.scores, self.weights, link.intervals)

    def _decoded(self, code: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        params, slopes = self.link.linker.wiring.decoded(code, self.link.prior.tables, x)
        return params, slopes[:, : len(x)]

    def parameters(self, code: int, x: np.ndarray) -> np.ndarray:
        return self._decoded(code, x)[0]

    def log_density(self, code: int, x: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
        arguments = np.array([code]), self.parameters(code, x)[None]
        return self.link.linker.wiring.evaluate(
            *arguments, self.scores if scores is None else scores, None, self.link.intervals
        ).log_density

    def terms(self, code: int, x: np.ndarray) -> np.ndarray:
        """Return each row's term in `loglik`, before weighting."""
        return self.log_density(code, x)

    def loglik(self, code: int, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the weighted log-likelihood and its gradient in x."""
        params, slopes = self._decoded(code, x)
        found = self.link.linker.wiring.evaluate(
            np.array([code]),
            params[None],
            self.scores,
            self.weights,
            self.link.intervals,
            gradient=True,
        )
        return found.loglik, found.by_param[0] @ slopes

    def logliks(self, fit: EdgeFit, candidates: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at each family's mode, or -inf if it is not a candidate."""
        values = np.full(len(fit.modes), -np.inf)
        values[candidates] = [self.loglik(code, fit.modes[code])[0] for code in candidates]
        return values

    def maximised(self, fit: EdgeFit, candidates: np.ndarray) -> EdgeFit:
        """Return the fit with the candidates' modes moved to their maximum-likelihood estimates."""
        wiring = self.link.linker.wiring
        start = np.zeros(1, np.int64), np.zeros((1, wiring.width))
        rows = self.scores, candidates, self.weights
        found = fit.refitted(wiring, *start, *rows, 0.0, intervals=self.link.intervals)
        return replace(fit, modes=found.modes)


@dataclass(frozen=True, eq=False)
class Trimmed(EdgeSample):
    """Only the rows inside the Stahel-Donoho ellipse.

    Their density is conditioned on lying in the ellipse, so that the trimming causes no bias.
    `nodes` and `masses` are the quadrature rule that gives the ellipse's probability.
    """

    nodes: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, link: Link) -> Trimmed:
        ellipse = stahel_donoho(scores := np.stack(link.inputs))
        return cls(link, scores, link.linker.weights * ellipse.holds(scores), *ellipse.quadrature())

    def _inside(self, code: int, x: np.ndarray) -> np.ndarray:
        """Return each quadrature node's contribution to the ellipse's probability."""
        return self.masses * np.exp(self.log_density(code, x, self.nodes)) + 1e-300

    def terms(self, code: int, x: np.ndarray) -> np.ndarray:
        return self.log_density(code, x) - np.log(self._inside(code, x).sum())

    def loglik(self, code: int, x: np.ndarray) -> tuple[float, np.ndarray]:
        inside = self._inside(code, x)
        value, gradient = super().loglik(code, x)
        expected = EdgeSample(self.link, self.nodes, inside / inside.sum()).loglik(code, x)[1]
        n = self.weights.sum()
        return value - n * np.log(inside.sum()), gradient - n * expected

    def maximised(self, fit: EdgeFit, candidates: np.ndarray) -> EdgeFit:
        modes = fit.modes.copy()
        for code in candidates:
            if size := self.link.linker.wiring.choices[code].size:
                modes[code, :size] = optimize.minimize(
                    lambda x, code=code: tuple(
                        -part / self.weights.sum() for part in self.loglik(code, x)
                    ),
                    modes[code, :size],
                    jac=True,
                    method="L-BFGS-B",
                    bounds=[(-5, 5)] * size,
                ).x
        return replace(fit, modes=modes)
