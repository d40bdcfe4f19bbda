"""Reversible jumps between structures (Green, 1995)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesvine.copulas.learnt.candidate_edges import CandidateEdges, EdgeNumbers
from bayesvine.copulas.learnt.proposals import Edges, Proposals
from bayesvine.copulas.vine.whitened import WhitenedVine
from bayesvine.model.blocks import Move, Point, RowsAt
from bayesvine.model.joint import JointModel

_SLACK = 6.0  # the error in log odds to expect from adding up the evidence of separate edges


@dataclass(eq=False)
class StructureJumps(Move):
    """Metropolis-Hastings steps on the structure, whose proposals are learnt during warm-up only.

    A third of the proposals are flips to a neighbouring structure. Flips can reach every vine. The
    other proposals come from a list of likely structures, so that a chain need not pass through the
    unlikely ones between them.
    """

    vine: WhitenedVine
    candidates: CandidateEdges
    catalogue: dict[EdgeNumbers, float]
    model: JointModel
    rows_at: RowsAt

    def reset(self) -> None:
        first_tree = self.candidates.variables - 1
        self._proposals = Proposals(self.vine.whitening, self.catalogue, first_tree)
        self._evidence = self.candidates.evidence
        self._neighbours = lru_cache(2048)(self.candidates.neighbours)

    def learn_from(self, warm_up: Sequence[Point]) -> None:
        """Count the other chains' visits too, in case they found a first tree that this missed."""
        for point in warm_up:
            self._proposals.count(Edges.of(point))
        self._proposals.relist()

    def step(self, point: Point, rng: np.random.Generator, warming_up: bool) -> Point:
        rows = self.rows_at(point)

        def log_target(edges: Edges) -> float:
            novelty = self._proposals.novelty(edges.numbers) if warming_up else 0.0
            at = point | edges.as_point()
            return self.vine.log_density(at, rows).value + self.model.added(at)[0] + novelty

        state = Edges.of(point)
        current = log_target(state)
        for trial_number in range(len(state.numbers) + 2):
            if trial_number % 3 == 1:
                structure, structure_log_ratio = self._flipped(state.numbers, rng)
                screened = self._screened(state.numbers, structure)
                if not -rng.standard_exponential() < screened:
                    continue
                structure_log_ratio -= screened
            else:
                structure, structure_log_ratio = self._listed(state.numbers, rng, warming_up)
            if structure == state.numbers or structure_log_ratio == -np.inf:
                continue
            trial, edges_log_ratio = self._proposals.edges_for(structure, state, rng)
            reached = log_target(trial)
            log_acceptance = reached - current + structure_log_ratio + edges_log_ratio
            if -rng.standard_exponential() < log_acceptance:
                state = trial
                current = reached
        if warming_up:
            self._proposals.learn(state)
        return point | state.as_point()

    def _screened(self, old: EdgeNumbers, new: EdgeNumbers) -> float:
        """Return the log ratio of the first test of delayed acceptance (Christen and Fox, 2005).

        The test uses only the edges' stored evidence, so it rejects hopeless flips at no cost. For
        the chain to be exact, swapping `old` and `new` must change the result's sign only.
        """
        log_odds = self._evidence[list(new)].sum() - self._evidence[list(old)].sum()
        return log_odds - min(max(log_odds, -_SLACK), _SLACK)

    def _flipped(self, old: EdgeNumbers, rng: np.random.Generator) -> tuple[EdgeNumbers, float]:
        """Propose a neighbouring structure. Also return the log of the Hastings ratio."""
        around = self._neighbours(old) or [old]
        new = around[rng.integers(len(around))]
        return new, np.log(len(around) / len(self._neighbours(new) or [new]))

    def _listed(
        self, old: EdgeNumbers, rng: np.random.Generator, warming_up: bool
    ) -> tuple[EdgeNumbers, float]:
        """Propose a structure from the list. Also return the log of the Hastings ratio.

        From a structure that is not listed, the reverse move is impossible, so the ratio is 0.
        Warm-up ignores that, so that a chain can leave its random start.
        """
        new = self._proposals.structure(rng)
        log_chances = self._proposals.log_chances
        back = log_chances.get(old, log_chances[new] if warming_up else -np.inf)
        return new, back - log_chances[new]
