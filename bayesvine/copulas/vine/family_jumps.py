"""Metropolis-Hastings moves of each edge's family, with xi held fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesvine.model.blocks import Move, Point
from bayesvine.model.joint import JointModel
from bayesvine.numerics.importance import categories, shares_of
from bayesvine.vines import jumps

if TYPE_CHECKING:
    from bayesvine.copulas.vine.block import VineBlock

_TEMPER = 0.7  # proposals go by the posterior to this power, so rare families are visited briefly
_MOST_STAYING = 0.4  # the chance that an independent edge proposes no other family
_FLOOR = 0.03  # the share of proposals spread evenly, which keeps every family reachable
_CHEAP = 7  # dependent descendants
_RAREST = 0.5
_OPEN = 12.0  # the log odds against a family of the first tree, up to which it stays open
_OPEN_SHARE = 0.05  # of that edge's proposals
_GUESS_WEIGHT = 20  # Laplace's probabilities count as this many warm-up visits


@dataclass(eq=False)
class FamilyJumps(Move):
    """The Metropolised Carlin and Chib sampler, with a learnt proposal on each edge.

    An edge that is sure of a dependent family proposes that family again, which costs nothing. Any
    other proposal costs a whole likelihood. The proposals are learnt during warm-up only.
    """

    vine: VineBlock
    model: JointModel

    def reset(self) -> None:
        self._visits = _GUESS_WEIGHT * np.exp(self.vine.whitening.log_probabilities)
        # Many later trees can together overturn the first, so its likelier families stay open.
        self._is_open = self.vine.whitening.log_probabilities > -_OPEN
        self._is_open[self.vine.first_tree_size :] = False
        self._is_independence = np.array([not own.size for own in self.vine.network.choices])
        self._proposal = np.empty_like(self._visits)
        self._learn(slice(None))
        self._rates = self._trial_rates()

    def _trial_rates(self) -> np.ndarray | float:
        """Return the chance that each edge makes a proposal in an iteration."""
        return 1.0

    def _learn(self, edges: np.ndarray | slice) -> None:
        even = shares_of(np.isfinite(self.vine.whitening.log_weights[edges]))
        tempered = shares_of(self._visits[edges] ** _TEMPER)
        among_open = _OPEN_SHARE * shares_of(self._is_open[edges] + 1e-9 * tempered)
        self._proposal[edges] = (1 - _FLOOR - _OPEN_SHARE) * tempered + _FLOOR * even + among_open

    def _chances(self, edges: np.ndarray, families: np.ndarray) -> np.ndarray:
        """Return the chance that these edges propose each family, when they have these families.

        An independent edge tries dependence often. That raises the chance with which a return to
        independence is accepted, and so keeps rare spells of dependence short.
        """
        chances = self._proposal[edges]
        staying = chances[np.arange(len(edges)), families]
        is_raised = (
            self._is_independence[families] & (staying > _MOST_STAYING) & (staying < 1 - 1e-9)
        )
        chances[is_raised] *= ((1 - _MOST_STAYING) / (1 - staying[is_raised]))[:, None]
        chances[is_raised, families[is_raised]] = _MOST_STAYING
        return chances

    def learn_from(self, warm_up: Sequence[Point]) -> None:
        for point in warm_up:
            self._visits[self.vine.edge_numbers(point), point["family"]] += 1
        self._learn(slice(None))

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        edges = self.vine.edge_numbers(point)
        # The coordinates that the current families leave unused are drawn from their pseudo-prior.
        used = self.vine.whitening.used(point["family"])
        point = point | {"xi": np.where(used, point["xi"], rng.standard_normal(used.shape))}
        forth = self._chances(edges, point["family"])
        proposed = categories(forth, rng.random((len(edges), 1)))[:, 0]
        is_tried = rng.random(len(edges)) < self._rates
        proposed = np.where(is_tried, proposed, point["family"])
        back, each = self._chances(edges, proposed), np.arange(len(edges))
        log_ratios = np.log(back[each, point["family"]] / forth[each, proposed])
        families = self._after_trials(point, proposed, log_ratios, rng)
        if warming_up:
            self._visits[edges, families] += 1
            self._learn(edges)
        return point | {"family": families}

    def _after_trials(
        self, point: Point, proposed: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Try each edge's proposal in turn. `log_ratios` are the proposals' Hastings terms."""
        families = point["family"]
        if (proposed == families).all():
            return families
        rows = self.model.rows(point)
        current = self.vine.log_density(point, rows).value
        for edge in np.flatnonzero(proposed != families):
            trial = np.where(np.arange(len(families)) == edge, proposed, families)
            reached = self.vine.log_density(point | {"family": trial}, rows).value
            if -rng.standard_exponential() < reached - current + log_ratios[edge]:
                families = trial
                current = reached
        return families


class LocalFamilyJumps(FamilyJumps):
    """The same where rows are independent, so that a trial evaluates only the edge's descendants.

    It uses delayed acceptance (Christen and Fox, 2005): a first test on the edge's own likelihood
    turns hopeless proposals away, and a second test corrects for that exactly.
    """

    def _slacks(self, edges: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Between two open families there is no first test, which could shut a chain in either."""
        return np.where(self._is_open[edges, old] & self._is_open[edges, new], np.inf, jumps.SLACK)

    def _trial_rates(self) -> np.ndarray | float:
        """An edge with many descendants is dear to try, so it sits out some iterations."""
        variables = self.vine.coordinate_variables()
        if variables is None:
            return 1.0
        of_edges = variables[:: self.vine.network.width].astype(np.float32)
        is_within = of_edges @ (1 - of_edges).T == 0
        is_dependent = self.vine.curvature_weights()["xi"][:, 0]
        return np.clip(np.sqrt(_CHEAP / (1 + is_within @ is_dependent)), _RAREST, 1)

    def _after_trials(
        self, point: Point, proposed: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        scores, weights, _ = self.model.rows(point)
        network = self.vine.network_at(point)
        old = self.vine.decode(point)
        new = self.vine.decode(point | {"family": proposed})
        accepted = jumps.sweep(
            network.table,
            network.wiring,
            *self.vine.loaded_workspace(point, scores),
            scores,
            point["family"],
            old.params,
            proposed,
            new.params,
            new.log_prior - old.log_prior + log_ratios,
            -rng.standard_exponential((len(proposed), 2)),
            weights,
            self._slacks(self.vine.edge_numbers(point), point["family"], proposed),
        )
        return np.where(accepted, proposed, point["family"])
