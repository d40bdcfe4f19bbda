"""PyMC step methods that move the family indicators."""

from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayesvine.inference.target import Target
from bayesvine.vines import jumps

Point = dict[str, np.ndarray]

_TEMPER = 0.7  # proposals go by the posterior to this power, so rare families are visited briefly
_CARRYING_TEMPER = 0.4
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


class CarryingStep(BlockedStep):
    """Jumps that carry the other coordinates along, to where the new family prefers them.

    The margins' tails, or a strong later tree, can trade off against an edge's family, and then
    a jump with all else fixed seldom succeeds. The move is a translation, so it needs no
    Jacobian. It costs a whole likelihood, and so is kept for the edges that need it.
    """

    name = "carrying"
    default_blocked = True
    stats_dtypes_shapes: dict = {"carried": (np.int64, [])}

    def __init__(self, vars: list, *, target: Target, model: Any, **_: Any) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.target, self.rng = target, np.random.default_rng()

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        target, rng, carried = self.target, self.rng, 0
        codes, position = point["family"], np.append(point["xi"], point.get("eta", []))
        now = None
        for edge, candidates, shifts, log_probabilities in target.couplings:
            here = np.flatnonzero(candidates == codes[edge])
            log_proposal = _CARRYING_TEMPER * log_probabilities
            there = np.argmax(log_proposal + rng.gumbel(size=len(candidates)))
            if not len(here) or here[0] == there:
                continue
            now = target.log_density(codes, position) if now is None else now
            new_codes, new_position = codes.copy(), position + shifts[there] - shifts[here[0]]
            new_codes[edge] = candidates[there]
            then = target.log_density(new_codes, new_position)
            if (
                -rng.standard_exponential()
                < then - now + log_proposal[here[0]] - log_proposal[there]
            ):
                codes, position, now, carried = new_codes, new_position, then, carried + 1
        return point | target.point(codes, position), [{"carried": carried}]
