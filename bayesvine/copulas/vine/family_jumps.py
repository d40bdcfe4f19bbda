"""Metropolis-Hastings moves of each edge's family, with xi held fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesvine.model.blocks import Move, Point
from bayesvine.model.joint import JointModel
from bayesvine.numerics.differences import are_subsets
from bayesvine.numerics.importance import categories, shares_of
from bayesvine.vines import jumps

if TYPE_CHECKING:
    from bayesvine.copulas.vine.block import VineBlock

_TEMPER = 0.7  # proposals go by the posterior to this power, so rare families are visited briefly
_LEAVING_INDEPENDENCE = 0.6  # the least chance that an independent edge proposes another family
_RETURNING = 1.3  # times the odds of independence, is the chance that a dependent edge proposes it
_MOST_RETURNING = 0.9
_EAGERNESS = 2.0  # how much more often than by their share a cheap trial goes to other families
_FLOOR = 0.03  # the share of proposals spread evenly, which keeps every family reachable
_CHEAP = 10  # dependent descendants, up to which an edge sits out no iteration
_RAREST = 0.7  # the least share of iterations in which an edge may make a trial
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

    def _chances_of_trial(self, edges: np.ndarray, of_others: np.ndarray) -> np.ndarray:
        """Return the chance that these edges try another family, given those families' share."""
        return of_others

    def _learn(self, edges: np.ndarray | slice) -> None:
        even = shares_of(np.isfinite(self.vine.whitening.log_weights[edges]))
        tempered = shares_of(self._visits[edges] ** _TEMPER)
        among_open = _OPEN_SHARE * shares_of(self._is_open[edges] + 1e-9 * tempered)
        self._proposal[edges] = (1 - _FLOOR - _OPEN_SHARE) * tempered + _FLOOR * even + among_open

    def _chances(self, edges: np.ndarray, families: np.ndarray) -> np.ndarray:
        """Return the chance that these edges propose each family, when they have these families.

        What slows an edge's tau most is a long spell of independence or of dependence. So an
        independent edge tries dependence often, which also makes a return likely to be accepted. A
        dependent edge tries independence at least as often as that one's odds suggest.
        """
        chances = self._proposal[edges]
        own = np.arange(len(edges)), families
        chances[own] = 0
        is_independent = self._is_independence[families]
        of_others = chances.sum(axis=1)
        least = _LEAVING_INDEPENDENCE * (is_independent & (of_others > 0))
        of_trial = np.maximum(self._chances_of_trial(edges, of_others), least)
        chances *= (of_trial / np.maximum(of_others, 1e-300))[:, None]
        chances[own] = np.maximum(1 - of_trial, 1e-300)

        seen = shares_of(self._visits[edges]) @ self._is_independence
        wanted = np.minimum(_RETURNING * seen / np.maximum(1 - seen, 1e-9), _MOST_RETURNING)
        already = np.minimum(chances @ self._is_independence, _MOST_RETURNING)
        moved = (np.maximum(wanted - already, 0) / (1 - already) * ~is_independent)[:, None]
        return (1 - moved) * chances + moved * self._is_independence

    def learn_from(self, warm_up: Sequence[Point]) -> None:
        for point in warm_up:
            self._visits[self.vine.edge_numbers(point), point["family"]] += 1
        self._learn(slice(None))

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        edges = self.vine.edge_numbers(point)
        point = self._with_unused_redrawn(point, rng)
        forth = self._chances(edges, point["family"])
        proposed = categories(forth, rng.random((len(edges), 1)))[:, 0]
        back, each = self._chances(edges, proposed), np.arange(len(edges))
        log_ratios = np.log(back[each, point["family"]] / forth[each, proposed])
        families = self._after_trials(point, proposed, log_ratios, rng)
        if warming_up:
            self._visits[edges, families] += 1
            self._learn(edges)
        return self._with_unused_redrawn(point | {"family": families}, rng)

    def _with_unused_redrawn(self, point: Point, rng: np.random.Generator) -> Point:
        """Draw the coordinates that the families leave unused from their pseudo-prior.

        Doing so both before the trials and after them keeps the move reversible. If a user's terms
        read those coordinates, the draw is a Metropolis-Hastings proposal.
        """
        used = self.vine.whitening.used(point["family"])
        redrawn = point | {"xi": np.where(used, point["xi"], rng.standard_normal(used.shape))}
        if used.all() or "xi" not in self.model.added_reads:
            return redrawn
        gain = self.model.added(redrawn)[0] - self.model.added(point)[0]
        return redrawn if -rng.standard_exponential() < gain else point

    def _after_trials(
        self, point: Point, proposed: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Try each edge's proposal in turn. `log_ratios` are the proposals' Hastings terms."""
        families = point["family"]
        if (proposed == families).all():
            return families
        rows = self.model.rows(point)

        def log_target(at: Point) -> float:
            return self.vine.log_density(at, rows).value + self.model.added(at)[0]

        current = log_target(point)
        for edge in np.flatnonzero(proposed != families):
            trial = np.where(np.arange(len(families)) == edge, proposed, families)
            reached = log_target(point | {"family": trial})
            if -rng.standard_exponential() < reached - current + log_ratios[edge]:
                families = trial
                current = reached
        return families


class LocalFamilyJumps(FamilyJumps):
    """The same where rows are independent, so that a trial evaluates only the edge's descendants.

    It uses delayed acceptance (Christen and Fox, 2005): a first test on the edge's own likelihood
    turns hopeless proposals away, and a second test corrects for that exactly.
    """

    is_reversible = True  # the edges are tried forwards or backwards, at random

    def _slacks(self, edges: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return how far, in log odds, each edge's own likelihood may be against its proposal.

        In the first tree, the later trees may favour a family that the edge itself does not. So
        there is no limit between two of its likelier families, or a chain could be shut in either.
        """
        return np.where(self._is_open[edges, old] & self._is_open[edges, new], np.inf, jumps.SLACK)

    def _chances_of_trial(self, edges: np.ndarray, of_others: np.ndarray) -> np.ndarray:
        """Trials are cheap here, so an edge in doubt always makes one, as in Metropolised Gibbs.

        But an edge with many descendants is dearer to try, so it sits out some iterations.
        """
        return self._rates_by_cost * np.minimum(_EAGERNESS * of_others, 1)

    @cached_property
    def _rates_by_cost(self) -> np.ndarray | float:
        variables = self.vine.coordinate_variables()
        if variables is None:
            return 1.0
        of_edges = variables[:: self.vine.network.width]
        is_dependent = self.vine.curvature_weights()["xi"][:, 0]
        descendants = are_subsets(of_edges, of_edges) @ is_dependent
        return np.clip(np.sqrt(_CHEAP / (1 + descendants)), _RAREST, 1)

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
            np.arange(len(proposed))[:: rng.choice([1, -1])].copy(),
        )
        return np.where(accepted, proposed, point["family"])
