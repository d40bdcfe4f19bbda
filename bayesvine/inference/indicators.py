"""The PyMC step method that moves the family indicators."""

from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayesvine.inference.target import Target
from bayesvine.vines import jumps

Point = dict[str, np.ndarray]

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

    def __init__(
        self, vars: list, *, target: Target, workspace: tuple, model: Any, **_: Any
    ) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.target, self._workspace, self.rng = target, workspace, np.random.default_rng()
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.tune = True
        self._visits = _GUESS_WEIGHT * np.exp(self.target.chart.log_probabilities)
        self._learn()

    def _learn(self) -> None:
        allowed, tempered = np.isfinite(self.target.chart.log_weights), self._visits**_TEMPER
        self._proposal = (1 - _FLOOR) * _shares(tempered) + _FLOOR * _shares(allowed)
        self._cumulative = self._proposal.cumsum(axis=1)
        self._cumulative /= self._cumulative[:, -1:]

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        chart, margins, rng = self.target.chart, self.target.margins, self.rng
        codes, edges = point["family"], np.arange(len(point["family"]))
        scores = margins.forward(point["eta"])[0] if margins.size else margins.scores
        # A Gibbs draw of the coordinates that the current families leave unused.
        xi = np.where(chart.used(codes), point["xi"], rng.standard_normal(chart.shape))

        def weigh(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            params, _, log_prior, _ = chart.decode(codes, xi)
            log_weight = chart.log_weights[edges, codes] - np.log(self._proposal[edges, codes])
            return params, log_prior + log_weight

        proposed = (rng.random((len(edges), 1)) >= self._cumulative).sum(axis=1)
        (params, now), (new_params, then) = weigh(codes), weigh(proposed)
        work, home = self._workspace
        vine = chart.network.table, chart.network.wiring, work, home, scores, codes, params
        log_uniforms = -rng.standard_exponential((len(edges), 2))
        accepted = jumps.sweep(*vine, proposed, new_params, then - now, log_uniforms)
        codes = np.where(accepted, proposed, codes)
        if self.tune:
            self._visits[edges, codes] += 1
            self._learn()
        return point | {"family": codes, "xi": xi}, [{"jumps": accepted.sum()}]


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)
