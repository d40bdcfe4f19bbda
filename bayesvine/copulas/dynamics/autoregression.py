"""`dynamics="ar1"`: each moving edge's shift is a latent AR(1) process, which NUTS samples.

On each edge this is a stochastic copula autoregression, as in Almeida and Czado (2012).

The paths have an unknown for every row, so they must be whitened well at any persistence. The
discrete cosine transform nearly diagonalises a path's prior precision. Every row is about equally
informative about its own state. So under each family, the likelihood is close to that of noisy
observations of the path with one common precision, called `information`.

The posterior of each frequency's coefficient is then close to a known normal distribution. The
coordinates `zeta` are the standardised deviations from that distribution. The exact prior,
likelihood and Jacobian are used, so a poor approximation slows the chains but does not bias them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft, special, stats

from bayesvine.copulas.dynamics.block import Paths, StateVine
from bayesvine.copulas.dynamics.motion import Autoregression, Motion
from bayesvine.copulas.dynamics.moving_edges import DefaultPrior, MovingEdges, OneEdge
from bayesvine.copulas.vine.whitening import EdgeParameters
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.model.blocks import Density, Point, Rows
from bayesvine.numerics.quantiles import quantities_at
from bayesvine.numerics.tracing.compiler import with_slopes
from bayesvine.numerics.tracing.elementary import log
from bayesvine.numerics.tracing.expression import Expr, sqrt

PERSISTENCE = DefaultPrior(stats.beta(20, 1), 0.0, 1 - 1e-6)
# Pairs of persistence and spread, in coordinates that are standard normal under the prior.
_GRID = np.stack(np.meshgrid(*[np.linspace(-3, 3, 19)] * 2), axis=-1).reshape(-1, 2)
_ROUNDS = 3  # rounds of choosing the persistence and the spread on the grid
_STEPS = 3  # steps of Fisher scoring in each round
_DAMPING = 0.8  # the share of each step that is taken
_LONGEST_STEP = 0.2  # the most that one step changes a row's arctanh(tau)
_NUDGE = 0.02  # the step of the finite difference for the curvature
# The log odds against a family under constant dependence, beyond which it gets only one round.
_HOPELESS = 60.0


@cache
def _eigenvalues(rows: int) -> np.ndarray:
    """Return the eigenvalues of the second-difference matrix, one for each frequency."""
    return 2 - 2 * np.cos(np.pi * np.arange(rows) / rows)


def _spectrum(persistence: Any, eigenvalue: Any) -> Any:
    """Return the prior precision at a frequency, for unit innovations and ignoring the ends."""
    return (1 - persistence) ** 2 + persistence * eigenvalue


def _precisions(
    persistence: Any, spread: Any, eigenvalue: Any, information: Any, rows: Any
) -> tuple:
    """Return a frequency's prior precision, its posterior precision, and the innovations' variance.

    Both precisions are multiplied by that variance.
    """
    variance = spread * spread * (1 - persistence) * (1 + persistence)
    prior = _spectrum(persistence, eigenvalue) + 2 * persistence * (1 - persistence) / rows
    return prior, prior + information * variance, variance


def _frequency(
    persistence: Expr,
    spread: Expr,
    observed: Expr,
    noise: Expr,
    eigenvalue: Expr,
    information: Expr,
    n: Expr,
) -> tuple[Expr, Expr]:
    """Return the path's coefficient at one frequency, and its log prior with the Jacobian.

    `observed` is the noisy observations' coefficient, and `noise` is the entry of `zeta`.
    """
    _, posterior, variance = _precisions(persistence, spread, eigenvalue, information, n)
    standard = information * sqrt(variance) * observed / posterior + noise / sqrt(posterior)
    start = log((1 - persistence) * (1 + persistence)) / n
    term = start - log(posterior) - _spectrum(persistence, eigenvalue) * standard * standard
    return sqrt(variance) * standard, term / 2


def _log_widening(persistence: Expr, spread: Expr, information: Expr, n: Expr) -> tuple[Expr]:
    """Return the log of the factor by which the posterior sd of an edge's level is widened.

    The level's whitening assumes that the path is known. But a persistent path is hard to tell from
    a change of level, which leaves the level less certain.
    """
    prior, posterior, _ = _precisions(persistence, spread, 0.0, information, n)
    return (log(posterior / prior) / 2,)


_frequencies = with_slopes(_frequency, 4)
_widenings = with_slopes(_log_widening, 2)


class _Approximation(NamedTuple):
    """The normal approximation of a path's likelihood, under each candidate family.

    Attributes
    ----------
    observed : ndarray
        The cosine transform of the noisy observations of the path.
    information : ndarray
        The precision of those observations.
    centres : ndarray
        The approximate posterior mean of the coordinates of the persistence and the spread.
    """

    observed: np.ndarray
    information: np.ndarray
    centres: np.ndarray


class _AtPoint(NamedTuple):
    """The paths at one point, with the intermediate results that the gradient needs.

    `persistence`, `spread`, `widening` and `frequencies` each hold a value followed by its
    derivatives. `x` has the coordinates of the persistence and the spread that are standard normal
    under the prior. In `xi`, the levels' coordinates have been widened.
    """

    x: np.ndarray
    persistence: np.ndarray
    spread: np.ndarray
    xi: np.ndarray
    edges: EdgeParameters
    shifts: np.ndarray
    widening: np.ndarray
    frequencies: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoregressiveVine(StateVine):
    """The block of a vine whose moving edges follow latent AR(1) processes.

    `zeta` has the coordinates of every moving edge's persistence, then of their spreads, and then
    of their paths. The spread is the stationary sd of the shift.
    """

    approximation: _Approximation

    kind = "ar1"

    @staticmethod
    def laws(rows: int) -> dict[str, DefaultPrior]:
        return {
            "persistence": PERSISTENCE,
            "spread": DefaultPrior(stats.halfnorm(scale=0.3), 0.0, 3.0),
        }

    @classmethod
    def around_constant(cls, moving: MovingEdges, rows: Rows) -> AutoregressiveVine:
        approximations = []

        def fit_moving(_: int, edge: OneEdge) -> tuple[EdgeFit, np.ndarray]:
            fit, approximation, shifts = _fit_paths(edge, moving.tables)
            approximations.append(approximation)
            return fit, shifts[fit.best]

        return cls(
            moving.structure,
            moving.wiring,
            moving.fits(rows, fit_moving),
            moving=moving,
            zeta=np.zeros(len(moving.numbers) * (2 + len(rows.weights))),
            rows=len(rows.weights),
            approximation=_Approximation(*map(np.stack, zip(*approximations, strict=True))),
        )

    def around(self, point: Point, rows: Rows) -> AutoregressiveVine:
        """Return the block fitted afresh to these rows. Nothing else of the point is used."""
        return self.around_constant(self.moving, rows)

    def _curvature_weights(self) -> Point:
        is_parameter = np.arange(len(self.zeta)) < 2 * len(self.moving.numbers)
        return super()._curvature_weights() | {"zeta": is_parameter.astype(float)}

    def _at(self, point: Point) -> _AtPoint:
        """Return the paths and the edges' parameters at a point."""
        moving = self.moving.numbers
        chosen = np.arange(len(moving)), point["family"][moving]
        observed, information, centres = (part[chosen] for part in self.approximation)
        of_parameters, of_paths = np.split(point["zeta"], [2 * len(moving)])
        x = centres.T + of_parameters.reshape(2, -1)
        persistence = self.moving.quantities(0, x[0])
        spread = self.moving.quantities(1, x[1])
        widening = _widenings(persistence[0], spread[0], information, self.rows)[0]
        xi = point["xi"].copy()
        xi[moving, 0] *= np.exp(widening[0])
        edges = self.decode(point | {"xi": xi})
        observed[:, 0] -= np.sqrt(self.rows) * edges.params[moving, 0]
        frequencies = _frequencies(
            persistence[0, :, None],
            spread[0, :, None],
            observed,
            of_paths.reshape(observed.shape),
            _eigenvalues(self.rows),
            information[:, None],
            self.rows,
        )
        shifts = fft.idct(frequencies[0, 0], norm="ortho")
        return _AtPoint(x, persistence, spread, xi, edges, shifts, widening, frequencies)

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        at = self._at(point)
        moving = self.moving.numbers
        persistence = at.persistence[0]
        spread = at.spread[0]
        vine = self.wiring.evaluate(
            point["family"], at.edges.params, *rows, gradient=gradient, shifts=at.shifts
        )
        coefficients, terms = at.frequencies
        # The exact prior has extra precision at the path's two ends, which the transform omits.
        end_precision = persistence / (1 + persistence) / spread**2
        ends = at.shifts[:, [0, -1]]
        squares = (ends * ends).sum(axis=1)
        value = vine.loglik + at.edges.log_prior.sum() + at.widening[0].sum() + terms[0].sum()
        value -= (end_precision @ squares + (at.x**2).sum()) / 2
        if not gradient:
            return Density(value, vine.log_density)

        vine.by_shift[:, [0, -1]] -= end_precision[:, None] * ends
        by_coefficient = fft.dct(vine.by_shift, norm="ortho")
        *by_motion, by_observed, by_noise = by_coefficient * coefficients[1:] + terms[1:]
        vine.by_param[moving, 0] -= np.sqrt(self.rows) * by_observed[:, 0]
        by_xi = at.edges.gradient(vine.by_param)
        by_widening = by_xi[moving, 0] * at.xi[moving, 0] + 1
        by_xi[moving, 0] *= np.exp(at.widening[0])
        by_ends = [-0.5 / ((1 + persistence) * spread) ** 2, end_precision / spread] * squares
        by_parameter = np.sum(by_motion, axis=2) + by_widening * at.widening[1:] + by_ends
        by_x = by_parameter * [at.persistence[1], at.spread[1]] - at.x
        slopes = {"xi": by_xi, "zeta": np.append(by_x, by_noise)}
        return Density(value, vine.log_density, slopes, vine.by_score, vine.by_end)

    def drawn(
        self, point: Point, rng: np.random.Generator
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        at = self._at(point)
        motion = Autoregression(at.persistence[0], at.spread[0])
        return at.edges.params, motion, motion.with_next(at.shifts.astype(np.float32), rng)

    def prior_path(
        self, families: np.ndarray, params: np.ndarray, rng: np.random.Generator
    ) -> tuple[Motion, np.ndarray]:
        x = rng.standard_normal((len(self.moving.numbers), 2))
        motion = Autoregression(*quantities_at(self.moving.tables, x))
        return motion, motion.stationary_path(self.rows + 1, rng)

    def motion_draws(self, paths: Paths) -> xr.Dataset:
        dims = "sample", "moving_edge"
        return xr.Dataset(
            {
                "tau_typical": (dims, paths.tau(0)),
                "persistence": (dims, [motion.persistence for motion in paths.motions]),
                "spread": (dims, [motion.spread for motion in paths.motions]),
            }
        )


def _fit_paths(edge: OneEdge, tables: np.ndarray) -> tuple[EdgeFit, _Approximation, np.ndarray]:
    """Fit a path to one edge under each family, by Fisher scoring.

    The persistence and the spread are integrated over a grid. Return the edge's fit given the
    paths, the normal approximation of the paths' likelihood, and the paths by family and row.
    """
    fit = edge.fit()
    odds_if_constant = fit.log_probabilities
    count = len(edge.wiring.choices)
    n = len(edge.rows.weights)
    found = _Approximation(np.zeros((count, n)), np.ones(count), np.zeros((count, 2)))
    shifts = np.zeros((count, n))
    gains = np.zeros(count)

    def prior_variances(x: np.ndarray) -> np.ndarray:
        persistence, spread = quantities_at(tables, x)[..., None]
        precision, _, variance = _precisions(persistence, spread, _eigenvalues(n), 0, n)
        return variance / precision

    def slopes_along(family: int, path: np.ndarray) -> np.ndarray:
        params = fit.parameters(edge.wiring, family)[None]
        vine = edge.wiring.evaluate(
            np.array([family]), params, *edge.rows, gradient=True, shifts=path[None]
        )
        return np.nan_to_num(vine.by_shift[0])

    on_grid = prior_variances(_GRID)[:, 1:]
    log_prior = special.log_softmax(-(_GRID**2).sum(axis=1) / 2)
    for family in edge.prior.allowed.tolist():
        path = shifts[family]
        rounds = _ROUNDS if odds_if_constant[family] > -_HOPELESS else 1
        for step in range(_STEPS * rounds + 1):
            fit = edge.refitted(fit, family, path)
            slopes = slopes_along(family, path)
            curvature = (slopes - slopes_along(family, path + _NUDGE)).mean() / _NUDGE
            # Under a wrong family the slopes' variance exceeds the curvature. Taking the larger of
            # the two keeps that noise from being mistaken for movement of the path.
            information = max(curvature, slopes.var(), 1.0)
            observed = fft.dct(path + slopes / information, norm="ortho")
            if step % _STEPS == 0:
                total = 1 + information * on_grid
                logliks = -(np.log(total) + information * observed[1:] ** 2 / total).sum(axis=1) / 2
                found.centres[family] = special.softmax(logliks + log_prior) @ _GRID
                evidence = special.logsumexp(logliks + log_prior)
                gains[family] = evidence + slopes @ slopes / information / 2
                variances = prior_variances(found.centres[[family]])[0]
            smooth = fft.idct(observed - observed / (1 + information * variances), norm="ortho")
            change = _DAMPING * (smooth - smooth.mean() - path)
            path += np.clip(change, -_LONGEST_STEP, _LONGEST_STEP)
        observed[0] += np.sqrt(n) * fit.parameters(edge.wiring, family)[0]
        found.observed[family] = observed
        found.information[family] = information
    # The factors are made diagonal, so that widening the level moves no other coordinate.
    factors = np.eye(edge.wiring.width) * np.linalg.norm(fit.factors, axis=2)[:, None]
    return replace(fit, factors=factors, heights=fit.heights + gains), found, shifts
