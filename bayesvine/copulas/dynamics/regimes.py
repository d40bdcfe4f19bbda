"""`dynamics="regimes"`: the moving edges switch together between two Markov regimes.

The filter of Hamilton (1989) sums the regimes out of the likelihood, so NUTS samples only the
parameters. The regimes are drawn afterwards, by forward filtering and backward sampling.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import ndimage, stats

from bayesvine.copulas.dynamics.autoregression import PERSISTENCE
from bayesvine.copulas.dynamics.block import Paths, StateVine
from bayesvine.copulas.dynamics.motion import Motion, Switching, drawn_regimes, filtered, smoothed
from bayesvine.copulas.dynamics.moving_edges import DefaultPrior, MovingEdges
from bayesvine.families.dynamic import signs_of
from bayesvine.model.blocks import Density, Geometry, Point, Rows, RowsAt, starting_point
from bayesvine.model.recording import labels
from bayesvine.numerics.quantiles import position_of

REGIMES = ("weak", "strong")
_SPELLS = 4  # under the default prior, a regime's mean duration is at most the rows divided by this
_WINDOW = 50  # rows in the moving average that gives the first guess at the gaps


def _balance(shares: np.ndarray) -> float:
    """Return a measure of how evenly the two regimes share the time: about 1 if evenly.

    The data say little about a rare regime, which leaves the gaps less certain. So the gaps'
    coordinates are scaled by the root of this measure.
    """
    return 4 * shares.prod() + 0.05


class SwitchingVine(StateVine):
    """The block of a vine that switches between two regimes.

    `zeta` has the coordinates of each regime's persistence, which is its probability of staying,
    and then of each moving edge's gap: the difference in arctanh(tau) between the regimes. An
    edge's level is its long-run mean, which the data determine even if they show only one regime.
    """

    kind = "regimes"

    @property
    def geometry(self) -> Geometry:
        """It has walls: with steps of one length, many fits to real regimes would diverge."""
        return super().geometry._replace(has_walls=True)

    @staticmethod
    def laws(rows: int) -> dict[str, DefaultPrior]:
        """Return the default priors, under which the persistence is bounded away from 1.

        Otherwise one regime might never occur in the sample. Its tau would then only repeat the
        prior, which would mislead.
        """
        persistence = PERSISTENCE._replace(default=stats.beta(20, 1, scale=1 - _SPELLS / rows))
        return {"persistence": persistence, "gap": DefaultPrior(stats.norm(0, 0.5), -3.0, 3.0)}

    @classmethod
    def around_constant(cls, moving: MovingEdges, rows: Rows) -> SwitchingVine:
        length = len(rows.weights)
        fits = moving.fits(rows, lambda _, edge: (edge.fit(), np.zeros(length)))
        constant = cls(
            moving.structure, moving.wiring, fits, moving=moving, zeta=np.zeros(0), rows=length
        )
        # The gradient vanishes where all gaps are 0, so the mode search must start elsewhere.
        gaps = [position_of(moving.tables[1], gap) for gap in constant._first_gaps(rows)]
        return replace(constant, zeta=np.r_[0.0, 0.0, gaps])

    def _first_gaps(self, rows: Rows) -> np.ndarray:
        """Guess the gaps, from the first principal component of the edges' local estimates."""
        start = starting_point(self.variables)
        no_shifts = np.zeros((len(self.moving.numbers), self.rows))
        params = self.decode(start).params
        vine = start["family"], params, *rows
        slopes = self.wiring.evaluate(*vine, gradient=True, shifts=no_shifts).by_shift
        local = ndimage.uniform_filter1d(slopes, _WINDOW)
        local /= np.maximum(slopes.var(axis=1, keepdims=True), 1)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(local)))
        return 2 * np.sqrt(variances[-1]) * directions[:, -1] * self._signs(start["family"])

    def around(self, point: Point, rows: Rows) -> SwitchingVine:
        motion, chances = self._filter(point, rows)
        shifts = motion.shifts(smoothed(chances, motion.persistence)[0][None])
        shifts_of_tau = shifts * self._signs(point["family"])[:, None]
        return replace(self, fits=self.moving.fits_under(rows, shifts_of_tau), zeta=point["zeta"])

    def _motion(self, point: Point) -> tuple[Switching, np.ndarray, np.ndarray]:
        """Return the motion, its coordinates x, and the derivatives of its parameters in x.

        Under the prior, x is standard normal.
        """
        zeta = point["zeta"]
        persistence, slopes = self.moving.quantities(0, zeta[:2]).copy()
        balance = _balance(Switching(persistence, np.empty(0)).shares)
        x = np.append(zeta[:2], zeta[2:] / np.sqrt(balance))
        gap, gap_slopes = self.moving.quantities(1, x[2:]) * self._signs(point["family"])
        return Switching(persistence, gap), x, np.append(slopes, gap_slopes)

    def _by_regime(self, params: np.ndarray, motion: Switching) -> np.ndarray:
        """Return the edges' parameters in each of the two regimes."""
        both = np.stack([params, params])
        both[:, self.moving.numbers, 0] += motion.shifts(np.array([[0, 1]])).T
        return both

    def _log_densities(self, families: np.ndarray, by_regime: np.ndarray, rows: Rows) -> np.ndarray:
        """Return each row's log-density in each regime."""
        return np.array([self.wiring.evaluate(families, p, *rows).log_density for p in by_regime])

    def _filter(self, point: Point, rows: Rows) -> tuple[Switching, np.ndarray]:
        """Return the motion, and each row's probability of regime 1 given the rows up to it."""
        motion = self._motion(point)[0]
        by_regime = self._by_regime(self.decode(point).params, motion)
        log_densities = self._log_densities(point["family"], by_regime, rows)
        _, chances = filtered(log_densities * rows.weights, motion.persistence, motion.shares[1])
        return motion, chances

    def by_products(self, point: Point, rows_at: RowsAt, rng: np.random.Generator) -> Point:
        motion, chances = self._filter(point, rows_at(point))
        return {"regimes": drawn_regimes(chances, motion.persistence, rng.random(self.rows))}

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        edges = self.decode(point)
        motion, x, rates = self._motion(point)
        stay = motion.persistence
        shares = motion.shares
        by_regime = self._by_regime(edges.params, motion)
        log_densities = self._log_densities(point["family"], by_regime, rows)
        by_row, chances = filtered(log_densities * rows.weights, stay, shares[1])
        balance = _balance(shares)
        log_prior = edges.log_prior.sum() - (x @ x + len(motion.gap) * np.log(balance)) / 2
        value = by_row.sum() + log_prior

        def given_regimes(rng: np.random.Generator) -> np.ndarray:
            regimes = drawn_regimes(chances, stay, rng.random(self.rows))
            return log_densities[regimes, np.arange(self.rows)]

        if not gradient:
            return Density(value, by_row, given_states=given_regimes)

        # By Fisher's identity, the gradient is the posterior mean of that given the regimes.
        of_regime_1, switches = smoothed(chances, stay)
        in_regime = np.array([1 - of_regime_1, of_regime_1])
        zero, one = (
            self.wiring.evaluate(
                point["family"],
                params,
                *rows._replace(weights=chance * rows.weights),
                gradient=True,
            )
            for params, chance in zip(by_regime, in_regime, strict=True)
        )
        by_param = zero.by_param + one.by_param
        by_level = by_param[self.moving.numbers, 0]
        by_gap = (one.by_param[self.moving.numbers, 0] - shares[1] * by_level) * rates[2:] - x[2:]
        by_share = np.diff(in_regime[:, 0] / shares) - motion.gap @ by_level
        by_share += 2 * np.diff(shares) / balance * (by_gap @ x[2:] + len(by_gap))
        by_stay = switches.diagonal() / stay - switches[[0, 1], [1, 0]] / (1 - stay)
        by_stay += by_share * shares * [-1, 1] / (2 - stay.sum())
        by_zeta = np.append(by_stay * rates[:2] - x[:2], by_gap / np.sqrt(balance))
        slopes = {"xi": edges.gradient(by_param), "zeta": by_zeta}
        by_end = None if rows.intervals is None else zero.by_cell + one.by_cell
        return Density(value, by_row, slopes, zero.by_score + one.by_score, by_end)

    def drawn(
        self, point: Point, rng: np.random.Generator
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        motion = self._motion(point)[0]
        return self.decode(point).params, motion, motion.with_next(point["regimes"][None], rng)

    def prior_path(
        self, families: np.ndarray, params: np.ndarray, rng: np.random.Generator
    ) -> tuple[Motion, np.ndarray]:
        persistence = self.moving.quantities(0, rng.standard_normal(2))[0]
        gap = self.moving.quantities(1, rng.standard_normal(len(self.moving.numbers)))[0]
        motion = Switching(persistence, gap * self._signs(families))
        return motion, motion.stationary_path(self.rows + 1, rng)

    def motion_draws(self, paths: Paths) -> xr.Dataset:
        """Return the regimes' parameters, relabelled so that regime 1 is the stronger one."""
        persistence = np.array([motion.persistence for motion in paths.motions])
        gap = np.array([motion.gap for motion in paths.motions])
        gap *= signs_of(paths.choices, paths.families)
        tau = np.stack([paths.tau(0), paths.tau(1)], axis=2)
        swap = _switched_labels(gap, tau)
        paths.states[swap] = 1 - paths.states[swap]
        paths.next_states[swap] = 1 - paths.next_states[swap]
        gap[swap] = -gap[swap]
        persistence[swap] = persistence[swap, ::-1]
        tau[swap] = tau[swap, :, ::-1]
        variables = {
            "tau_by_regime": (("sample", "moving_edge", "regime"), tau),
            "persistence": (("sample", "regime"), persistence),
            "gap": (("sample", "moving_edge"), gap),
        }
        return xr.Dataset(variables, {"regime": labels(REGIMES)})


def _switched_labels(gap: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """Return which draws must swap their regimes' labels, for regime 1 to be the stronger one.

    The likelihood is the same under either labelling, which is the label-switching problem. The
    draws' gaps are first aligned along their principal direction. That keeps the regimes apart even
    where one edge weakens as another strengthens.
    """
    flipped = gap @ np.linalg.eigh(gap.T @ gap)[1][:, -1] < 0
    gain = np.diff(np.abs(tau).mean(axis=1))[:, 0]
    return flipped ^ (np.where(flipped, -gain, gain).mean() < 0)
