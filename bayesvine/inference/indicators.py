"""PyMC step methods that move indicators: of each edge's family, and of outlying rows."""

from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayesvine.inference.atlas import Atlas
from bayesvine.inference.contamination import beta_of, chance_of_outlier
from bayesvine.inference.target import Point, Target, flattened
from bayesvine.numerics.importance import categories, shares_of
from bayesvine.vines import jumps
from bayesvine.vines.network import floats

_TEMPER = 0.7  # proposals go by the posterior to this power, so rare families are visited briefly
_FLOOR = 0.03  # the share of proposals spread evenly, which keeps every family reachable
_GUESS_WEIGHT = 20  # Laplace's probabilities count as this many warm-up visits


class IndicatorStep(BlockedStep):
    """Metropolis-Hastings on each edge's family, at fixed xi and counting the later trees.

    Proposals do not depend on the current family, so an edge that is sure of its family costs
    almost nothing. They are learnt in warm-up only.
    """

    name = "indicators"
    default_blocked = True
    stats_dtypes_shapes: dict = {"jumps": (np.int64, [])}

    def __init__(self, vars: list, *, space: Target | Atlas, model: Any, **_: Any) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.space, self.chart, self.rng = space, space.chart, np.random.default_rng()
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.tune = True
        self._visits = _GUESS_WEIGHT * np.exp(self.chart.log_probabilities)
        self._proposal = np.empty_like(self._visits)
        self._learn(slice(None))

    def _learn(self, rows: np.ndarray | slice) -> None:
        allowed, tempered = np.isfinite(self.chart.log_weights[rows]), self._visits[rows] ** _TEMPER
        self._proposal[rows] = (1 - _FLOOR) * shares_of(tempered) + _FLOOR * shares_of(allowed)

    def _weighed(
        self, rows: np.ndarray, codes: np.ndarray, xi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and each edge's log prior less the log chance of proposing its family."""
        params, _, log_prior, _ = self.chart.decode(codes, xi, rows)
        return params, log_prior + self.chart.log_weights[rows, codes] - np.log(
            self._proposal[rows, codes]
        )

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        rng, codes, rows = self.rng, point["family"], self.space.layout(point)[0]
        # A Gibbs draw of the coordinates that the current families leave unused.
        xi = np.where(self.chart.used(codes), point["xi"], rng.standard_normal(point["xi"].shape))
        proposed = categories(self._proposal[rows], rng.random((len(rows), 1)))[:, 0]
        accepted = self._accepted(point | {"xi": xi}, proposed)
        codes = np.where(accepted, proposed, codes)
        if self.tune:
            self._visits[rows, codes] += 1
            self._learn(rows)
        return point | {"family": codes, "xi": xi}, [{"jumps": accepted.sum()}]

    def _accepted(self, point: Point, proposed: np.ndarray) -> np.ndarray:
        margins, codes, xi = self.space.margins, point["family"], point["xi"]
        rows, wiring = self.space.layout(point)
        scores = margins.forward(point["eta"])[0] if margins.size else margins.scores
        (params, now), (new_params, then) = (self._weighed(rows, c, xi) for c in (codes, proposed))
        work, home = jumps.workspace(wiring, *scores.shape)
        vine = self.chart.network.table, wiring, work, home, scores, codes, params
        log_uniforms = -self.rng.standard_exponential((len(rows), 2))
        weights = floats(point.get("clean", margins.weights))
        return jumps.sweep(*vine, proposed, new_params, then - now, log_uniforms, weights)


class WholeIndicatorStep(IndicatorStep):
    """The same where rows are not independent, so that each trial costs a whole likelihood."""

    space: Target

    def _accepted(self, point: Point, proposed: np.ndarray) -> np.ndarray:
        codes, position, now = point["family"], flattened(point), None
        for e in np.flatnonzero(proposed != codes):
            trial = np.where(np.arange(len(codes)) == e, proposed, codes)
            now = self.space.log_density(codes, position) if now is None else now
            then = self.space.log_density(trial, position)
            log_ratio = np.log(self._proposal[e, codes[e]] / self._proposal[e, trial[e]])
            if -self.rng.standard_exponential() < then - now + log_ratio:
                codes, now = trial, then
        return codes != point["family"]


class OutlierStep(BlockedStep):
    """Gibbs draws of the outliers' share, and then of which rows are clean."""

    name = "outliers"
    default_blocked = True
    stats_dtypes_shapes: dict = {"outlier_share": (np.float64, [])}

    def __init__(
        self, vars: list, *, space: Target | Atlas, prior: float, model: Any, **_: Any
    ) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.space, self.prior, self.rng = space, prior, np.random.default_rng()

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        chart, (rows, wiring), n = self.space.chart, self.space.layout(point), len(point["clean"])
        scores = self.space.margins.forward(point.get("eta", self.space.eta))[0]
        params = chart.decode(point["family"], point["xi"], rows).params
        log_density = (
            chart.network.rewired(wiring).evaluate(point["family"], params, scores).log_density
        )
        share = self.rng.beta(*beta_of(self.prior, n - point["clean"].sum(), n))
        clean = self.rng.random(n) > chance_of_outlier(log_density, share)
        return point | {"clean": clean.astype(np.int64)}, [{"outlier_share": share}]
