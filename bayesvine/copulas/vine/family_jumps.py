"""Metropolis-Hastings moves of each edge's family, with the coordinates xi held fixed.

All the families of an edge share its coordinates (see `whitening`), so a jump changes only the
indicator. This is the method of Carlin and Chib (1995), with a Metropolis-Hastings step in place of
their Gibbs step, as in Dellaportas, Forster and Ntzoufras (2002). A *trial* is the proposal of a
family other than the present one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvine.copulas.vine.whitened import WhitenedVine
from bayesvine.model.blocks import Move, Point, RowsAt
from bayesvine.model.joint import JointModel
from bayesvine.numerics.differences import are_subsets
from bayesvine.numerics.sampling.importance import categories, shares_of
from bayesvine.vines import jumps

_TEMPER = 0.7  # proposals follow the posterior to this power, which favours rare families
_LEAVING_INDEPENDENCE = 0.6  # the least probability that an independent edge makes a trial
# A dependent edge proposes independence with a probability of this multiple of the odds of
# independence, up to a limit.
_RETURNING = 1.3
_MOST_RETURNING = 0.9
_EAGERNESS = 2.0  # where trials are cheap, the factor by which their probability is raised
_FLOOR = 0.03  # the share of proposals spread evenly, which keeps every family reachable
_CHEAP = 10  # an edge with fewer dependent descendants than this never skips an iteration
_RAREST = 0.7  # the least share of iterations in which a costly edge may make a trial
# A family of the first tree is "open" if the log odds against it are below `_OPEN`. An edge's open
# families get a fixed share of its proposals, however seldom warm-up has visited them.
_OPEN = 12.0
_OPEN_SHARE = 0.05
_GUESS_WEIGHT = 20  # the Laplace approximations count as this many warm-up visits


@dataclass(eq=False)
class FamilyJumps(Move):
    """Proposes a family for each edge in turn, and judges it by the whole likelihood.

    The proposal probabilities are learnt during warm-up, and then fixed. An edge that is sure of a
    dependent family mostly proposes that family again, which needs no evaluation.
    """

    vine: WhitenedVine
    model: JointModel
    rows_at: RowsAt

    def reset(self) -> None:
        self._visits = _GUESS_WEIGHT * np.exp(self.vine.whitening.log_probabilities)
        # The later trees may favour a family that a first-tree edge does not favour alone.
        self._is_open = self.vine.whitening.log_probabilities > -_OPEN
        self._is_open[self.vine.first_tree_size :] = False
        self._is_independence = np.array([not choice.size for choice in self.vine.wiring.choices])
        self._proposal = np.empty_like(self._visits)
        self._learn(slice(None))

    def _chances_of_trial(self, edges: np.ndarray, of_others: np.ndarray) -> np.ndarray:
        """Return each edge's probability of a trial, from its other families' total share."""
        return of_others

    def _learn(self, edges: np.ndarray | slice) -> None:
        """Update these edges' proposal probabilities from the counts of visits."""
        even = shares_of(np.isfinite(self.vine.whitening.log_weights[edges]))
        tempered = shares_of(self._visits[edges] ** _TEMPER)
        among_open = _OPEN_SHARE * shares_of(self._is_open[edges] + 1e-9 * tempered)
        self._proposal[edges] = (1 - _FLOOR - _OPEN_SHARE) * tempered + _FLOOR * even + among_open

    def _chances(self, edges: np.ndarray, families: np.ndarray) -> np.ndarray:
        """Return the probability that each edge proposes each family, given its present family.

        An edge's tau mixes slowly if the edge stays independent, or dependent, for a long time. So
        an independent edge often proposes a dependent family, which also makes the reverse move
        more likely to be accepted. A dependent edge proposes independence at least as often as the
        odds of independence suggest.
        """
        chances = self._proposal[edges]
        present = np.arange(len(edges)), families
        chances[present] = 0
        is_independent = self._is_independence[families]
        of_others = chances.sum(axis=1)
        least = _LEAVING_INDEPENDENCE * (is_independent & (of_others > 0))
        of_trial = np.maximum(self._chances_of_trial(edges, of_others), least)
        chances *= (of_trial / np.maximum(of_others, 1e-300))[:, None]
        chances[present] = np.maximum(1 - of_trial, 1e-300)

        share_independent = shares_of(self._visits[edges]) @ self._is_independence
        wanted = np.minimum(
            _RETURNING * share_independent / np.maximum(1 - share_independent, 1e-9),
            _MOST_RETURNING,
        )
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
        forward = self._chances(edges, point["family"])
        proposed = categories(forward, rng.random((len(edges), 1)))[:, 0]
        backward = self._chances(edges, proposed)
        each = np.arange(len(edges))
        log_ratios = np.log(backward[each, point["family"]] / forward[each, proposed])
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
        """Accept or reject each edge's proposal in turn, and return the resulting families.

        `log_ratios` are the logs of the Hastings ratios: backward over forward proposal
        probability.
        """
        families = point["family"]
        if (proposed == families).all():
            return families
        rows = self.rows_at(point)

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
    """Family jumps that evaluate only the edge and its descendants, which needs independent rows.

    They use delayed acceptance (Christen and Fox, 2005). A first test, on the edge's own
    likelihood, rejects hopeless proposals cheaply. A second test includes the descendants, and
    corrects exactly for the first.
    """

    is_reversible = True  # the edges are tried forwards or backwards, at random

    def _slacks(self, edges: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return the log odds against each proposal that the first test lets pass.

        There is no limit between two open families of the first tree. The later trees may favour
        the one that the edge itself does not, and the first test would then trap the chain.
        """
        return np.where(self._is_open[edges, old] & self._is_open[edges, new], np.inf, jumps.SLACK)

    def _chances_of_trial(self, edges: np.ndarray, of_others: np.ndarray) -> np.ndarray:
        """Return a raised probability of a trial, since trials are cheap here.

        An edge whose family is in doubt always makes one, as in a Metropolised Gibbs sampler. The
        exception is an edge with many descendants, which costs more and so skips some iterations.
        """
        return self._rates_by_cost * np.minimum(_EAGERNESS * of_others, 1)

    @cached_property
    def _rates_by_cost(self) -> np.ndarray | float:
        """The share of iterations in which each edge may make a trial."""
        variables = self.model.geometry.coordinate_variables
        if variables is None:
            return 1.0
        of_edges = variables[:: self.vine.wiring.width]
        is_dependent = self.model.geometry.curvature_weights["xi"][:, 0]
        descendants = are_subsets(of_edges, of_edges) @ is_dependent
        return np.clip(np.sqrt(_CHEAP / (1 + descendants)), _RAREST, 1)

    def _after_trials(
        self, point: Point, proposed: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        scores, weights, _ = self.rows_at(point)
        wiring = self.vine.wiring_at(point)
        old = self.vine.decode(point)
        new = self.vine.decode(point | {"family": proposed})
        accepted = jumps.sweep(
            wiring.table,
            wiring.connections,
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
