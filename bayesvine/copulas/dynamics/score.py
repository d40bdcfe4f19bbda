"""`dynamics="score"`: the block of a vine with a score-driven state, and its draws.

The state is a function of the past rows, as in Creal, Koopman and Lucas (2013), so nothing latent
is sampled. The recursion itself is in `copulas.dynamics.score_driven`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import stats

from bayesvine.copulas.dynamics.autoregression import PERSISTENCE
from bayesvine.copulas.dynamics.block import DynamicVine, Paths, StateVine
from bayesvine.copulas.dynamics.motion import Motion
from bayesvine.copulas.dynamics.moving_edges import DefaultPrior, MovingEdges
from bayesvine.copulas.dynamics.score_driven import Drivers, Path, ScoreDriven, self_driven
from bayesvine.copulas.vine.parameter_map import ShiftFunction, Shifts
from bayesvine.model.blocks import Groups, Point, Rows, RowsAt, Trace, Variable
from bayesvine.model.recording import labels
from bayesvine.numerics.quantiles import log_density_at
from bayesvine.vines.at_parameters import VineAtParameters
from bayesvine.vines.edges import pair_of

_REMEMBERED = 4  # paths that are cached: about one for each point of a NUTS trajectory
_LAWS = {
    "persistence": PERSISTENCE,
    "reaction": DefaultPrior(stats.halfnorm(scale=0.08), 0.0, 0.5),
    "leverage": DefaultPrior(stats.norm(0, 0.02), -0.5, 0.5),
}


class DrivenShifts(ShiftFunction):
    """The shifts that the score-driven states give, as a function of `zeta` and the scores."""

    def __init__(self, edges: MovingEdges, drivers: Drivers) -> None:
        self.moving = edges.numbers
        self.drivers = drivers
        self._edges = edges
        self._recent: deque = deque(maxlen=_REMEMBERED)

    def motion(self, zeta: np.ndarray) -> tuple[ScoreDriven, np.ndarray]:
        """Return the motion, and the derivatives of its parameters in zeta."""
        rates = np.array([self._edges.quantities(k, x) for k, x in enumerate(zeta.reshape(3, -1))])
        return ScoreDriven(self.drivers, *rates[:, 0]), rates[:, 1]

    def run(self, zeta: np.ndarray, scores: np.ndarray) -> tuple[ScoreDriven, np.ndarray, Path]:
        """Return the two results of `motion`, and the path of the states through these scores.

        The last few results are cached, because a jump between families changes none of them.
        """
        for earlier_zeta, earlier_scores, found in tuple(self._recent):
            if earlier_scores is scores and (earlier_zeta == zeta).all():
                return found
        motion, slopes = self.motion(zeta)
        found = motion, slopes, motion.path(scores)
        self._recent.appendleft((zeta.copy(), scores, found))
        return found

    def at(self, point: Point, scores: np.ndarray) -> Shifts:
        zeta = point["zeta"]
        motion, slopes, path = self.run(zeta, scores)

        def pull_back(by_shift: np.ndarray) -> tuple[Point, np.ndarray]:
            by_rate, by_score = motion.pulled_back(scores, path, by_shift)
            return {"zeta": (by_rate * slopes).ravel() - zeta}, by_score

        return Shifts(motion.shifts(path.states[:, :-1]), -zeta @ zeta / 2, pull_back)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreDrivenVine(StateVine):
    """The block of a vine whose moving edges follow score-driven states.

    `zeta` has the coordinates of every state's persistence, then of their reactions, and then of
    their leverages. They are standard normal under the prior.
    """

    shift_function: DrivenShifts

    kind = "score"
    tags = DynamicVine.tags
    has_hidden_states = False

    @staticmethod
    def laws(rows: int) -> dict[str, DefaultPrior]:
        return _LAWS

    @classmethod
    def around_constant(cls, moving: MovingEdges, rows: Rows) -> ScoreDrivenVine:
        edges = [moving.structure.edges[number] for number in moving.numbers]
        pairs = [pair_of(edge, moving.structure.names) for edge in edges]
        drivers = Drivers.of(pairs, rows.scores, is_common=not moving.are_named)
        zeta = np.zeros(len(_LAWS) * (drivers.processes[-1] + 1))
        vine = moving.structure, moving.wiring, ()
        unfitted = cls(
            *vine,
            moving=moving,
            zeta=zeta,
            rows=len(rows.weights),
            shift_function=DrivenShifts(moving, drivers),
        )
        return unfitted.around({"zeta": zeta}, rows)

    def around(self, point: Point, rows: Rows) -> ScoreDrivenVine:
        fits = self.moving.fits_under(rows, self.shift_function.at(point, rows.scores).values)
        return replace(self, fits=fits, zeta=point["zeta"])

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {"zeta": Variable(self.zeta, is_standard_normal=True)}

    def _log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray]:
        each = zip(_LAWS, self.moving.tables, np.split(trace["zeta"], len(_LAWS), 2), strict=True)
        of_motion = {name: log_density_at(table, x).sum(axis=2) for name, table, x in each}
        return DynamicVine._log_prior_terms(self, trace) | of_motion

    def by_products(self, point: Point, rows_at: RowsAt, rng: np.random.Generator) -> Point:
        path = self.shift_function.run(point["zeta"], rows_at(point).scores)[2]
        return {"states": path.states.astype(np.float32)}

    def drawn(
        self, point: Point, rng: np.random.Generator
    ) -> tuple[np.ndarray, Motion, np.ndarray]:
        motion = self.shift_function.motion(point["zeta"])[0].for_signs(
            self._signs(point["family"])
        )
        return self.decode(point).params, motion, point["states"]

    def prior_path(
        self, families: np.ndarray, params: np.ndarray, rng: np.random.Generator
    ) -> tuple[Motion, np.ndarray]:
        """Draw a motion from the prior, and simulate rows to drive its states.

        There are no data to set the reference correlation from. So it is set from the draw's own
        level, which is about what data from this draw would give.
        """
        motion = self.shift_function.motion(rng.standard_normal(len(self.zeta)))[0]
        motion = motion.for_signs(self._signs(families))
        tau = np.tanh(params[self.moving.numbers, 0]) * motion.drivers.signs
        reference = np.arctanh(np.sin(np.pi / 2 * tau))
        motion = replace(motion, drivers=motion.drivers._replace(reference=reference))
        noise = rng.standard_normal((len(self.structure.names), self.rows))
        level = VineAtParameters(self.wiring, families, params)
        return motion, self_driven(level, motion, noise)[1]

    def motion_draws(self, paths: Paths) -> xr.Dataset:
        variables: dict = {"tau_typical": (("sample", "moving_edge"), paths.tau(0))}
        for name in _LAWS:
            variables[name] = (
                ("sample", "process"),
                [getattr(motion, name) for motion in paths.motions],
            )
        names = self._moving_labels if self.moving.are_named else ["common"]
        return xr.Dataset(variables, {"process": labels(names)})

    def _with_extras(self, groups: Groups, motions: Sequence[ScoreDriven]) -> Groups:
        """Add what drives the states, so that a saved fit can continue them on new rows."""
        shape = groups["states"]["level"].shape[:3]
        by_edge = {
            name: (
                ("chain", "draw", "moving_edge"),
                np.reshape([getattr(motion.drivers, name) for motion in motions], shape),
            )
            for name in ("signs", "reference")
        }
        axes = ("axis", "moving_edge", "column"), self.shift_function.drivers.axes
        return groups | {
            "states": groups["states"].assign(by_edge),
            "constant_data": groups["constant_data"].assign(score_axes=axes),
        }
